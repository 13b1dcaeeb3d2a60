import { hasCode } from '../api/error.js';
import { stringifyJson } from '../api/exact-json.js';
import { clock } from '../client/clock.js';
import type { ClientLock, EntityDescription, EntityState } from '../client/index.js';
import { transportOf } from '../client/lock-client.js';
import { randomId } from '../client/random-id.js';
import { isRefusal } from '../client/repeatable-write.js';
import type { Context } from './context.js';
import { DraftRow } from './draft/draft-row.js';
import { Draft } from './draft/draft.js';
import { WriteRequest } from './draft/write-request.js';
import type { Loss, Saved } from './editor-state.js';
import { findDuplicate } from './find-duplicate.js';
import type { EditRecord } from './kept-edits.js';
import { PathLock } from './lock/path-lock.js';
import { explainFailure, isLockLoss, Refusal } from './problems.js';
import { changesOf, dataOf, type Outcome, sendAgain, type SentSave } from './sent-save.js';

export interface EditingOwner {
  /** Is told of whatever changes other than as the result of a call. */
  changed(): void;
  /** @param rest What the user has entered since that save, if anything. */
  stored(entity: EntityState, rest: Draft | undefined): void;
  /** A save that had no answer turns out to be refused. */
  refused(why: unknown): void;
}

export const CORRECT_FIELDS = 'Correct the marked fields.';

const notSaved = (code: Refusal['code'], why: string, cause?: unknown): Refusal =>
  new Refusal(code, `Nothing was saved. ${why}`, cause);

const invalid = (reasons: string[] = []): Refusal => notSaved('invalid', reasons.join(' ') || CORRECT_FIELDS);

const requestOf = ({ root, version }: Draft): WriteRequest =>
  new WriteRequest(root, version === undefined ? '/data' : '/changes/0/data');

/** One entity's draft and its saves. The draft outlives the lock. */
export class Editing {
  readonly locking: PathLock;
  draft: Draft | undefined;
  saving = false;
  saved: Saved | undefined;
  /** The last save that was sent was a create. */
  created = false;
  /** The save whose outcome is not known yet. It is settled before the draft is merged or saved again. */
  sent: SentSave | undefined;
  /** A save may have gone through, and the service cannot say. Added rows are then compared with the stored ones. */
  inDoubt = false;
  duplicateOf: string | undefined;
  /** When the user last worked on it, by the wall clock. */
  workedAt = clock.wall();
  private settling: Promise<EntityState | undefined> | undefined;
  /** A browser resends by itself, so a refusal may answer a second attempt. The same data therefore keeps its key. */
  private lastRefused: SentSave | undefined;

  /** @param path A bare type name for a new entity. */
  constructor(
    readonly path: string,
    readonly type: EntityDescription,
    private readonly context: Context,
    private readonly owner: EditingOwner,
  ) {
    this.locking = new PathLock(path, context, {
      granted: (lock) => this.granted(lock),
      lost: (loss) => this.lost(loss),
      idle: () => this.releaseIdle(),
      changed: () => owner.changed(),
    });
    this.close();
  }

  get isNew(): boolean {
    return this.path === this.type.name;
  }

  /** The draft cannot be saved before the entity is locked again. */
  get unlocked(): boolean {
    return this.draft?.version !== undefined && !this.locking.lock;
  }

  get record(): EditRecord {
    const { path, workedAt: at, sent } = this;
    const { lockId, requests, dismissedAt, line } = this.locking;
    const hasInput = (this.draft?.hasInput ?? false) || sent !== undefined;
    const unconfirmed = this.inDoubt || sent !== undefined;
    return { path, at, hasInput, lockId, requests, dismissedAt, unconfirmed, sent, waiting: line !== undefined };
  }

