import type { EntityState, Lock, LostReason } from '../../api/types.js';
import { failedWith } from '../../dialects/database-error.js';
import type { Database } from '../../dialects/database.js';
import type { Author } from '../../entity/entity-store.js';
import type { Work } from '../../entity/scope.js';
import { parsePath } from '../../model/path.js';
import {
  alreadyHeld,
  atCapacity,
  type Claim,
  decide,
  lockLost,
  type LockRecord,
  notHolder,
  toLock,
  touches,
  type Waiter,
} from '../claim.js';
import { ConcurrencyManager } from '../../api/concurrency-manager.js';
import { Recent } from '../recent.js';
import { repeat } from '../repeat.js';
import { RootIndex } from '../root-index.js';
import type { Save, Written } from '../save.js';
import { type Session, sessionExpired } from '../session.js';
import {
  type Blocked,
  blockedOutside,
  type Ending,
  type Granted,
  type LockAttempt,
  type LockFilter,
  type Strategy,
  type StrategyContext,
  type Usage,
} from '../strategy.js';
import { HeldLock } from './held-lock.js';
import { isLive, SessionTable } from './session-table.js';

const REAP_MS = 200;
const SWEEP_SESSIONS_MS = 10_000;
const REMEMBERED_ENDINGS = 20_000;
const DEADLOCK_ATTEMPTS = 3;

/** Each lock is an open transaction that holds a row lock on every row. The record of who holds what is in memory. */
export class TransactionStrategy implements Strategy {
  private readonly sessions: SessionTable;
  private readonly locks = new RootIndex<HeldLock>();
  private readonly endings = new Recent<LostReason>(REMEMBERED_ENDINGS);
  /** Orders all that happens to one lock: a double click saves once, and the reaper never interrupts a commit. */
  private readonly gate = new ConcurrencyManager<string>();
  /** Locks that the reaper has a task under way for. */
  private readonly tended = new Set<HeldLock>();
  /** A pool apart, so that held locks never starve display mode. */
  private readonly held: Database;
  private readonly stops: (() => Promise<void>)[];
  private granting = 0;
  private grants = 0;

  constructor(private readonly context: StrategyContext) {
    this.sessions = new SessionTable(context.limits.maxSessions);
    this.held = context.database.withPool(context.limits.maxLocks);
    this.stops = [
      repeat(REAP_MS, () => this.reap(), context.report),
      repeat(SWEEP_SESSIONS_MS, () => this.sessions.sweep(), context.report),
    ];
  }

  openSession(tokenHash: string, user: string, ttlSeconds: number): Promise<Session> {
    return Promise.resolve(this.sessions.open(tokenHash, user, ttlSeconds));
  }

  useSession(token: string): Promise<Session> {
    return Promise.resolve(this.sessions.use(token));
  }

  async closeSession(session: Session): Promise<void> {
    // Queued first, so that the reaper cannot take these locks for expired.
    const released = this.locks.ofSession(session.id).map((lock) => this.end(lock.id, { reason: 'released' }));
    session.expiresAt = Date.now();
    this.context.room.wakeSession(session.id);
    await Promise.all(released);
  }

  async attempt(request: LockAttempt): Promise<Granted | Blocked> {
    const near = await this.liveLocksNear(request.paths);
    if (!isLive(request.session)) throw sessionExpired();
    const own = this.locks.ofSession(request.sessionId).filter((lock) => lock.live).length;
    const decision = decide(request, near, this.waitersNear(request.paths));
    if (decision.kind === 'blocked') return this.blocked(decision.holders, own > 0);
    try {
      if (decision.kind === 'same')
        return (await this.repeat(request, decision.lock.id)) ?? (await this.attempt(request));
      const { maxLocks, maxLocksPerSession } = this.context.limits;
      if (own >= maxLocksPerSession) throw atCapacity('locks for one session', maxLocksPerSession);
      if (this.full) await this.endOverdue(this.locks.all());
      if (this.full) throw atCapacity('locks', maxLocks);
      return await this.grant(request);
    } catch (error) {
      if (failedWith(error, 'busy', 'deadlock')) return blockedOutside(own > 0);
      throw error;
    }
  }

  /** The waiting room is the only queue. */
  async enqueue(): Promise<void> {}

  async dequeue(): Promise<void> {}

