import { hasCode } from '../../api/error.js';
import type { ClientLock, Contention, Lock, LockEvent, LockOptions, SessionState } from '../../client/index.js';
import type { Context } from '../context.js';
import type { LockState, Loss } from '../editor-state.js';
import { lossOf, Refusal } from '../problems.js';
import { IdleTimer } from './idle-timer.js';
import { waitInLine } from './wait-in-line.js';

/** An event and a heartbeat may give one request for release slightly different times. */
const SAME_REQUEST_MS = 1000;

export interface LockOwner {
  /** False if the owner needs no data with the lock. */
  read?: false;
  granted(lock: ClientLock): void;
  /** The lock has ended, and {@link PathLock.loss} says why. */
  lost(loss: Loss): void;
  /** The user has been idle for too long. It is called again until the lock is released. */
  idle(): void;
  /** Is told of whatever changes other than as the result of a call. */
  changed(): void;
}

interface Line extends Pick<LockState, 'place' | 'outside' | 'reconnecting'> {
  controller: AbortController;
}

/** The user's lock on one path: taking it, waiting for it, who is in its way, and how it ended. */
export class PathLock {
  lock: ClientLock | undefined;
  /** The lock that it has, or last had. */
  lockId: string | undefined;
  loss: Loss | undefined;
  requests: LockEvent[] = [];
  /** Requests up to this time, by the service's clock, have been dismissed. */
  dismissedAt = 0;
  /** The locks on, above and below the path, as last seen. */
  seen: Lock[] = [];
  line: Line | undefined;
  readonly idle: IdleTimer;

  constructor(
    private readonly path: string,
    private readonly context: Context,
    private readonly owner: LockOwner,
  ) {
    this.idle = new IdleTimer(context.idleMs, { changed: () => owner.changed(), expire: () => owner.idle() });
    context.feed.listeners.add((event) => event && this.hearEvent(event));
    context.session.listeners.add((state) => this.hearHeartbeat(state));
  }

  get holders(): Lock[] {
    const others = this.lock ? [] : this.seen.filter(({ sessionId }) => sessionId !== this.context.session.id);
    // The locks are polled, so their count of waiters can be older than the user's place in line.
    const place = others.length === 1 ? (this.line?.place ?? 0) : 0;
    return others.map((lock) => (lock.waiters < place ? { ...lock, waiters: place } : lock));
  }

  get state(): Omit<LockState, 'path' | 'busy' | 'problem' | 'stale'> {
    const { lock, line, holders, loss } = this;
    return {
      lock: lock && (this.seen.find(({ id }) => id === lock.id) ?? lock.info),
      idleAt: this.idle.endsAt,
      requests: lock ? this.requests : [],
      holders,
      waiting: line !== undefined,
      place: line?.place,
      outside: line?.outside,
      reconnecting: line?.reconnecting ?? false,
      loss,
    };
  }

  /** @returns False if {@link holders} are in the way. */
  async acquire(takeOver?: LockOptions['takeOver']): Promise<boolean> {
    const { read } = this.owner;
    const result = await this.context.session.use((session) => session.lock(this.path, { read, takeOver }));
    if (result.acquired) {
      this.hold(result.lock);
      return true;
    }
    this.seen = result.holders;
    if (result.external)
      throw new Refusal('held-outside', `${holderOutside(result)} was holding it. Try again in a moment.`);
    if (this.seen.length === 0)
      throw new Refusal('others-waiting', 'Others were waiting for it. Try again in a moment.');
    return false;
  }

  /**
   * Ends these locks and no others, then locks. The user's own locks pass to this request, ahead of the line.
   * @returns False if someone else holds the path by then.
   */
  async takeOver(ids: string[], reason: string): Promise<boolean> {
    const { session, user } = this.context;
    const named = (lock: Lock): boolean => ids.includes(lock.id);
    if (this.seen.every((lock) => !named(lock) || lock.user === user)) {
      const { line } = this;
      if (!line && (await this.acquire())) return true;
      if (this.seen.every((lock) => named(lock) && lock.user === user) && (await this.acquireOwn())) return true;
    }
    await session.breakLocks(ids, reason);
    // A wait that is under way is served when it is first in line.
    return this.lock !== undefined || this.line !== undefined || this.acquire();
  }

  async requestRelease(holders: Lock[], message: string | undefined): Promise<boolean> {
    const ids = holders.map(({ id }) => id);
    if ((await this.context.session.requestRelease(ids, message)) > 0) return true;
    throw new Refusal('failed', 'That lock has ended, so your request was not sent.');
  }

