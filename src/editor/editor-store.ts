import { hasCode } from '../api/error.js';
import type { EntityDescription, EntityState } from '../api/types.js';
import { clock, pause } from '../client/clock.js';
import { Listeners } from '../client/listeners.js';
import { Actions } from './actions.js';
import type { Context } from './context.js';
import { Display } from './display.js';
import { Draft } from './draft/draft.js';
import { RowTree } from './draft/row-tree.js';
import { CORRECT_FIELDS, Editing } from './editing.js';
import type { Editor } from './editor.js';
import type { EditorMode, EditorState, Offer } from './editor-state.js';
import type { KeptEdit, KeptEdits } from './kept-edits.js';
import type { PathLock } from './lock/path-lock.js';
import { isLockLoss, Refusal } from './problems.js';

/** A large draft takes too long to store on each keystroke. */
const KEEP_DELAY_MS = 500;
/** The pause before a save that has no answer is sent again. */
const CONFIRM_MS = 2000;
const TAB_CLOSED = 'Its tab was closed';

export interface StoreContext extends Context {
  kept: KeptEdits;
  changed(): void;
  of(path: string): EditorStore;
}

/** An entity's actions. It keeps the draft in storage, and gives the state to the subscribers. */
export class EditorStore implements Editor {
  readonly locking: PathLock;
  /** The wait has ended without the lock, and not at the user's wish. The state's `problem` says why. */
  lostPlace = false;
  private readonly editing: Editing;
  private readonly actions: Actions;
  private readonly display: Display;
  private readonly listeners = new Listeners();
  private snapshot: EditorState | undefined;
  private tree: RowTree | undefined;
  private revision = 0;
  private held = false;
  private confirming = false;
  /** The latest edit that a closed tab has left. */
  private left: KeptEdit | undefined;
  private unkept = false;
  private cancelKeepTimer: (() => void) | undefined;

  constructor(
    readonly path: string,
    type: EntityDescription,
    private readonly context: StoreContext,
  ) {
    const changed = (): void => this.changed();
    this.editing = new Editing(path, type, context, {
      changed,
      stored: (entity, rest) => this.stored(entity, rest),
      refused: (why) => this.refused(why),
    });
    this.locking = this.editing.locking;
    this.actions = new Actions(context.closed, {
      began: () => this.began(),
      ended: changed,
      explains: (error) =>
        isLockLoss(error) || (hasCode(error, 'not-found') && this.locking.loss?.reason === 'deleted'),
    });
    this.display = new Display(path, type, context, this.locking, {
      changed: () => this.publish(),
      recovered: () => this.actions.recover(),
    });
  }

  readonly subscribe = (listener: () => void): (() => void) => {
    if (this.listeners.size === 0 && !this.editing.isNew && !this.context.closed.aborted) this.display.start();
    const remove = this.listeners.add(listener);
    return () => {
      remove();
      if (this.listeners.size > 0) return;
      this.display.stop();
      // The user has seen the problem, and has left. Only the errors in a draft are still true on coming back.
      if (!this.editing.draft) [this.actions.problem, this.lostPlace] = [undefined, false];
      this.publish();
    };
  };

  readonly getSnapshot = (): EditorState => (this.snapshot ??= this.state());

  edit(): Promise<boolean> {
    return this.actions.run(() => this.lock(() => this.locking.acquire()));
  }

  async wait(): Promise<boolean> {
    await this.actions.wait(async (watch) => {
      if (this.editing.sent && (await this.savedAfterAll())) return;
      if (!this.mayLock) return;
      const waiting = this.editing.unlessDeleted(this.locking.wait());
      waiting.catch(() => (this.lostPlace = true));
      watch(waiting);
    });
    return this.locking.lock !== undefined;
  }

  leaveLine(): void {
    this.locking.leaveLine();
    this.changed();
  }

  requestRelease(message?: string, holders = this.locking.holders): Promise<boolean> {
    return this.actions.run(() => this.locking.requestRelease(holders, message));
  }

  takeOver(reason: string, holders = this.locking.holders): Promise<boolean> {
    const takeOver = (): Promise<boolean> =>
      this.locking.takeOver(
        holders.map(({ id }) => id),
        reason,
      );
    return this.actions.run(() => (this.locking.line ? takeOver() : this.lock(takeOver)));
  }

  async save(): Promise<EntityState | undefined> {
    const { editing } = this;
    if (!editing.draft || (editing.unlocked && !editing.sent)) return undefined;
    let stored: EntityState | undefined;
    await this.actions.run(async () => {
      editing.saving = true;
      try {
        stored = await this.saveAll();
      } finally {
        editing.saving = false;
        // The rows may have got errors.
        this.tree?.renew();
      }
      return true;
    });
    return stored;
  }

