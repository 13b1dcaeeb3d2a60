import { hasCode } from '../../api/error.js';
import { typeOf } from '../../api/path-text.js';
import type { EntityDescription } from '../../client/index.js';
import type { Editor, EditorMode, EditorState, Saved } from '../../editor/index.js';
import type { App } from '../app.js';
import { orThrow } from '../view/explanations.js';
import { backLink, entityLink } from '../routes.js';
import { ask } from '../view/dialog.js';
import { button, type Content, focusOn, h } from '../view/dom.js';
import { draftWarnings, offerNotice } from '../view/draft-notices.js';
import { labelOf, summaryOf, titleOf } from '../view/labels.js';
import { askToDiscard, edit } from '../view/lock-dialogs.js';
import { holdersNotice, idleNotice, lossNotice, ownLockNotice, requestsNotice } from '../view/lock-notices.js';
import { notice } from '../view/notice.js';
import { outsideChangesView } from '../view/outside-changes.js';
import { Region } from '../view/region.js';
import { clearToast, toast } from '../view/toast.js';
import { EntityBody } from './entity-body.js';

/** The modes in which there is a draft. */
const BADGES: Partial<Record<EditorMode, [text: string, tone: string]>> = {
  change: ['Change mode', 'own'],
  unlocked: ['Not locked', 'problem'],
  new: ['Not saved yet', 'own'],
};

/** These count as activity, so that a user who only reads a long entity keeps the lock. */
const ACTIVITY = ['click', 'keydown', 'wheel', 'touchmove'];

/** A page that is opened again must not announce a save again. */
const announced = new WeakSet<Saved>();

export function entityPage(app: App, path: string, signal: AbortSignal): HTMLElement | undefined {
  const type = app.types.get(typeOf(path));
  if (path === type?.name && !app.mayWrite) return h('h1', { tabindex: '-1' }, 'You may not create records');
  return type && new EntityPage(app, type, app.editors.of(path), signal).element;
}

/** One entity, in display mode or change mode. It draws its editor's state. */
class EntityPage {
  readonly element: HTMLFormElement;
  private readonly mode = new Region(h('div', { class: 'modes', role: 'status' }));
  private readonly actions = new Region(h('div', { class: 'actions' }));
  private readonly problem = new Region(h('div', { role: 'alert' }));
  private readonly status = new Region(h('div', { role: 'status' }));
  private readonly changes = new Region(h('div', { role: 'status' }));
  private readonly body: EntityBody;
  private drawn: EditorState | undefined;
  private focusedFor: string | undefined;

  constructor(
    private readonly app: App,
    private readonly type: EntityDescription,
    private readonly editor: Editor,
    private readonly signal: AbortSignal,
  ) {
    this.body = new EntityBody(app.client);
    const heading = h('h1', { tabindex: '-1' }, titleOf(editor.getSnapshot().path));
    const head = h(
      'header',
      { class: 'page-head' },
      h('div', { class: 'title' }, heading, this.mode.element),
      this.actions.element,
    );
    this.element = h(
      'form',
      { novalidate: true },
      h('a', { class: 'back', href: backLink(type.name) }, 'Back to the list'),
      h('div', { class: 'pinned' }, head, this.problem.element, this.status.element),
      this.changes.element,
      this.body.element,
    );
    this.element.addEventListener('submit', (event) => (event.preventDefault(), void this.save()));
    for (const name of ACTIVITY) addEventListener(name, () => editor.stayActive(), { signal, passive: true });
    const unsubscribe = editor.subscribe(() => this.draw());
    signal.addEventListener('abort', unsubscribe);
    this.draw();
  }

  private draw(): void {
    const [before, state] = [this.drawn, this.editor.getSnapshot()];
    const { path, storedPath = path, mode, root, revision, busy, saving, saved, lock, stale } = state;
    if (storedPath !== path) return location.replace(entityLink(storedPath));
    this.drawn = state;
    if (saved && !busy) this.announce(saved);
    if (stale !== before?.stale) this.app.report(stale?.cause);
    this.drawHead(state);
    this.drawNotices(state);
    this.body.element.disabled = saving;
    if (revision !== before?.revision) this.body.show(root, mode in BADGES);
    // A disabled form cannot take the focus.
    if (busy) return;
    if (before && lock && lock.id !== this.focusedFor) this.body.takeFocus();
    this.focusedFor = lock?.id;
  }

  private announce(saved: Saved): void {
    if (announced.has(saved)) return;
    announced.add(saved);
    toast(
      saved.inputRemains ? 'Your earlier save went through. What you entered after it is not saved yet.' : 'Saved.',
    );
    if (saved.path !== this.editor.getSnapshot().path && !this.signal.aborted) location.replace(entityLink(saved.path));
  }

