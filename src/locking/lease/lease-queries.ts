import { rootOf } from '../../api/path-text.js';
import type { Lock } from '../../api/types.js';
import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import { decodeRows } from '../../database/decode-rows.js';
import type { Transaction } from '../../database/transaction.js';
import type { LockSql } from '../../dialects/lease-sql.js';
import { groupBy, itemAt } from '../../support/lists.js';
import { toLock, touches } from '../grant/claim.js';
import type { Session } from '../session.js';
import type { Holdings, LockFilter, LockQueries, Usage } from '../strategy.js';
import { Batcher } from './batcher.js';
import type { LeaseCount } from './grant/lease-count.js';
import type { LeaseTable } from './lease-table.js';
import { noteOn, type NoteStore } from './note-store.js';
import { digest, type Lease, rootDigests, toLeases } from './stored-form.js';

const SESSIONS_PER_READ = 128;
const FEW_WAITERS = 64;

/** Answers from the lease tables, for all instances. */
export class LeaseQueries implements LockQueries {
  private readonly sql: LockSql;
  private readonly ofSessions = new Batcher(SESSIONS_PER_READ, (ids: string[]) => this.holdingsOf(ids));

  constructor(
    private readonly database: Database,
    private readonly table: LeaseTable,
    private readonly notes: NoteStore,
    private readonly count: LeaseCount,
  ) {
    this.sql = database.dialect.lease.locks;
  }

  async byId(lockId: string): Promise<Lock | undefined> {
    return (await this.table.find(this.sql.byId(lockId)))[0];
  }

  async on(paths: string[], transaction?: Transaction): Promise<() => Promise<Lock[]>> {
    const statement = this.sql.near(rootDigests(paths));
    const leases = toLeases(await (transaction?.execute(statement) ?? this.database.query(statement)));
    const touching = leases.filter((lease) => touches(lease, paths));
    return async () => this.table.describe((await this.table.confirm(touching)).filter((lease) => lease.live));
  }

  async ofSession({ id }: Session): Promise<Holdings> {
    return (await this.ofSessions.add(id)) ?? itemAt(await this.holdingsOf([id]), 0);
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
    const pools = { work: this.database.pool.use };
    return { held: await this.count.lately().catch(() => NaN), pools };
  }

  /** The notes are read after the leases, so that a lease which is missing has its note. */
  private async holdingsOf(ids: string[]): Promise<Holdings[]> {
    const results = await this.database.run('read', [
      this.sql.ofSessions(ids),
      this.database.dialect.lease.waiters.someRoots(FEW_WAITERS),
      ...this.notes.statementsFor(ids),
    ]);
    const leases = await this.table.confirm(toLeases(itemAt(results, 0)));
    const live = leases.filter((lease) => lease.live);
    const notesOf = this.notes.decode(results.slice(2));
    // Hardly any lock has a waiter. If the few waiters are all for other roots, nobody needs to be counted.
    const awaited = decodeRows(itemAt(results, 1), { root: 'text' }).map(({ root }) => root);
    const isAwaited = ({ paths }: Lease): boolean => rootDigests(paths).some((root) => awaited.includes(root));
    const counts = awaited.length === FEW_WAITERS || (awaited.length > 0 && live.some(isAwaited));
    const described = counts ? await this.table.describe(live) : live.map((lease) => toLock(lease, []));
    const locks = groupBy(described, ({ sessionId }) => sessionId);
    const unreaped = groupBy(
      leases.filter(({ live }) => !live),
      ({ sessionId }) => sessionId,
    );
    return ids.map((id) => {
      const notes = notesOf(id);
      for (const lease of unreaped.get(id) ?? []) {
        const note = noteOn(lease, { reason: 'expired' });
        if (note && !notes.some(({ type, lockId }) => type === 'expired' && lockId === lease.id)) notes.push(note);
      }
      return { locks: locks.get(id) ?? [], notes };
    });
  }

  private async page({ user, path, after, limit }: LockFilter): Promise<Lease[]> {
    const root = path === undefined ? undefined : digest(rootOf(path));
    try {
      return await this.table.read(this.sql.page(after, limit, user, root));
    } catch (error) {
      // Nobody has a name that the database's encoding lacks.
      if (user !== undefined && failedWith(error, 'invalid')) return [];
      throw error;
    }
  }
}