  /** Resolves once the lock is held or the user has left the line. */
  async wait(): Promise<void> {
    const { path, context, owner } = this;
    const line: Line = { controller: new AbortController(), place: undefined, outside: undefined, reconnecting: false };
    const { signal } = line.controller;
    this.line = line;
    const update = (news: Partial<Line>): void => {
      const before = JSON.stringify(line);
      if (JSON.stringify(Object.assign(line, news)) !== before) owner.changed();
    };
    try {
      const lock = await waitInLine({
        ...{ session: context.session, tabs: context.tabs, path, read: owner.read, signal },
        holdsAnother: () => context.holdsAny(),
        onWait: ({ place = line.place, external, outside = [] }) =>
          update({ place, outside: external ? outside : undefined, reconnecting: false }),
        onOutage: () => update({ place: undefined, reconnecting: true }),
      });
      if (!signal.aborted) this.hold(lock);
      else if (lock !== this.lock) await lock.unlock();
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      if (this.line === line) this.leaveLine();
    }
  }

  leaveLine(): void {
    this.line?.controller.abort();
    this.line = undefined;
  }

  dismissRequests(): void {
    this.dismissedAt = Math.max(this.dismissedAt, ...this.requests.map(({ at }) => Date.parse(at) + SAME_REQUEST_MS));
    this.requests = [];
  }

  /** Leaves the line and unlocks at the user's wish. If the unlock fails, the session goes on trying. */
  async cancel(): Promise<void> {
    const { lock } = this;
    this.leaveLine();
    this.forget();
    await lock?.unlock().catch(() => undefined);
  }

  /** Unlocks for a reason that the user is told. If the unlock fails, the session goes on trying. */
  release(loss: Loss): void {
    this.lock?.unlock().catch(() => undefined);
    this.lose(loss);
  }

  /** The session is being closed, which releases the lock. */
  stop(): void {
    this.leaveLine();
    if (this.lock) this.lose({ reason: 'released' });
  }

  /** The lock has ended as the user meant it to, so there is no loss to report. */
  forget(): void {
    this.lock = this.lockId = this.loss = undefined;
    this.requests = [];
    this.idle.stop();
  }

  private async acquireOwn(): Promise<boolean> {
    return this.acquire('own').catch((error: unknown) => {
      // A service from before `takeOver` refuses the field. The caller then breaks the locks.
      if (hasCode(error, 'bad-request')) return false;
      throw error;
    });
  }

  private hold(lock: ClientLock): void {
    this.leaveLine();
    if (lock.id !== this.lockId) [this.requests, this.dismissedAt] = [[], 0];
    [this.lock, this.lockId, this.loss] = [lock, lock.id, undefined];
    lock.lost.addEventListener('abort', () => this.lock === lock && this.lose(lossOf(lock.lost.reason)));
    this.idle.start();
    this.owner.granted(lock);
  }

  private lose(loss: Loss): void {
    const { lockId } = this;
    this.forget();
    [this.lockId, this.loss] = [lockId, loss];
    this.owner.lost(loss);
    this.owner.changed();
  }

  /** The client may have noticed the end first, but without learning why or through whom. */
  private ended(loss: Loss): void {
    const vague = this.loss?.reason === 'unknown' || (this.loss?.reason === 'broken' && this.loss.by === undefined);
    if (this.lock || (vague && JSON.stringify(loss) !== JSON.stringify(this.loss))) this.lose(loss);
  }

  private hearEvent(event: LockEvent): void {
    if (this.lockId === undefined || event.lock?.id !== this.lockId) return;
    const { type, by, reason } = event;
    if (type === 'broken') this.ended({ reason: type, by, message: reason });
    if (type === 'expired' || (type === 'saved' && this.owner.read === false)) this.ended({ reason: type });
    if (type === 'release-requested') this.requested(event);
  }

  /** Events can be missed, so the heartbeat says the same things again. */
  private hearHeartbeat({ ended = [], requests = [] }: SessionState): void {
    for (const { id, reason, by, message } of ended) {
      if (id === this.lockId) this.ended(reason === 'broken' ? { reason, by: by ?? undefined, message } : { reason });
    }
    const lock = this.lock?.info;
    for (const { lockId, by, message, at } of requests) {
      if (lock?.id !== lockId) continue;
      const { paths, user } = lock;
      this.requested({ type: 'release-requested', at, paths, user, lock, by: by ?? undefined, message });
    }
  }

  /** Keeps each person's latest request. */
  private requested(request: LockEvent): void {
    const at = Date.parse(request.at);
    const earlier = this.requests.find(({ by }) => by === request.by);
    if (!this.lock || at <= this.dismissedAt || (earlier && at <= Date.parse(earlier.at))) return;
    this.requests = [...this.requests.filter((each) => each !== earlier), request];
    this.owner.changed();
  }
}

function holderOutside({ outside = [] }: Contention): string {
  const names = [...new Set(outside.map(({ application }) => application))].filter(Boolean);
  return names.length > 0 ? `Another application (${names.join(', ')})` : 'Another application';
}
