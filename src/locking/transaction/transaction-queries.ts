import type { Lock } from '../../api/types.js';
import type { Pool } from '../../database/connection.js';
import { touches } from '../grant/claim.js';
import type { Session } from '../session.js';
import type { RecentNotes } from '../notes.js';
import type { Holdings, LockFilter, LockQueries, Usage } from '../strategy.js';
import type { LockTable } from './lock-table.js';

/** Answers from memory. */
export class TransactionQueries implements LockQueries {
  constructor(
    private readonly table: LockTable,
    private readonly notes: RecentNotes,
    private readonly pools: { work: Pool; held: Pool },
  ) {}

  byId(lockId: string): Promise<Lock | undefined> {
    const lock = this.table.index.get(lockId);
    return Promise.resolve(lock?.live ? this.table.describe(lock) : undefined);
  }

  on(paths: string[]): Promise<() => Promise<Lock[]>> {
    const locks = this.table.describeLive(this.table.index.near(paths).filter((lock) => touches(lock, paths)));
    return Promise.resolve(() => Promise.resolve(locks));
  }

  async ofSession({ id }: Session): Promise<Holdings> {
    const { table } = this;
    // A lock that is missing from the list must have its note, also if the reaper has not come by yet.
    await table.endLapsed(table.index.ofSession(id));
    return { locks: table.describeLive(table.index.ofSession(id)), notes: this.notes.of(id) };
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
      pools: { work: this.pools.work.use, held: this.pools.held.use },
    });
  }
}
