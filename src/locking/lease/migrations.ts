import { readdir, readFile } from 'node:fs/promises';
import { clauseOf, SetupError } from '../../api/setup-error.js';
import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import { sql } from '../../database/statement.js';
import type { Transaction } from '../../database/transaction.js';

/** How often an instance tries again after a lock time-out, while another instance is migrating. */
const WAITS = 60;

/**
 * The migrations that the service can do without, each with what is missing until it is applied. Every file after the
 * first must be here, because an upgraded service must start under an account that may create nothing.
 */
const OPTIONAL: Record<string, string | undefined> = {
  '002-enter.sql': 'applications cannot call entity_lock.enter',
  '003-finish.sql': 'applications cannot call entity_lock.finish or entity_lock.holder',
  '004-idempotency.sql': 'idempotency keys are kept in memory',
  '005-notes.sql': 'a heartbeat reports only the ended locks and requests for release that its instance has heard of',
};

/**
 * Each migration records its number in the table. A release refuses to start if the highest number there is one that it
 * does not know. So a migration that older releases can run beside records its number as a negative one.
 */
async function installedVersion({ dialect }: Database, transaction: Transaction, known: number): Promise<number> {
  if ((await transaction.execute(dialect.lease.installed)).rows.length === 0) return 0;
  const { rows } = await transaction.execute(sql('SELECT version FROM entity_lock.migrations'));
  const versions = rows.map(([version]) => Number(version));
  const needed = Math.max(0, ...versions);
  if (needed > known) {
    throw new SetupError(
      `The schema entity_lock is at version ${needed}, but this release knows only ${known}. Upgrade entity-lock.`,
    );
  }
  return Math.max(0, ...versions.map(Math.abs));
}

/**
 * Brings the lease schema up to date, each file in a transaction of its own. Instances that start together take turns.
 * @param warn Is told of a file that the account cannot apply, if the service can do without it.
 */
export async function migrate(database: Database, warn: (message: string) => void): Promise<void> {
  const { dialect } = database;
  const folder = `sql/${dialect.name}/migrations/`;
  const url = new URL(`../../../${folder}`, import.meta.url);
  const files = (await readdir(url)).filter((name) => /^\d+-.*\.sql$/.test(name)).sort();

  /** @returns Whether there was a file to apply, and it was. */
  async function applyNext(transaction: Transaction): Promise<boolean> {
    transaction.defer(dialect.control.lockNames(['migrations'], 'exclusive'));
    const file = files[await installedVersion(database, transaction, files.length)];
    if (file === undefined) return false;
    try {
      for (const statement of dialect.script(await readFile(new URL(file, url), 'utf8'))) {
        await transaction.execute(statement);
      }
    } catch (error) {
      if (!failedWith(error, 'forbidden', 'other', 'schema-changed', 'invalid')) throw error;
      const problem = `Cannot apply ${folder}${file}: ${clauseOf(error)}. Have a DBA run that file, or grant the rights.`;
      const missing = OPTIONAL[file];
      if (missing === undefined) throw new SetupError(problem);
      warn(`${problem} Until then the service works, but ${missing}.`);
      return false;
    }
    await transaction.commit();
    return true;
  }

  for (let waits = 0, applied = 0; applied < files.length;) {
    try {
      if (!(await database.transact('write', applyNext))) return;
      applied++;
    } catch (error) {
      if (!failedWith(error, 'busy', 'deadlock') || waits++ === WAITS) throw error;
    }
  }
}
