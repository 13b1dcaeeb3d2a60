import { rootOf } from '../../api/path-text.js';
import type { EntityState, Lock } from '../../api/types.js';
import { failedWith } from '../../database/database-error.js';
import type { LockSql } from '../../dialects/lease-sql.js';
import type { Transaction } from '../../database/transaction.js';
import type { Locking } from '../../entity/author.js';
import type { Work } from '../../entity/work.js';
import { itemAt } from '../../support/lists.js';
import type { Viewer } from '../../model/viewer.js';
import { alreadyHeld, type Claim, toLock, touches, type Waiter } from '../grant/claim.js';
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
import { requireUnentered, takeTurns } from './advisory-locks.js';
import { Batcher } from './batcher.js';
import { EventReceiver } from './events/event-receiver.js';
import { EventSender } from './events/event-sender.js';
import { GrantSteps } from './grant/grant-steps.js';
import { InstanceRegistry, RENEW_MS } from './events/instance-registry.js';
import { LeaseCount } from './grant/lease-count.js';
import { LeaseGranter } from './grant/lease-granter.js';
import { LeaseSaver } from './lease-saver.js';
import { LeaseTable } from './lease-table.js';
import { Line } from './line.js';
import { migrate } from './migrations.js';
import type { Notice } from './events/notice.js';
import { prune } from './prune.js';
import { Quota } from './grant/quota.js';
import { SessionStore } from './session-store.js';
import { digest, type Lease, rootDigests, toLeases } from './stored-form.js';

const REAP_MS = 400;
const SWEEP_WAITERS_MS = 1000;
const PRUNE_MS = 2000;
const SESSIONS_PER_READ = 128;

/** Each lock is a row in the service's own schema. The database is the only thing that instances share. */
export class LeaseStrategy implements Strategy {
  private readonly sql: LockSql;
  private readonly count: LeaseCount;
  private readonly line: Line;
  private readonly table: LeaseTable;
  private readonly sessions: SessionStore;
  private readonly registry: InstanceRegistry;
  private readonly granter: LeaseGranter;
  private readonly saver: LeaseSaver;
  private readonly sender: EventSender;
  private readonly receiver: EventReceiver;
  private readonly ofSessions = new Batcher(SESSIONS_PER_READ, (ids: string[]) => this.table.ofSessions(ids));
  private stops: (() => Promise<void>)[] = [];

  private constructor(private readonly context: StrategyContext) {
    const { database, store, events, limits, report } = context;
    const { lease, control } = database.dialect;
    this.sql = lease.locks;
    this.table = new LeaseTable(database, events);
    this.count = new LeaseCount(database, report);
    this.sessions = new SessionStore(database, limits.maxSessions);
    this.registry = new InstanceRegistry(database, store.model);
    const { id } = this.registry;
    this.line = new Line(database, id, report);
    this.saver = new LeaseSaver(context, this.table);
    const quota = new Quota('locks', limits.maxLocks, (query) => this.count.atMost(query, limits.maxLocks), control);
    this.granter = new LeaseGranter(context, this.table, new GrantSteps(context, id, this.saver), this.registry, quota);
    this.sender = new EventSender(database, id, report);
    this.receiver = new EventReceiver(database, id, (notice) => this.receive(notice), report);
  }

  static async start(context: StrategyContext, warn: (message: string) => void): Promise<LeaseStrategy> {
    const { database, events, limits, report } = context;
    await migrate(database, warn);
    const strategy = new LeaseStrategy(context);
    await strategy.registry.register();
    await strategy.receiver.start();
    events.subscribe((event, local, scopes) => {
      if (local)
        strategy.sender.publish(
          scopes ? { ...event, scopes } : event,
          event.type !== 'locked' && (event.lock?.waiters ?? 0) > 0,
        );
    });
    strategy.stops = [
      periodically(RENEW_MS, () => strategy.registry.renew(), report),
      periodically(REAP_MS, (stop) => strategy.table.reap(stop, report), report),
      periodically(SWEEP_WAITERS_MS, () => strategy.line.sweep(context.room), report),
      periodically(PRUNE_MS, () => prune(database, limits.retention * 1000, report), report),
    ];
    return strategy;
  }

  openSession(tokenHash: string, user: string, ttlSeconds: number): Promise<Session> {
    return this.sessions.open(tokenHash, user, ttlSeconds);
  }

  useSession(token: string, exact: boolean): Promise<Session> {
    return this.sessions.use(token, exact);
  }

  async closeSession(session: Session): Promise<void> {
    const noGrants = takeTurns(this.context.database.dialect.control, [{ paths: [], sessionId: session.id }]);
    await this.table.end(
      [this.sql.ofSessions([session.id])],
      { reason: 'released' },
      [noGrants],
      [this.sessions.close(session)],
    );
    this.context.room.wakeSession(session.id);
    this.sender.publish({ type: 'session-ended', sessionId: session.id }, false);
  }

