import type { EntityLockError } from '../../api/error.js';
import { rootOf } from '../../api/path-text.js';
import type { Lock, LostReason } from '../../api/types.js';
import type { Database } from '../../database/database.js';
import type { Query, Result, Statement } from '../../database/statement.js';
import type { LeaseSql } from '../../dialects/lease-sql.js';
import type { Transaction } from '../../database/transaction.js';
import { decodeRows } from '../../database/decode-rows.js';
import type { Locking } from '../../entity/author.js';
import {
  type Claim,
  decide,
  type Decision,
  lockLost,
  type LockRecord,
  notHolder,
  requireUnheld,
  rootsOf,
  toLock,
  touches,
  type Waiter,
  type WaiterGroup,
} from '../grant/claim.js';
import type { EventHub } from '../event-hub.js';
import { sessionExpired } from '../session.js';
import type { Ending } from '../strategy.js';
import { concernsOneStatement } from './failures.js';
import type { NoteStore } from './note-store.js';
import { digest, type Lease, rootDigests, toLeases, toLine, toWaiters } from './stored-form.js';

const KEYS_PER_STATEMENT = 1024;
const REAPED_AT_ONCE = 200;
/** How many of the waiters ahead of a claim are read at first. One that holds it up is nearly always among them. */
const HEAD_OF_LINE = 8;
const ALL_WAITERS = 2 ** 31 - 1;

/** What the leases and waiters on its roots mean for a claim. */
export interface Verdict {
  claim: Claim;
  decision: Decision;
  /** The expired leases that are in the claim's way. Whoever takes their place ends them in the same transaction. */
  overdue: Lease[];
  /** The live leases on its roots, and some of the waiters who are ahead of it. */
  live: Lease[];
  ahead: Waiter[];
  line: WaiterGroup[];
}

/** Runs a statement for each share of a list that may be too long for one. */
function inShares(query: Query, keys: string[], build: (share: string[]) => Statement): Promise<Result[]> {
  const reads: Promise<Result>[] = [];
  for (let at = 0; at < keys.length; at += KEYS_PER_STATEMENT)
    reads.push(query(build(keys.slice(at, at + KEYS_PER_STATEMENT))));
  return Promise.all(reads);
}

const queryIn =
  (transaction: Transaction): Query =>
  (statement) =>
    transaction.execute(statement);

/** Reads, describes, amends and ends leases. */
export class LeaseTable {
  private readonly sql: LeaseSql;

  constructor(
    private readonly database: Database,
    private readonly events: EventHub,
    private readonly notes: NoteStore,
  ) {
    this.sql = database.dialect.lease;
  }

  /**
   * The leases that a statement finds, oldest first. This is the one place that decides that a lease has expired.
   *
   * A session that looks expired may have a heartbeat that began in time and is still committing. So its leases count
   * as live unless the session is still expired once no heartbeat holds its row. No later heartbeat can then succeed.
   * @param transaction Of the kind `write`. Without one, the statements run in transactions of their own.
   */
  async read(statement: Statement, transaction?: Transaction): Promise<Lease[]> {
    const found = await (transaction?.execute(statement) ?? this.database.query(statement));
    return this.confirm(toLeases(found), transaction);
  }

  /** The second half of {@link read}, for leases that were read in a transaction that cannot lock. */
  async confirm(leases: Lease[], transaction?: Transaction): Promise<Lease[]> {
    const doubtful = leases.filter(({ live, withinHold }) => withinHold && !live);
    if (doubtful.length === 0) return leases;
    const expiries = await this.liveSessions([...new Set(doubtful.map(({ sessionId }) => sessionId))], transaction);
    for (const lease of doubtful) {
      const expiresAt = expiries.get(lease.sessionId);
      if (expiresAt !== undefined) Object.assign(lease, { live: true, expiresAt: Math.min(expiresAt, lease.endsAt) });
    }
    return leases;
  }

