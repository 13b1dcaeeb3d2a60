import { typeOf } from '../../api/path-text.js';
import type { EntityDescription } from '../../client/index.js';
import type { Editor, EditorMode, EditorState } from '../../editor/index.js';
import type { App } from '../app.js';
import { orThrow } from '../view/explanations.js';
import { backLink, entityLink } from '../routes.js';
import { ask } from '../view/dialog.js';
import { button, type Content, focusOn, h } from '../view/dom.js';
import { draftWarnings, offerNotice } from '../view/draft-notices.js';
import { labelOf, titleOf } from '../view/labels.js';
import { askToDiscard } from '../view/lock-dialogs.js';
import { holdersNotice, idleNotice, lossNotice, ownLockNotice, requestText } from '../view/lock-notices.js';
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

/** Reading a long entity is work too. */
const ACTIVITY = ['click', 'keydown', 'wheel', 'touchmove'];

export function entityPage(app: App, path: string, signal: AbortSignal): HTMLElement | undefined {
  const type = app.types.get(typeOf(path));
  return type && new EntityPage(app, type, app.editors.of(path), signal).element;
}

/** One entity, in display mode or change mode. It draws its editor's state. */
class EntityPage {
  readonly element: HTMLFormElement;
  private readonly mode = new Region(h('div', { class: 'modes' }));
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
      h('a', { class: 'back', href: backLink(type.name) }, `All ${labelOf(type.name).toLowerCase()}`),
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
    const { path, storedPath = path, mode, root, revision, busy, lock, stale } = state;
    if (storedPath !== path) return location.replace(entityLink(storedPath));
    this.drawn = state;
    if (stale !== before?.stale) this.app.report(stale?.cause);
    this.drawHead(state);
    this.drawNotices(state);
    this.body.element.disabled = busy && (mode === 'change' || mode === 'new');
    if (revision !== before?.revision) this.body.show(root, mode in BADGES);
    // A disabled form cannot take the focus.
    if (busy) return;
    if (before && lock && lock.id !== this.focusedFor) this.body.takeFocus();
    this.focusedFor = lock?.id;
  }

  private drawHead({ mode, holders, waiting }: EditorState): void {
    const [text, tone] = BADGES[mode] ?? ['Display mode', ''];
    this.mode.show([text], () => h('span', { class: `badge ${tone}` }, text));
    const free = mode === 'display' && holders.length === 0 && !waiting;
    this.actions.show([mode, free], () => this.actionsView(mode, free));
  }

  private drawNotices(state: EditorState): void {
    const { app, editor } = this;
    const { mode, lock, holders, waiting, place, problem, loss, requests, changes, offer, endsAt, idleAt } = state;
    const blocked = holders.length > 0 || waiting;
    const warnings = [state.unkept, state.unconfirmed, idleAt];
    this.problem.show([problem?.message, mode, loss, loss && blocked, warnings], () => [
      problem && notice('problem', problem.message),
      loss && lossNotice(editor, loss, mode === 'unlocked', blocked),
      mode === 'missing' && notice('problem', 'This entity does not exist.'),
      idleAt !== undefined && idleNotice(editor),
      draftWarnings(state),
    ]);
    // Expiry is left out: it moves with each heartbeat, and a screen reader would read the whole region again.
    const held = [lock, ...holders].map((each) => each && [each.id, each.waiters]);
    // The offer stands for the user's own lock from the closed tab.
    const others = offer ? holders.filter(({ user }) => user !== app.user) : holders;
    this.status.show([held, waiting, place, requests, offer, endsAt], () => [
      offer && offerNotice(editor, offer),
      lock && [ownLockNotice(app, lock, endsAt), requests.map((request) => notice('other', requestText(request)))],
      holdersNotice(app, editor, { ...state, holders: others }),
    ]);
    this.changes.show([changes.length], () => outsideChangesView(this.type, changes, () => editor.dismissChanges()));
  }

  private actionsView(mode: EditorMode, free: boolean): Content {
    if (mode in BADGES) {
      const save = h('button', { class: 'primary', disabled: mode === 'unlocked', 'data-focus': 'Save' }, 'Save');
      return [button('Cancel', () => this.cancel()), save];
    }
    if (this.app.identity.readOnly || mode === 'missing') return undefined;
    return [
      button('Delete', () => this.delete(), { class: 'danger', disabled: !free }),
      button('Edit', () => this.editor.edit(), { class: 'primary', disabled: !free }),
    ];
  }

  private async save(): Promise<void> {
    await this.body.settle();
    const { busy, path } = this.editor.getSnapshot();
    if (busy) return;
    clearToast();
    const stored = await this.editor.save();
    if (stored) toast('Saved.');
    if (this.signal.aborted) return;
    if (!stored) {
      if (!this.body.showErrors()) scrollTo(0, 0);
    } else if (stored.path !== path) {
      location.replace(entityLink(stored.path));
    } else {
      focusOn(this.element, 'Edit');
    }
  }

  private async cancel(): Promise<void> {
    const { hasInput, path } = this.editor.getSnapshot();
    if (hasInput && !(await askToDiscard())) return;
    if (!(await this.editor.cancel()) || this.signal.aborted) return;
    if (path === this.type.name) location.replace(backLink(this.type.name));
    else focusOn(this.element, 'Edit');
  }

  private async delete(): Promise<void> {
    const { editor } = this;
    // The version on screen now: a change that arrives behind the dialog must stop the deletion.
    const { path, version } = editor.getSnapshot();
    await ask({
      title: `Delete ${titleOf(path)}?`,
      text: 'It is deleted with all its rows. This cannot be undone.',
      confirm: 'Delete',
      danger: true,
      action: async () => {
        if (!(await orThrow(editor, editor.delete(version)))) return;
        toast('Deleted.');
        location.replace(backLink(this.type.name));
      },
    });
  }
}