  private drawHead({ mode, holders, waiting, busy, saving }: EditorState): void {
    const [text, tone] = BADGES[mode] ?? [mode === 'loading' ? 'Loading…' : 'Display mode', ''];
    const work = busy && (saving ? 'Saving…' : 'Working…');
    this.mode.show([text, work], () => [
      h('span', { class: `badge ${tone}` }, text),
      work && h('span', { class: 'badge work' }, work),
    ]);
    const free = mode === 'display' && holders.length === 0 && !waiting;
    this.actions.show([mode, free], () => this.actionsView(mode, free));
    for (const each of this.actions.element.children) each.ariaDisabled = busy ? 'true' : null;
  }

  private drawNotices(state: EditorState): void {
    const { app, editor } = this;
    // The shell tells of an expired sign-in for as long as it is expired.
    const expired = hasCode(state.problem?.cause, 'unauthorized');
    const problem =
      state.problem && expired
        ? { ...state.problem, message: 'That was not done. Try again once you are signed in.' }
        : state.problem;
    const { mode, lock, holders, waiting, place, loss, requests, changes, offer, endsAt, idleAt } = state;
    const blocked = holders.length > 0 || waiting;
    const warnings = [state.unkept, state.unconfirmed, state.confirming, state.root?.duplicate, idleAt];
    this.problem.show([problem?.message, mode, loss, loss && blocked, warnings], () => [
      problem && notice('problem', problem.message),
      loss && !state.confirming && lossNotice(app, editor, loss, mode === 'unlocked', blocked),
      mode === 'missing' && notice('problem', 'This entity does not exist.'),
      idleAt !== undefined && idleNotice(editor),
      draftWarnings(state),
    ]);
    // Expiry is left out: it moves with each heartbeat, and a screen reader would read the whole region again.
    const held = [lock, ...holders].map((each) => each && [each.id, each.waiters]);
    const line = [place, state.reconnecting, state.outside];
    // The offer already tells of the closed tab's lock, so the user is not shown as a holder too.
    const others = offer ? holders.filter(({ user }) => user !== app.user) : holders;
    this.status.show([held, waiting, line, requests, offer, endsAt, problem?.code], () => [
      offer && offerNotice(app, editor, offer),
      lock && [ownLockNotice(app, lock, endsAt), requests.length > 0 && requestsNotice(editor, requests)],
      holdersNotice(app, editor, { ...state, holders: others }),
    ]);
    this.changes.show([changes.length], () => outsideChangesView(this.type, changes, () => editor.dismissChanges()));
  }

  private actionsView(mode: EditorMode, free: boolean): Content {
    if (mode in BADGES) {
      const save = h('button', { class: 'primary', disabled: mode === 'unlocked', 'data-focus': 'Save' }, 'Save');
      return [button('Cancel', () => this.cancel()), save];
    }
    if (!this.app.mayWrite || mode === 'missing') return undefined;
    return [
      button('Delete', () => this.delete(), { class: 'danger', disabled: !free }),
      button('Edit', () => edit(this.app, this.editor), { class: 'primary', disabled: !free }),
    ];
  }

  private async save(): Promise<void> {
    const { editor } = this;
    if (editor.getSnapshot().busy) return;
    const clicked = editor.getSnapshot().revision;
    await this.body.settle();
    const { busy, revision } = editor.getSnapshot();
    // While a reference was being looked up, the user may have cancelled, or an earlier click may have saved.
    if (busy || revision !== clicked) return;
    clearToast();
    const stored = await editor.save();
    const { saved } = editor.getSnapshot();
    if (saved) this.announce(saved);
    if (this.signal.aborted) return;
    if (stored) focusOn(this.element, 'Edit');
    else if (!this.body.showErrors()) focusOn(this.element, 'Save');
  }

  private async cancel(): Promise<void> {
    const { editor } = this;
    const { hasInput, unconfirmed, busy, path } = editor.getSnapshot();
    if (busy || (hasInput && !(await askToDiscard(unconfirmed)))) return;
    if (!(await editor.cancel()) || this.signal.aborted) return;
    if (path === this.type.name) location.replace(backLink(this.type.name));
    else focusOn(this.element, 'Edit');
  }

  private async delete(): Promise<void> {
    const { editor, type } = this;
    // This is the version on screen now, so a change that arrives behind the dialog stops the deletion.
    const { root, version, busy } = editor.getSnapshot();
    if (!root || busy) return;
    const deleted = await ask({
      title: 'Delete this record?',
      text: `${summaryOf(root)} is deleted from ${labelOf(type.name)}, with all its rows. This cannot be undone.`,
      confirm: 'Delete',
      danger: true,
      action: () => orThrow(editor, editor.delete(version)),
    });
    if (!deleted) return;
    toast('Deleted.');
    if (!this.signal.aborted) location.replace(backLink(type.name));
  }
}
