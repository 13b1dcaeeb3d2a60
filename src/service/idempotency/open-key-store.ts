import { clauseOf, SetupError } from '../../api/setup-error.js';
import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import { migrate } from '../../locking/lease/migrations.js';
import type { Clock } from '../../support/clock.js';
import type { Logger } from '../logger.js';
import { DatabaseKeys } from './database-keys.js';
import type { KeyStore } from './key-store.js';
import { MemoryKeys } from './memory-keys.js';

/** Tries every right that the store needs, and rolls back. */
async function tryTable(database: Database): Promise<void> {
  const { idempotency } = database.dialect;
  const trials = [idempotency.find(''), idempotency.add('', '', null), idempotency.prune(0, 0)];
  await database.transact('write', (transaction) => Promise.all(trials.map((each) => transaction.execute(each))));
}

/**
 * Keys go into the database if the `entity_lock` schema is installed and the account may use it, and else into memory.
 * @param migrated The strategy has brought the schema up to date already.
 */
export async function openKeyStore(
  database: Database,
  migrated: boolean,
  clock: Clock,
  logger: Logger,
): Promise<KeyStore> {
  const { name, lease } = database.dialect;
  try {
    if (!migrated) {
      if ((await database.query(lease.installed)).rows.length === 0) return new MemoryKeys(clock);
      // A file that cannot be applied matters here only if the table is missing, which the trial shows.
      await migrate(database, () => undefined);
    }
    await tryTable(database);
  } catch (error) {
    if (error instanceof SetupError || failedWith(error, 'forbidden', 'schema-changed', 'other')) {
      const remedy = `Have a DBA run sql/${name}/migrations up to 004-idempotency.sql and grant the account its table. Then restart.`;
      logger.warn({ remedy }, `Idempotency keys are kept in memory, and lost in a restart: ${clauseOf(error)}.`);
      return new MemoryKeys(clock);
    }
    // A standby may become the primary, and another instance may be making the same trial.
    if (!failedWith(error, 'read-only', 'busy')) throw error;
  }
  return new DatabaseKeys(database);
}