  /** Carries on with a kept edit, under the present lock if there is one. */
  restore({ at, lockId, requests, dismissedAt = 0, unconfirmed, sent }: EditRecord, draft: Draft | undefined): void {
    const { locking } = this;
    [this.workedAt, this.sent, this.inDoubt] = [at, sent, unconfirmed && !sent];
    this.created = sent?.lockId === undefined;
    this.draft = draft ?? this.draft;
    if (locking.lock && !sent) return this.granted(locking.lock);
    // A save without an answer must be settled before the draft is merged. Asking for the lock again does both.
    locking.forget();
    Object.assign(locking, { lockId, requests, dismissedAt });
    locking.loss = this.unlocked ? { reason: 'away' } : undefined;
  }

  /** Takes the input that is left over from a save, which has ended its lock. */
  carryOn(draft: Draft): void {
    this.draft = draft;
    this.workedAt = clock.wall();
    this.locking.loss = { reason: 'saved' };
  }

  continueAsNew(): void {
    if (this.locking.loss?.reason !== 'deleted' || !this.draft) return;
    const root = this.draft.root.copy();
    this.close();
    this.draft = new Draft(root);
  }

  /** Notes it as a loss if `locking` finds that the draft's entity is gone. */
  async unlessDeleted<Result>(locking: Promise<Result>): Promise<Result> {
    return locking.catch((error: unknown) => {
      if (hasCode(error, 'not-found') && this.unlocked) this.locking.loss = { reason: 'deleted' };
      throw error;
    });
  }

  /** Call {@link settle} first. */
  async save(draft: Draft): Promise<EntityState | undefined> {
    if (this.inDoubt && draft.version === undefined) await this.lookForDuplicate(draft);
    if (draft.hasConflicts) throw notSaved('conflicts', 'Settle the marked conflicts first.');
    const request = requestOf(draft);
    if (!request.sendable) throw invalid();
    const sent = this.markSent(draft, request);
    try {
      const stored = await this.send(sent);
      if (this.sent === sent) this.close();
      if (stored) this.confirm(stored, undefined);
      return stored;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      [this.sent, this.lastRefused] = [undefined, sent];
      if (!this.inDoubt) draft.root.unmarkSent();
      throw this.explain(error, request);
    }
  }

  /**
   * Finds out what became of a save that got no answer.
   * @returns The entity, if that save turns out to be stored.
   * @throws If there is still no answer.
   */
  settle(): Promise<EntityState | undefined> {
    const { sent } = this;
    if (!sent) return Promise.resolve(undefined);
    this.settling ??= this.outcomeOf(sent)
      .then((outcome) => (this.sent === sent ? this.apply(sent, outcome) : undefined))
      .finally(() => (this.settling = undefined));
    return this.settling;
  }

  /** Discards the draft. */
  async cancel(): Promise<void> {
    const unlocked = this.locking.cancel();
    this.close();
    await unlocked;
  }

  private markSent(draft: Draft, request: WriteRequest): SentSave {
    const [lockId, data, last] = [this.locking.lock?.id, stringifyJson(request.data), this.lastRefused];
    const same = last?.data === data && last.lockId === lockId && last.version === draft.version;
    const key = same ? last.key : randomId();
    const store = transportOf(this.context.client).keyStore ?? null;
    const path = lockId === undefined ? this.type.name : this.path;
    this.sent = { key, store, at: clock.wall(), path, data, lockId, version: draft.version };
    this.created = lockId === undefined;
    draft.root.markSent();
    // The owner stores this before the request leaves, because the page may be closed before the reply comes.
    this.owner.changed();
    return this.sent;
  }

  private async send(sent: SentSave): Promise<EntityState | undefined> {
    const { client, session: tab } = this.context;
    const { lock } = this.locking;
    const idempotencyKey = sent.store === null ? undefined : sent.key;
    if (lock) return (await lock.save(changesOf(sent), { idempotencyKey }))[0];
    return tab.use((session) => client.create(sent.path, dataOf(sent), { session, idempotencyKey }));
  }

