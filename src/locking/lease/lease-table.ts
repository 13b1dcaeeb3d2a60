import { rootOf } from '../../api/path-text.js';
import type { Lock, LostReason } from '../../api/types.js';
import type { Database } from '../../database/database.js';
import type { Query, Result, Statement } from '../../database/statement.js';
import type { LeaseSql } from '../../dialects/lease-sql.js';
import type { Transaction } from '../../database/transaction.js';
import type { Locking } from '../../entity/author.js';
import { groupBy } from '../../support/lists.js';
import {
  type Claim,
  decide,
  type Decision,
  type LockRecord,
  requireUnheld,
  rootsOf,
  toLock,
  touches,
  type Waiting,
} from '../grant/claim.js';
import type { EventHub } from '../event-hub.js';
import type { Ending } from '../strategy.js';
import { concernsOneStatement } from './failures.js';
import { digest, type Lease, rootDigests, toLeases, toLine, toWaiters } from './stored-form.js';

const ROOTS_PER_STATEMENT = 1024;
const REAPED_AT_ONCE = 200;
/** How many of the waiters ahead of a claim are read at first. One that holds it up is nearly always among them. */
const HEAD_OF_LINE = 8;
const ALL_WAITERS = 2 ** 31 - 1;

/** What the leases and waiters on its roots mean for a claim. */
export interface Verdict {
  claim: Claim;
  decision: Decision;
  /** End these with the grant, not just pass them over: a heartbeat that is still committing could revive one. */
  overdue: Lease[];
  line: Waiting[];
}

/** Runs a statement for each share of these paths' roots. */
function byRoots(query: Query, paths: string[], build: (roots: string[]) => Statement): Promise<Result[]> {
  const roots = rootDigests(paths);
  const reads: Promise<Result>[] = [];
  while (roots.length > 0) reads.push(query(build(roots.splice(0, ROOTS_PER_STATEMENT))));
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
  ) {
    this.sql = database.dialect.lease;
  }

  /** Call it in the claim's turn. @param queued The claim is in the line. */
  async judge(transaction: Transaction, claim: Claim, queued: boolean): Promise<Verdict> {
    const { locks, waiters } = this.sql;
    const roots = rootDigests(claim.paths);
    const [near, others, head] = await Promise.all([
      transaction.execute(locks.near(roots)),
      transaction.execute(waiters.line(roots, claim.id)),
      transaction.execute(waiters.ahead(roots, claim.id, HEAD_OF_LINE)),
    ]);
    const leases = toLeases(near);
    const live = leases.filter((lease) => lease.live);
    const line = queued ? [...toLine(others), claim] : toLine(others);
    let decision = decide(claim, live, toWaiters(head), line);
    if (decision.kind === 'free' && head.rows.length === HEAD_OF_LINE) {
      const ahead = await transaction.execute(waiters.ahead(roots, claim.id, ALL_WAITERS));
      decision = decide(claim, live, toWaiters(ahead), line);
    }
    return { claim, decision, overdue: leases.filter((lease) => !lease.live && touches(lease, claim.paths)), line };
  }

  /** The save has locked the rows that it asks about, so a grant on them has either committed or will fail. */
  lockingFor(transaction: Transaction, writer: Claim, beforeWrites: () => void): Locking {
    return {
      leases: true,
      beforeWrites,
      requireUnheld: async (paths) => {
        const query = queryIn(transaction);
        const near = toLeases(...(await byRoots(query, paths, (roots) => this.sql.locks.near(roots))));
        const others = near.filter(({ id, live }) => live && id !== writer.id);
        requireUnheld(writer, paths, await this.describe(others, query));
      },
    };
  }

  /** The live ones of those that a statement finds. */
  async find(statement: Statement): Promise<Lock[]> {
    return this.describe(toLeases(await this.database.query(statement)).filter((lease) => lease.live));
  }

  /** For each session, its locks. */
  async ofSessions(ids: string[]): Promise<Lock[][]> {
    const locks = groupBy(await this.find(this.sql.locks.ofSessions(ids)), ({ sessionId }) => sessionId);
    return ids.map((id) => locks.get(id) ?? []);
  }

  /** Counts each lock's waiters. Inside a transaction, pass its own `query`: the pool may have no second connection. */
  async describe(leases: LockRecord[], query = this.database.query): Promise<Lock[]> {
    const paths = leases.flatMap((lease) => lease.paths);
    const line = toLine(...(await byRoots(query, paths, (roots) => this.sql.waiters.line(roots, ''))));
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
   * Counts 1 if the lease was still live and as it was read. Otherwise do not commit a dropped path: another instance
   * may have amended the lease for another of its entities.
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

  /** Ends the leases that the statements find, in one transaction with the statements `before` and `after`. */
  end(
    find: Statement[],
    ending: Ending,
    before: Statement[] = [],
    after: Statement[] = [],
  ): Promise<{ found: Lease[]; ended: number }> {
    return this.database.transact('write', async (transaction) => {
      transaction.defer(...before);
      const results = await Promise.all(find.map((statement) => transaction.execute(statement)));
      const found = toLeases(...results);
      const publishEndings = this.endIn(transaction, found, ending);
      transaction.defer(...after);
      await transaction.commit();
      return { found, ended: await publishEndings() };
    });
  }

  /** Ends overdue leases. One that cannot be ended, as when a transaction holds its row, holds up no other. */
  async reap(stop: AbortSignal, report: (error: unknown) => void): Promise<void> {
    const overdue = [this.sql.locks.pastHold(REAPED_AT_ONCE), this.sql.locks.ofExpiredSessions(REAPED_AT_ONCE)];
    try {
      while (!stop.aborted && (await this.end(overdue, { reason: 'expired' })).ended >= REAPED_AT_ONCE);
    } catch (error) {
      if (!concernsOneStatement(error)) throw error;
      for (const lease of toLeases(...(await this.database.run('read', overdue)))) {
        if (stop.aborted) return;
        await this.endOverdue(lease).catch((own: unknown) => {
          if (!concernsOneStatement(own)) throw own;
          report(own);
        });
      }
    }
  }

  async whyEnded(lockId: string): Promise<LostReason> {
    const { rows } = await this.database.query(this.sql.locks.whyEnded(lockId));
    return (rows[0]?.[0] as LostReason | undefined) ?? 'unknown';
  }

  private endOverdue(lease: Lease): Promise<number> {
    return this.database.transact('write', async (transaction) => {
      const publishEndings = this.endIn(transaction, [lease], { reason: 'expired' });
      await transaction.commit();
      return publishEndings();
    });
  }
}