  cancel(): Promise<boolean> {
    return this.actions.cancel(async () => {
      const [granted] = this.locking.lock?.entities ?? [];
      if (granted) this.display.remember(granted);
      await this.editing.cancel();
      return true;
    });
  }

  async delete(version = this.display.stored?.version): Promise<boolean> {
    if (version === undefined || this.editing.draft) return false;
    return this.actions.run(async () => {
      await this.context.session.use((session) => this.context.client.delete(this.path, version, { session }));
      this.display.remember(undefined);
      return true;
    });
  }

  async resume(): Promise<boolean> {
    const { left, editing, locking } = this;
    if (!left || !this.offer) return false;
    return this.actions.run(async () => {
      this.left = undefined;
      if (!this.restore(left)) throw new Refusal('failed', 'That edit has been resumed or discarded in another tab.');
      editing.workedAt = clock.wall();
      // The old copy goes first, because the storage may have no room for both.
      this.context.kept.remove(this.path, left.tab);
      this.keep();
      if (await this.savedAfterAll()) return true;
      if (editing.draft && !editing.unlocked) return true;
      return this.lock(() => locking.takeOver(left.lockId === undefined ? [] : [left.lockId], TAB_CLOSED));
    });
  }

  async decline(): Promise<boolean> {
    const { left } = this;
    if (!left) return false;
    return this.actions.run(async () => {
      const taken = this.context.kept.draftOf(left) === undefined;
      this.context.kept.remove(this.path, left.tab);
      this.left = undefined;
      if (!taken && left.lockId !== undefined) await this.context.session.breakLocks([left.lockId], TAB_CLOSED);
      return true;
    });
  }

  continueAsNew(): void {
    this.editing.continueAsNew();
    this.actions.problem = undefined;
    this.changed();
  }

  dismissChanges(): void {
    if (this.editing.draft) this.editing.draft.changes = [];
    this.changed();
  }

  dismissRequests(): void {
    this.locking.dismissRequests();
    this.changed();
  }

  stayActive(): void {
    this.locking.idle.reset();
  }

  /** @returns False if the edit is no longer kept, or cannot be read. */
  restore(edit: KeptEdit): boolean {
    const text = this.context.kept.draftOf(edit);
    const draft = text ? Draft.parse(this.editing.type, text) : undefined;
    if (edit.hasInput ? !draft : text === undefined) return false;
    this.editing.restore(edit, draft);
    this.snapshot = undefined;
    return true;
  }

  /** Keeps sending a save that has no answer, until it has one. */
  async confirm(): Promise<void> {
    if (this.confirming) return;
    this.confirming = true;
    const { editing, actions, context } = this;
    for (; editing.sent && !context.closed.aborted; await pause(CONFIRM_MS, context.closed)) {
      if (actions.busy) continue;
      const stored = await editing.settle().catch(() => undefined);
      if (editing.sent) continue;
      this.actions.recover();
      this.changed();
      if (stored && editing.saved?.inputRemains) void this.editorOf(stored).edit();
    }
    this.confirming = false;
  }

  setOffer(left: KeptEdit | undefined): void {
    if (JSON.stringify(left) === JSON.stringify(this.left)) return;
    this.left = left;
    this.publish();
  }

  /** Another tab has resumed the edit, or the user has signed out. */
  async giveUp(): Promise<void> {
    this.left = undefined;
    const cancelled = this.editing.cancel();
    this.changed();
    await cancelled;
  }

  /** Stores now what is waiting to be stored. */
  flush(): void {
    if (this.cancelKeepTimer) this.keep();
  }

  stop(): void {
    this.locking.stop();
    this.display.stop();
    this.publish();
  }

  private get mayLock(): boolean {
    const { draft, unlocked } = this.editing;
    return !this.locking.line && (!draft || unlocked);
  }

  private get offer(): Offer | undefined {
    const { left } = this;
    if (!left || this.editing.draft?.hasInput) return undefined;
    if (!left.hasInput && !this.locking.holders.some(({ id }) => id === left.lockId)) return undefined;
    return { at: new Date(left.at).toISOString(), hasInput: left.hasInput };
  }

  private get mode(): EditorMode {
    const { draft, unlocked } = this.editing;
    if (draft) return this.locking.lock ? 'change' : unlocked ? 'unlocked' : 'new';
    return this.display.stored ? 'display' : this.display.missing ? 'missing' : 'loading';
  }