  async implicitly<Value>(
    claim: Claim,
    write: (work: Work, author: Omit<Author, 'user'>) => Promise<Value>,
  ): Promise<Value | Blocked> {
    const { database, store, model } = this.context;
    const decision = decide(claim, await this.liveLocksNear(claim.paths), this.waitersNear(claim.paths));
    if (decision.kind === 'same') throw alreadyHeld(this.describe(decision.lock));
    if (decision.kind === 'blocked') return this.blocked(decision.holders, false);
    const paths = claim.paths.map((path) => parsePath(model, path));
    return database.transact('write', (transaction) => {
      if (paths.length > 0) transaction.defer(...database.dialect.control.announce(paths, 'exclusive'));
      return write(store.work(transaction), {});
    });
  }

  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]> {
    return this.gate.run(lockId, async () => {
      const lock = await this.current(lockId);
      if (!lock) throw lockLost(this.endings.get(lockId) ?? 'unknown');
      if (lock.session !== session) throw notHolder();
      const written = await this.commit(lock, save);
      this.context.events.about(this.describe(lock), { type: 'saved', paths: save.paths });
      if (keepLock && written.paths.length > 0) await this.keep(lock, written);
      else await this.finish(lock, { reason: 'saved' });
      return written.entities;
    });
  }

  end(lockId: string, ending: Ending): Promise<boolean> {
    const wasLive = this.locks.get(lockId)?.live;
    return this.gate.run(lockId, async () => {
      const lock = this.locks.get(lockId);
      if (lock) await this.finish(lock, wasLive ? ending : { reason: 'expired' });
      return lock !== undefined && wasLive === true;
    });
  }

  lock(lockId: string): Promise<Lock | undefined> {
    const lock = this.locks.get(lockId);
    return Promise.resolve(lock?.live ? this.describe(lock) : undefined);
  }

  locksOn(paths: string[]): Promise<() => Promise<Lock[]>> {
    const locks = this.describeLive(this.locks.near(paths).filter((lock) => touches(lock, paths)));
    return Promise.resolve(() => Promise.resolve(locks));
  }

  locksOf(session: Session): Promise<Lock[]> {
    return Promise.resolve(this.describeLive(this.locks.ofSession(session.id)));
  }

  list({ user, path, after, limit }: LockFilter): Promise<{ lock: Lock; cursor: number }[]> {
    const found = (path === undefined ? this.locks.all() : this.locks.near([path])).filter(
      (lock) => lock.live && lock.cursor > after && (user ?? lock.user) === lock.user,
    );
    const page = found.sort((a, b) => a.cursor - b.cursor).slice(0, limit);
    return Promise.resolve(page.map((lock) => ({ lock: this.describe(lock), cursor: lock.cursor })));
  }

  usage(): Promise<Usage> {
    return Promise.resolve({
      held: this.locks.all().filter((lock) => lock.live).length,
      pools: { work: this.context.database.pool.use, held: this.held.pool.use },
    });
  }

  async close(): Promise<void> {
    await Promise.all(this.stops.map((stop) => stop()));
    await Promise.all(this.locks.all().map((lock) => this.end(lock.id, { reason: 'released' })));
    await this.held.close();
  }

  private waitersNear(paths: string[]): Waiter[] {
    return this.context.room.near(paths);
  }

  private describe(lock: LockRecord): Lock {
    return toLock(lock, this.waitersNear(lock.paths));
  }

  private describeLive(locks: HeldLock[]): Lock[] {
    return locks
      .filter((lock) => lock.live)
      .sort((a, b) => a.cursor - b.cursor)
      .map((lock) => this.describe(lock));
  }

  private blocked(holders: LockRecord[], holdsOthers: boolean): Blocked {
    return { kind: 'blocked', holders: holders.map((lock) => this.describe(lock)), external: false, holdsOthers };
  }

  private get full(): boolean {
    return this.locks.size + this.granting >= this.context.limits.maxLocks;
  }

  /** They cannot be passed over: their transactions still hold rows and a connection. */
  private async endOverdue(locks: HeldLock[]): Promise<void> {
    await Promise.all(locks.filter((lock) => !lock.live).map((lock) => this.end(lock.id, { reason: 'expired' })));
  }

  private async liveLocksNear(paths: string[]): Promise<HeldLock[]> {
    await this.endOverdue(this.locks.near(paths));
    return this.locks.near(paths);
  }

  private async grant(request: LockAttempt): Promise<Granted> {
    const { store, limits } = this.context;
    this.granting++;
    let lock: HeldLock | undefined;
    try {
      lock = new HeldLock(request, await this.held.begin('write'), this.held, store, limits.maxHold * 1000);
      const entities = (await lock.lockRows()).map((row) => row.toState());
      if (!isLive(request.session)) throw sessionExpired();
      lock.versions = entities.map((entity) => entity.version);
      lock.acquiredAt = Date.now();
      lock.cursor = ++this.grants;
      this.locks.add(lock);
      return { kind: 'granted', lock: this.describe(lock), entities, created: true };
    } catch (error) {
      await lock?.unlock();
      throw error;
    } finally {
      this.granting--;
    }
  }

  /** Hands the holder its entities again. Undefined if the lock ended meanwhile. */
  private repeat(request: LockAttempt, lockId: string): Promise<Granted | undefined> {
    return this.gate.run(lockId, async () => {
      const lock = await this.current(lockId);
      if (lock?.paths.length !== request.paths.length) return undefined;
      lock.transaction.savepoint();
      try {
        const entities = (await lock.lockRows(request.targets)).map((row) => row.toState());
        lock.versions = lock.paths.map((path) => entities[request.paths.indexOf(path)]?.version ?? '');
        return { kind: 'granted', lock: this.describe(lock), entities, created: false };
      } catch (error) {
        if (await this.recover(lock)) throw error;
        return undefined;
      }
    });
  }

  // The methods below run inside the lock's gate.

  /** The lock, unless it is overdue or has lost its connection: then it is ended. */
  private async current(lockId: string): Promise<HeldLock | undefined> {
    const lock = this.locks.get(lockId);
    if (!lock || (lock.live && !lock.transaction.lost)) return lock;
    await this.finish(lock, { reason: lock.live ? 'connection-lost' : 'expired' });
    return undefined;
  }

  private async commit(lock: HeldLock, save: Save): Promise<Written> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await lock.commit(save);
      } catch (error) {
        if (failedWith(error, 'outcome-unknown')) await this.finish(lock, { reason: 'unknown' });
        else if (!(await this.recover(lock))) throw lockLost('connection-lost');
        if (!failedWith(error, 'deadlock') || attempt === DEADLOCK_ATTEMPTS) throw error;
      }
    }
  }

  /** Takes back a refused request and keeps the lock. False if the connection is lost. */
  private async recover(lock: HeldLock): Promise<boolean> {
    await lock.undo();
    await lock.regain(false);
    if (!lock.transaction.lost) return true;
    await this.finish(lock, { reason: 'connection-lost' });
    return false;
  }

  private async keep(lock: HeldLock, { paths, versions }: Written): Promise<void> {
    const before = lock.paths;
    this.locks.delete(lock);
    lock.paths = paths;
    this.locks.add(lock);
    if (paths.length < before.length) this.context.room.wakeFirst(before);
    await lock.renew(paths, versions).catch(() => this.finish(lock, { reason: 'connection-lost' }));
  }

  private async finish(lock: HeldLock, ending: Ending): Promise<void> {
    await lock.unlock();
    this.locks.delete(lock);
    this.endings.set(lock.id, ending.reason);
    this.context.events.ended(this.describe(lock), ending);
  }

  /** Stands in for destructors. Each lock is tended on its own, so that one silent connection delays no other. */
  private reap(): void {
    const { timeouts } = this.held;
    const probeMs = Math.min(1000, timeouts.reply / 4);
    for (const lock of this.locks.all()) {
      const due = !lock.live || lock.transaction.lost || !lock.holdsRows || Date.now() - lock.probedAt >= probeMs;
      if (!due || this.tended.has(lock)) continue;
      this.tended.add(lock);
      this.gate
        .run(lock.id, async () => {
          if (!(await this.current(lock.id))) return;
          lock.probedAt = Date.now();
          await (lock.holdsRows ? lock.transaction.probe() : lock.regain(false));
          await this.current(lock.id);
        })
        .catch(this.context.report)
        .finally(() => this.tended.delete(lock));
    }
  }
}