  private explain(error: unknown, request: WriteRequest): unknown {
    if (isLockLoss(error)) return error;
    if (hasCode(error, 'invalid') || hasCode(error, 'duplicate')) return invalid(request.place(error));
    if (!hasCode(error, 'changed-outside')) return notSaved('failed', explainFailure(error), error);
    const [current] = error.details.entities ?? [];
    if (!current) {
      this.locking.release({ reason: 'deleted' });
      return notSaved('changed-outside', 'It is gone.');
    }
    this.draft = this.draft?.rebase(current, this.inDoubt);
    return notSaved('changed-outside', 'Another application changed it. Check the changes, then save again.');
  }

  private async outcomeOf(sent: SentSave): Promise<Outcome> {
    const outcome = await sendAgain(this.context, sent);
    if (outcome !== 'unknowable' || this.inDoubt || sent.lockId === undefined) return outcome;
    // Without the key, the lock can tell: if a save has ended it, that was this save.
    await this.context.session.check();
    const { lockId, loss } = this.locking;
    if (lockId !== sent.lockId || loss?.reason !== 'saved') return outcome;
    return this.context.client.read(this.path).then(
      (stored) => ({ stored }),
      (error: unknown) => (hasCode(error, 'not-found') ? outcome : Promise.reject(error as Error)),
    );
  }

  private apply(sent: SentSave, outcome: Outcome): EntityState | undefined {
    const { draft, locking } = this;
    this.sent = undefined;
    if (outcome === 'unknowable') {
      this.inDoubt = true;
      return undefined;
    }
    if ('refused' in outcome) {
      if (draft) this.refusedLate(sent, draft, outcome.refused);
      return undefined;
    }
    const rest = draft?.afterSave(outcome.stored);
    // The save has ended the lock. This only makes the client forget it.
    void locking.cancel();
    this.close();
    this.confirm(outcome.stored, rest?.hasInput ? rest : undefined);
    return outcome.stored;
  }

  private refusedLate(sent: SentSave, draft: Draft, error: unknown): void {
    if (!this.inDoubt) draft.root.unmarkSent();
    const request = requestOf(draft);
    // The refusal's pointers fit the rows only if the user has not typed on.
    const fits = isLockLoss(error) || stringifyJson(request.data) === sent.data;
    this.owner.refused(fits ? this.explain(error, request) : notSaved('failed', explainFailure(error), error));
  }

  private confirm(entity: EntityState, rest: Draft | undefined): void {
    this.saved = { path: entity.path, inputRemains: rest !== undefined };
    this.owner.stored(entity, rest);
  }

  private async lookForDuplicate({ root }: Draft): Promise<void> {
    this.duplicateOf = await findDuplicate(this.context.client, root);
    if (this.duplicateOf !== undefined) root.conflict = 'changed';
    this.inDoubt = false;
  }

  private granted(lock: ClientLock): void {
    const [entity] = lock.entities as [EntityState];
    const { draft } = this;
    if (!draft) this.workedAt = clock.wall();
    if (entity.version === draft?.version) {
      draft.root.unmarkSent();
      this.inDoubt = false;
    }
    this.draft = draft?.rebase(entity, this.inDoubt) ?? new Draft(new DraftRow(this.type, entity.data), entity.version);
  }

  /** A save that was given up as unknowable may still arrive, and end the lock. */
  private lost({ reason }: Loss): void {
    if (reason === 'saved' && !this.sent) this.inDoubt = true;
  }

  private releaseIdle(): void {
    if (this.saving) return;
    if (!this.draft?.hasInput && !this.sent) this.draft = undefined;
    this.locking.release({ reason: 'idle' });
  }

  private close(): void {
    this.locking.forget();
    this.draft = this.isNew ? new Draft(new DraftRow(this.type)) : undefined;
    this.sent = this.lastRefused = this.duplicateOf = undefined;
    this.inDoubt = false;
  }
}