  /** The expiries of those sessions that are live. The others are over for good. */
  async liveSessions(ids: string[], transaction?: Transaction): Promise<Map<string, number>> {
    const query: Query = (statement) => transaction?.execute(statement) ?? this.database.write(statement);
    const results = await inShares(query, ids, (share) => this.sql.sessions.confirm(share));
    const rows = decodeRows(results, { id: 'text', expiresAt: 'number?' });
    return new Map(rows.flatMap(({ id, expiresAt }) => (expiresAt === null ? [] : [[id, expiresAt]])));
  }

  /**
   * The caller must have its turn on the claim's roots, or two grants could both find them free.
   * @param queued The claim has joined the line.
   */
  async judge(transaction: Transaction, claim: Claim, queued = false): Promise<Verdict> {
    const { locks, waiters } = this.sql;
    const roots = rootDigests(claim.paths);
    const [leases, others, head] = await Promise.all([
      this.read(locks.near(roots), transaction),
      transaction.execute(waiters.line(roots, claim.id)),
      transaction.execute(waiters.ahead(roots, claim.id, HEAD_OF_LINE)),
    ]);
    const live = leases.filter((lease) => lease.live);
    const line = queued ? [...toLine(others), claim] : toLine(others);
    let ahead = toWaiters(head);
    let decision = decide(claim, live, ahead, line);
    if (decision.kind === 'free' && head.rows.length === HEAD_OF_LINE) {
      ahead = toWaiters(await transaction.execute(waiters.ahead(roots, claim.id, ALL_WAITERS)));
      decision = decide(claim, live, ahead, line);
    }
    const overdue = leases.filter((lease) => !lease.live && touches(lease, claim.paths));
    return { claim, decision, overdue, live, ahead, line };
  }

  /** The save has locked the rows that it asks about, so a grant on them has either committed or will fail. */
  lockingFor(transaction: Transaction, writer: Claim, beforeWrites: () => void): Locking {
    return {
      beforeWrites,
      lockOthers: async (find) => {
        const paths = await find(true);
        const query = queryIn(transaction);
        const found = await inShares(query, rootDigests(paths), (roots) => this.sql.locks.near(roots));
        const near = await this.confirm(toLeases(...found), transaction);
        const others = near.filter(({ id, live }) => live && id !== writer.id);
        requireUnheld(writer, paths, await this.describe(others, query));
      },
    };
  }

  /** The live ones of those that a statement finds. */
  async find(statement: Statement): Promise<Lock[]> {
    return this.describe((await this.read(statement)).filter((lease) => lease.live));
  }

  /** Counts each lock's waiters. Inside a transaction, pass its own `query`: the pool may have no second connection. */
  async describe(leases: LockRecord[], query = this.database.query): Promise<Lock[]> {
    const paths = leases.flatMap((lease) => lease.paths);
    const line = toLine(...(await inShares(query, rootDigests(paths), (roots) => this.sql.waiters.line(roots, ''))));
    return leases.map((lease) => toLock(lease, line));
  }

  /** The same, with no statement unless a holder has further roots than the claim. */
  async describeHolders(transaction: Transaction, holders: LockRecord[], { claim, line }: Verdict): Promise<Lock[]> {
    const read = rootsOf(claim.paths);
    const known = holders.every(({ paths }) => paths.every((path) => read.includes(rootOf(path))));
    return known ? holders.map((lease) => toLock(lease, line)) : this.describe(holders, queryIn(transaction));
  }

  /** Who waits on a lease's roots. */
  lineFor(transaction: Transaction, { paths }: LockRecord): Promise<Result> {
    return transaction.execute(this.sql.waiters.line(rootDigests(paths), ''));
  }

  /**
   * Stores a lease's new paths and versions. The result counts 1 if the lease was still live and as it was read.
   * Otherwise the caller must not commit a dropped path, because another instance may have changed the lease.
   */
  amend(transaction: Transaction, lease: LockRecord, paths: string[], versions: string[]): Promise<Result> {
    const { locks } = this.sql;
    const amended = transaction.execute(
      locks.amend(lease.id, JSON.stringify(paths), JSON.stringify(versions), JSON.stringify(lease.versions)),
    );
    for (const path of lease.paths.filter((each) => !paths.includes(each)))
      void transaction.execute(locks.dropPath(digest(rootOf(path)), lease.id, digest(path)));
    return amended;
  }

