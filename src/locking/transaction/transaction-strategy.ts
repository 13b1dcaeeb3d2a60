import type { EntityState, Lock } from '../../api/types.js';
import type { Database } from '../../database/database.js';
import type { Locking } from '../../entity/author.js';
import type { Work } from '../../entity/work.js';
import { parsePath } from '../../model/path.js';
import type { Viewer } from '../../model/viewer.js';
import { alreadyHeld, type Claim, touches, type Waiter } from '../grant/claim.js';
import { periodically } from '../../support/periodically.js';
import type { Save } from '../save/save.js';
import type { Session } from '../session.js';
import type {
  Blocked,
  Ending,
  Granted,
  LockAttempt,
  LockFilter,
  Strategy,
  StrategyContext,
  Usage,
} from '../strategy.js';
import { within } from '../../support/within.js';
import { LockTable } from './lock-table.js';
import { Reaper } from './reaper.js';
import { SessionTable } from './session-table.js';
import { TransactionGranter } from './transaction-granter.js';
import { TransactionSaver } from './transaction-saver.js';

const REAP_MS = 200;
const SWEEP_SESSIONS_MS = 10_000;
/** At shutdown. Closing the connections releases the rest. */
const RELEASE_WITHIN_MS = 2000;

/** Each lock is an open transaction that holds a row lock on every row. The record of who holds what is in memory. */
export class TransactionStrategy implements Strategy {
  private readonly sessions: SessionTable;
  private readonly table: LockTable;
  private readonly granter: TransactionGranter;
  private readonly saver: TransactionSaver;
  /** A pool apart, so that held locks never starve display mode. */
  private readonly held: Database;
  private readonly stops: (() => Promise<void>)[];

  constructor(private readonly context: StrategyContext) {
    const { database, room, events, limits, report } = context;
    this.sessions = new SessionTable(limits.maxSessions);
    this.held = database.withPool(limits.maxLocks);
    this.table = new LockTable(room, events, database.timeouts.reply);
    this.granter = new TransactionGranter(context, this.table, this.held);
    this.saver = new TransactionSaver(this.table, events);
    const reaper = new Reaper(this.table, database.timeouts.reply, report);
    this.stops = [
      periodically(REAP_MS, () => reaper.run(), report),
      periodically(SWEEP_SESSIONS_MS, () => this.sessions.sweep(), report),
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
    const released = this.table.index.ofSession(session.id).map((lock) => this.end(lock.id, { reason: 'released' }));
    session.expiresAt = Date.now();
    session.deadline = -Infinity;
    this.context.room.wakeSession(session.id);
    await Promise.all(released);
  }

  attempt(request: LockAttempt): Promise<Granted | Blocked> {
    return this.granter.attempt(request);
  }

  /** The waiting room is the only queue. */
  async enqueue(): Promise<undefined> {}

  keepPlace(waiter: Waiter): Promise<number> {
    return Promise.resolve(this.context.room.placeOf(waiter));
  }

  async dequeue(): Promise<void> {}

  async implicitly<Value>(
    claim: Claim,
    viewer: Viewer,
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value | Blocked> {
    const { database, store } = this.context;
    const { table } = this;
    await table.endLapsed(table.index.near(claim.paths));
    const decision = table.decide(claim);
    if (decision.kind === 'same') throw alreadyHeld(table.describe(decision.lock));
    if (decision.kind === 'blocked') return table.blocked(decision.holders, false);
    const paths = claim.paths.map((path) => parsePath(store.model, path));
    return database.transact('write', (transaction) => {
      if (paths.length > 0) transaction.defer(...database.dialect.control.announce(paths, 'exclusive'));
      return write(store.work(transaction, viewer), table.lockingFor(claim));
    });
  }

  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]> {
    return this.saver.save(session, lockId, save, keepLock);
  }

  end(lockId: string, ending: Ending): Promise<boolean> {
    return this.table.end(lockId, ending);
  }

  lock(lockId: string): Promise<Lock | undefined> {
    const lock = this.table.index.get(lockId);
    return Promise.resolve(lock?.live ? this.table.describe(lock) : undefined);
  }

  locksOn(paths: string[]): Promise<() => Promise<Lock[]>> {
    const locks = this.table.describeLive(this.table.index.near(paths).filter((lock) => touches(lock, paths)));
    return Promise.resolve(() => Promise.resolve(locks));
  }

  locksOf(session: Session): Promise<Lock[]> {
    return Promise.resolve(this.table.describeLive(this.table.index.ofSession(session.id)));
  }

  list({ user, path, after, limit }: LockFilter): Promise<{ lock: Lock; cursor: number }[]> {
    const { index } = this.table;
    const found = (path === undefined ? index.all() : index.near([path])).filter(
      (lock) => lock.live && lock.cursor > after && (user ?? lock.user) === lock.user,
    );
    const page = found.sort((a, b) => a.cursor - b.cursor).slice(0, limit);
    return Promise.resolve(page.map((lock) => ({ lock: this.table.describe(lock), cursor: lock.cursor })));
  }

  usage(): Promise<Usage> {
    return Promise.resolve({
      held: this.table.index.all().filter((lock) => lock.live).length,
      pools: { work: this.context.database.pool.use, held: this.held.pool.use },
    });
  }

  async close(): Promise<void> {
    await Promise.all(this.stops.map((stop) => stop()));
    const released = Promise.all(this.table.index.all().map((lock) => this.end(lock.id, { reason: 'released' })));
    await within<unknown>(RELEASE_WITHIN_MS, released, undefined);
    await this.held.close();
  }
}