  private state(): EditorState {
    const { path, display, offer, mode } = this;
    const { busy, problem } = this.actions;
    const { draft, saving, saved, sent, inDoubt, duplicateOf } = this.editing;
    const hasInput = draft?.hasInput ?? false;
    const confirming = sent !== undefined && !saving;
    this.plantTree();
    return {
      ...this.locking.state,
      ...{ path, mode, hasInput, busy, problem, offer, saving, saved, confirming, duplicateOf },
      storedPath: display.stored?.path,
      root: this.tree?.root,
      revision: this.revision,
      version: (draft ?? display.stored)?.version,
      stale: display.stale,
      endsAt: display.ending.find(({ id }) => id === this.locking.lock?.id)?.expiresAt,
      changes: draft?.changes ?? [],
      unkept: this.unkept && hasInput,
      unconfirmed: confirming || (inDoubt && !saving),
    };
  }

  private plantTree(): void {
    const { draft } = this.editing;
    const root = (draft ?? this.display.stored)?.root;
    if (root === this.tree?.source) return;
    const owner = draft && {
      // What is typed during a save would be lost with the draft.
      accepts: () => !this.editing.saving && this.editing.draft === draft,
      changed: () => this.entered(),
    };
    this.tree = root && new RowTree(root, owner);
    this.revision++;
  }

  /** A draft is merged only once it is known whether its last save went through. */
  private async lock(acquire: () => Promise<boolean>): Promise<boolean> {
    if (this.editing.sent && this.mayLock && (await this.savedAfterAll())) return false;
    return this.mayLock ? this.editing.unlessDeleted(acquire()) : this.locking.lock !== undefined;
  }

  /** Whether a save that had no answer turns out to have stored the whole draft. */
  private async savedAfterAll(): Promise<boolean> {
    return (await this.editing.settle()) !== undefined && !this.editing.saved?.inputRemains;
  }

  /** Settles a save that had no answer, then saves whatever it did not store. */
  private async saveAll(): Promise<EntityState | undefined> {
    const { editing } = this;
    const earlier = editing.sent && (await editing.settle());
    if (earlier) {
      if (!editing.saved?.inputRemains) return earlier;
      const editor = this.editorOf(earlier);
      if (editor !== this) {
        const stored = (await editor.edit()) ? await editor.save() : undefined;
        if (stored) editing.saved = { path: stored.path, inputRemains: false };
        return stored;
      }
      await this.lock(() => this.locking.acquire());
    }
    return editing.draft && !editing.unlocked ? editing.save(editing.draft) : undefined;
  }

  /** After a create, the entity has an editor of its own. */
  private editorOf({ path }: EntityState): EditorStore {
    return this.editing.created ? this.context.of(path) : this;
  }

  private stored(entity: EntityState, rest: Draft | undefined): void {
    const editor = this.editorOf(entity);
    this.actions.problem = undefined;
    if (editor === this) {
      this.display.remember(entity);
      // The user has edited afresh instead of resuming.
      if (this.left) this.context.kept.remove(this.path, this.left.tab);
      this.left = undefined;
    }
    if (!rest) return;
    editor.editing.carryOn(rest);
    editor.changed();
  }

  private refused(why: unknown): void {
    this.actions.fail(why);
    // The rows have got errors, so a page that draws its inputs once must draw them again.
    this.tree = undefined;
  }

  private began(): void {
    this.lostPlace = false;
    this.editing.saved = undefined;
    this.stayActive();
    this.publish();
  }

  private entered(): void {
    const { editing, actions } = this;
    editing.workedAt = clock.wall();
    if (actions.problem?.code === 'conflicts' && !editing.draft?.hasConflicts) actions.problem = undefined;
    if (actions.problem?.message.endsWith(CORRECT_FIELDS) && !editing.draft?.hasErrors) actions.problem = undefined;
    this.cancelKeepTimer ??= clock.after(KEEP_DELAY_MS, () => this.keep());
    this.stayActive();
    this.publish();
  }

  private changed(): void {
    const held = this.locking.lock !== undefined;
    // What went wrong under a lock is beside the point once that lock has ended.
    if (this.held && !held) this.actions.problem = undefined;
    this.held = held;
    this.display.outdate();
    this.keep();
    this.publish();
    if (this.editing.sent) void this.confirm();
  }

  private keep(): void {
    this.cancelKeepTimer?.();
    this.cancelKeepTimer = undefined;
    const { kept, closed } = this.context;
    if (closed.aborted) return;
    const { record, draft } = this.editing;
    if (!record.hasInput && !record.waiting && !this.locking.lock) return kept.remove(this.path);
    const unkept = !kept.keep(record, draft && record.hasInput ? draft.serialize() : '');
    if (unkept === this.unkept) return;
    this.unkept = unkept;
    this.publish();
  }

  private publish(): void {
    this.snapshot = undefined;
    this.context.changed();
    this.listeners.call();
  }
}
