import type { Lock } from '../api/types.js';
import { Listeners } from '../client/listeners.js';
import { Actions } from './actions.js';
import type { Context } from './context.js';
import type { HeldLock, HeldLockState } from './editor.js';
import type { Problem } from './editor-state.js';
import { PathLock } from './lock/path-lock.js';
import { isLockLoss, problemOf } from './problems.js';
import type { ScopedStorage } from './tabs/storage.js';
import { watch } from './watch.js';

/** A lock without data, for a page that saves for itself. */
export class HeldLockStore implements HeldLock {
  readonly locking: PathLock;
  private readonly actions: Actions;
  private readonly listeners = new Listeners();
  private snapshot: HeldLockState | undefined;
  private watching: { controller: AbortController; refresh: () => void } | undefined;
  private stale: Problem | undefined;
  /** Counts the changes. A reply to a read from before the last one is out of date, and is ignored. */
  private epoch = 0;

  /** @param kept The ids of this tab's held locks by their paths, for after a reload. */
  constructor(
    private readonly path: string,
    private readonly context: Context,
    private readonly kept: ScopedStorage,
  ) {
    const changed = (): void => this.changed();
    this.locking = new PathLock(path, context, {
      read: false,
      granted: changed,
      lost: () => undefined,
      idle: () => this.locking.release({ reason: 'idle' }),
      changed,
    });
    this.actions = new Actions(context.closed, { began: () => this.publish(), ended: changed, explains: isLockLoss });
  }

  readonly subscribe = (listener: () => void): (() => void) => {
    if (this.listeners.size === 0 && !this.context.closed.aborted) this.startWatching();
    const remove = this.listeners.add(listener);
    return () => {
      remove();
      if (this.listeners.size === 0) this.watching?.controller.abort();
    };
  };

  readonly getSnapshot = (): HeldLockState => (this.snapshot ??= this.state());

  edit(): Promise<boolean> {
    const { locking } = this;
    return this.actions.run(() => locking.lock !== undefined || (!locking.line && locking.acquire()));
  }

  async wait(): Promise<boolean> {
    const { locking } = this;
    await this.actions.wait((watch) => void (locking.lock ?? locking.line ?? watch(locking.wait())));
    return locking.lock !== undefined;
  }

  leaveLine(): void {
    this.locking.leaveLine();
    this.changed();
  }

  requestRelease(message?: string, holders = this.locking.holders): Promise<boolean> {
    return this.actions.run(() => this.locking.requestRelease(holders, message));
  }

  takeOver(reason: string, holders = this.locking.holders): Promise<boolean> {
    const ids = holders.map(({ id }) => id);
    return this.actions.run(() => this.locking.lock !== undefined || this.locking.takeOver(ids, reason));
  }

  cancel(): Promise<boolean> {
    return this.actions.cancel(() => this.locking.cancel().then(() => true));
  }

  dismissRequests(): void {
    this.locking.dismissRequests();
    this.publish();
  }

  stayActive(): void {
    this.locking.idle.reset();
  }

  stop(): void {
    this.watching?.controller.abort();
    this.locking.stop();
    this.publish();
  }

  private startWatching(): void {
    const controller = new AbortController();
    const { signal } = controller;
    const report = (error: unknown): void => {
      if (this.stale && error === undefined) this.actions.recover();
      this.stale = error === undefined ? undefined : problemOf(error);
      if (JSON.stringify(this.state()) !== JSON.stringify(this.snapshot)) this.publish();
    };
    const refresh = watch(this.context.feed, { path: this.path, signal, load: () => this.load(), report });
    this.watching = { controller, refresh };
  }

  private async load(): Promise<void> {
    const { epoch, path, locking } = this;
    const { client, session } = this.context;
    const locks: Lock[] | undefined = locking.lock
      ? (await session.check())?.locks
      : (await client.locks({ path })).items;
    if (epoch === this.epoch) locking.seen = locks ?? [];
  }

  private state(): HeldLockState {
    const { path, stale } = this;
    const { busy, problem } = this.actions;
    const state = this.locking.state;
    const { lock, loss } = state;
    const sessionToken = this.context.session.token;
    const saved = loss?.reason === 'saved';
    const lease =
      lock?.fence === undefined || !sessionToken ? undefined : { lockId: lock.id, sessionToken, fence: lock.fence };
    return { ...state, path, busy, problem, stale, lease, saved, loss: saved ? undefined : loss };
  }

  private changed(): void {
    const { lock } = this.locking;
    if (lock) this.kept.set(this.path, lock.id);
    else this.kept.remove(this.path);
    this.epoch++;
    this.watching?.refresh();
    this.publish();
  }

  private publish(): void {
    this.snapshot = undefined;
    this.listeners.call();
  }
}
