import type { Statement } from '../../../database/statement.js';
import type { StrategyContext } from '../../strategy.js';
import type { LeaseTable } from '../lease-table.js';
import type { OptionalTables } from '../optional-tables.js';
import { toLeases } from '../stored-form.js';

const TAKEN_AT_ONCE = 100;

/**
 * Announces the leases that applications have ended with `entity_lock.finish`. The instance that deletes a lease's row
 * of `finished_locks` publishes its events, as if the save had been its own. Those events wake the next waiter.
 */
export class FinishedLeases {
  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
    private readonly tables: OptionalTables,
  ) {}

  /** If one of these returns a row, call {@link announce}. */
  probes(): Statement[] {
    return this.tables.finished ? [this.context.database.dialect.lease.finished.any()] : [];
  }

  /** @returns Whether there may be more. */
  async announce(): Promise<boolean> {
    const { database, events } = this.context;
    const finished = await database.transact('write', async (transaction) => {
      const leases = toLeases(await transaction.execute(database.dialect.lease.finished.take(TAKEN_AT_ONCE)));
      const locks = this.table.describe(leases, (statement) => transaction.execute(statement));
      return (await Promise.all([locks, transaction.commit()]))[0];
    });
    for (const lock of finished) {
      events.about(lock, { type: 'saved' });
      events.ended(lock, { reason: 'saved' });
    }
    return finished.length === TAKEN_AT_ONCE;
  }
}