  /**
   * Queues the end of leases in the caller's transaction.
   * @returns A function to call after the commit. It publishes those that this transaction ended, and counts them.
   */
  endIn(transaction: Transaction, leases: Lease[], ending: Ending): () => Promise<number> {
    if (leases.length === 0) return () => Promise.resolve(0);
    // One order for all, so that two reapers do not deadlock.
    const ends = leases
      .toSorted((a, b) => a.fence - b.fence)
      .map((lease) => {
        const own: Ending = lease.live ? ending : { reason: 'expired' };
        const ended = transaction.execute(this.sql.locks.end(lease.id, rootDigests(lease.paths), own.reason));
        transaction.defer(...this.notes.onEnd(lease, own));
        return { lease, own, ended, waiting: this.lineFor(transaction, lease) };
      });
    return async () => {
      let count = 0;
      for (const { lease, own, ended, waiting } of ends) {
        if ((await ended).rows.length === 0) continue;
        this.events.ended(toLock(lease, toLine(await waiting)), own);
        count++;
      }
      return count;
    };
  }

  /**
   * Ends the leases that a statement finds, in one transaction with the statements `before` and `after`.
   * @returns Whether it has ended a lease that was live.
   */
  end(find: Statement, ending: Ending, before: Statement[] = [], after: Statement[] = []): Promise<boolean> {
    return this.database.transact('write', async (transaction) => {
      transaction.defer(...before);
      const found = await this.read(find, transaction);
      const publishEndings = this.endIn(transaction, found, ending);
      transaction.defer(...after);
      await transaction.commit();
      return (await publishEndings()) > 0 && found.some((lease) => lease.live);
    });
  }

  /** Ends the expired leases. One that cannot be ended, as when a transaction holds its row, holds up no other. */
  async reap(stop: AbortSignal, report: (error: unknown) => void): Promise<void> {
    const { locks } = this.sql;
    const overdue = [locks.pastHold(REAPED_AT_ONCE), locks.ofExpiredSessions(REAPED_AT_ONCE)];
    for (let ended = REAPED_AT_ONCE; ended >= REAPED_AT_ONCE && !stop.aborted;) {
      const leases = toLeases(...(await this.database.run('read', overdue)));
      if (leases.length === 0) return;
      ended = await this.endExpired(leases).catch(async (error: unknown) => {
        if (!concernsOneStatement(error)) throw error;
        for (const lease of leases) {
          if (stop.aborted) break;
          await this.endExpired([lease]).catch((own: unknown) => {
            if (!concernsOneStatement(own)) throw own;
            report(own);
          });
        }
        return 0;
      });
    }
  }

  /** Why the session cannot save under this lease, if it cannot. */
  async whyLost(sessionId: string, lockId: string): Promise<EntityLockError | undefined> {
    const [lease] = await this.read(this.sql.locks.byId(lockId));
    if ((await this.liveSessions([sessionId])).size === 0) return sessionExpired();
    if (lease?.live) return lease.sessionId === sessionId ? undefined : notHolder();
    if (lease) return lockLost('expired');
    const [ended] = decodeRows(await this.database.query(this.sql.locks.whyEnded(lockId)), { reason: 'text' });
    return lockLost((ended?.reason as LostReason | undefined) ?? 'unknown');
  }

  private endExpired(overdue: Lease[]): Promise<number> {
    return this.database.transact('write', async (transaction) => {
      const expired = (await this.confirm(overdue, transaction)).filter((lease) => !lease.live);
      const publishEndings = this.endIn(transaction, expired, { reason: 'expired' });
      await transaction.commit();
      return publishEndings();
    });
  }
}
