import { hasCode } from '../api/error.js';
import type { EntityDescription, EntityState, Lock } from '../api/types.js';
import { DraftRow } from './draft/draft-row.js';
import type { Context } from './context.js';
import type { Problem } from './editor-state.js';
import type { PathLock } from './lock/path-lock.js';
import { problemOf } from './problems.js';
import { watch } from './watch.js';

/** How long before its maximum hold ends a lock the user is told. */
const ENDING_MS = 15 * 60_000;

/** An entity as stored, and the locks on it. It is kept current between {@link start} and {@link stop}. */
export class Display {
  stored: { path: string; version: string; root: DraftRow } | undefined;
  missing = false;
  /** The session's locks that will soon end before it does, at their maximum hold. */
  ending: Lock[] = [];
  stale: Problem | undefined;
  private watching: { controller: AbortController; refresh: () => void } | undefined;
  /** Counts the user's actions. A reply to a read from before the last one is out of date, and is ignored. */
  private epoch = 0;
  private told = '';

  constructor(
    private readonly path: string,
    private readonly type: EntityDescription,
    private readonly context: Context,
    private readonly locking: PathLock,
    private readonly owner: { changed(): void; recovered(): void },
  ) {}

  start(): void {
    const controller = new AbortController();
    const { signal } = controller;
    const report = (error: unknown): void => this.report(error);
    const refresh = watch(this.context.feed, { path: this.path, signal, load: () => this.load(signal), report });
    this.watching = { controller, refresh };
  }

  stop(): void {
    this.watching?.controller.abort();
    this.watching = this.stored = this.stale = undefined;
    [this.missing, this.locking.seen, this.told] = [false, [], ''];
  }

  /** The user has done something that may have changed the entity or its locks. */
  outdate(): void {
    this.epoch++;
    this.watching?.refresh();
  }

  /** Undefined: there is no such entity. */
  remember(entity: EntityState | undefined): void {
    this.missing = !entity;
    if (!entity) [this.stored, this.locking.seen] = [undefined, []];
    else if (entity.version !== this.stored?.version) {
      this.stored = { path: entity.path, version: entity.version, root: new DraftRow(this.type, entity.data) };
    }
  }

  private async load(signal: AbortSignal): Promise<void> {
    const { epoch } = this;
    const apply = await (this.locking.lock ? this.readOwnLocks() : this.readEntity());
    if (epoch !== this.epoch || signal.aborted) return;
    apply();
    if (this.stale) this.owner.recovered();
  }

  private async readEntity(): Promise<() => void> {
    const view = await this.context.client.read(this.path).catch((error: unknown) => {
      if (!hasCode(error, 'not-found')) throw error;
      return undefined;
    });
    return () => {
      this.remember(view);
      this.locking.seen = view?.locks ?? [];
    };
  }

  private async readOwnLocks(): Promise<() => void> {
    const { session } = this.context;
    const { locks = [], expiresAt = '' } = (await session.check()) ?? {};
    const soon = Math.min(Date.parse(expiresAt) - 1000, (session.serviceNow ?? 0) + ENDING_MS);
    return () => {
      this.locking.seen = locks;
      this.ending = locks.filter((lock) => Date.parse(lock.expiresAt) < soon);
    };
  }

  private report(error: unknown): void {
    this.stale = error === undefined ? undefined : problemOf(error);
    const state = JSON.stringify([
      this.stored?.version,
      this.missing,
      this.locking.seen,
      this.ending,
      this.stale?.message,
    ]);
    if (state !== this.told) this.owner.changed();
    this.told = state;
  }
}