  attempt(request: LockAttempt): Promise<Granted | Blocked> {
    return this.granter.attempt(request);
  }

  enqueue(request: LockAttempt): Promise<number> {
    return this.line.join(request);
  }

  keepPlace(waiter: Waiter): Promise<number> {
    return this.line.keepPlace(waiter);
  }

  dequeue(request: Claim): Promise<void> {
    return this.line.leave(request);
  }

  async implicitly<Value>(
    claim: Claim,
    viewer: Viewer,
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value | Blocked> {
    const { database, store } = this.context;
    return database.transact('write', async (transaction): Promise<Value | Blocked> => {
      let outlived: Lease[] = [];
      if (claim.paths.length > 0) {
        transaction.defer(takeTurns(database.dialect.control, [{ paths: claim.paths, sessionId: '' }]));
        const unentered = requireUnentered(transaction, database.dialect.control, claim.paths);
        // A live lease is the better explanation.
        unentered.catch(() => undefined);
        const verdict = await this.table.judge(transaction, claim, false);
        const { decision } = verdict;
        if (decision.kind === 'same') throw alreadyHeld(toLock(decision.lock, verdict.line));
        if (decision.kind === 'blocked') {
          const holders = await this.table.describeHolders(transaction, decision.holders, verdict);
          return { kind: 'blocked', holders, external: false, holdsOthers: false };
        }
        await unentered;
        outlived = verdict.overdue;
      }
      const publishEndings = this.table.endIn(transaction, outlived, { reason: 'expired' });
      transaction.beforeHookQueries = database.dialect.control.writeAs('', true);
      const beforeWrites = (): void => transaction.defer(...database.dialect.control.writeAs('', false));
      const value = await write(
        store.work(transaction, viewer),
        this.table.lockingFor(transaction, claim, beforeWrites),
      );
      await publishEndings();
      return value;
    });
  }

  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]> {
    return this.saver.save(session, lockId, save, keepLock);
  }

  end(lockId: string, ending: Ending): Promise<boolean> {
    return this.saver.inTurn(lockId, async () => {
      const { found, ended } = await this.table.end([this.sql.byId(lockId)], ending);
      return ended === 1 && found.every((lease) => lease.live);
    });
  }

  async lock(lockId: string): Promise<Lock | undefined> {
    return (await this.table.find(this.sql.byId(lockId)))[0];
  }

  async locksOn(paths: string[], transaction?: Transaction): Promise<() => Promise<Lock[]>> {
    const statement = this.sql.near(rootDigests(paths));
    const leases = toLeases(await (transaction?.execute(statement) ?? this.context.database.query(statement)));
    return () => this.table.describe(leases.filter((lease) => lease.live && touches(lease, paths)));
  }

  async locksOf(session: Session): Promise<Lock[]> {
    return (await this.ofSessions.add(session.id)) ?? itemAt(await this.table.ofSessions([session.id]), 0);
  }

  async list(filter: LockFilter): Promise<{ lock: Lock; cursor: number }[]> {
    const live: Lease[] = [];
    for (let after: number | undefined = filter.after; after !== undefined && live.length < filter.limit;) {
      const page: Lease[] = await this.page({ ...filter, after });
      live.push(...page.filter((lease) => lease.live));
      after = page[filter.limit - 1]?.fence;
    }
    const locks = await this.table.describe(live.slice(0, filter.limit));
    return locks.map((lock) => ({ lock, cursor: lock.fence ?? 0 }));
  }

  async usage(): Promise<Usage> {
    const pools = { work: this.context.database.pool.use };
    return { held: await this.count.lately().catch(() => NaN), pools };
  }

  /** Leases stay: they last until their sessions expire. */
  async close(): Promise<void> {
    await Promise.all(this.stops.map((stop) => stop()));
    await Promise.all([this.receiver.close(), this.sender.close()]);
    await this.registry.leave().catch(this.context.report);
  }

  private async page({ user, path, after, limit }: LockFilter): Promise<Lease[]> {
    const root = path === undefined ? undefined : digest(rootOf(path));
    try {
      return toLeases(await this.context.database.query(this.sql.page(after, limit, user, root)));
    } catch (error) {
      // Nobody has a name that the database's encoding lacks.
      if (user !== undefined && failedWith(error, 'invalid')) return [];
      throw error;
    }
  }

  private receive(notice: Notice): void {
    if (notice.type === 'session-ended') return this.context.room.wakeSession(notice.sessionId);
    const { scopes, ...event } = notice;
    this.context.events.deliver(event, false, scopes);
  }
}
