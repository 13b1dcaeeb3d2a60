import { loadModel, openDatabase } from '../../dist/service/open-model.js';
import { resolveLimits } from '../../dist/service/settings.js';
import { either, isLockTimeout } from './database.js';

/** What another application's write meets: `passed`, `waited` or `refused`. It is rolled back. */
export async function writeOutcome(connection, write, refusal = /is locked by/) {
  await connection.query('BEGIN TRANSACTION');
  try {
    await connection.query(write);
    return 'passed';
  } catch (error) {
    if (refusal.test(error.message)) return 'refused';
    if (isLockTimeout(error)) return 'waited';
    throw error;
  } finally {
    await connection.query(either('ROLLBACK', 'IF @@TRANCOUNT > 0 ROLLBACK'));
  }
}

/** Runs the statements that `build` makes with the dialect's guard, without the cost of starting the command line. */
async function runGuardStatements({ url }, build) {
  const database = await openDatabase(url, resolveLimits({ lockTimeoutMs: 15_000 }, 'transaction'), 'transaction');
  try {
    await database.run('write', await build(database.dialect.guard, database));
  } finally {
    await database.close();
  }
}

export const installGuard = (database, model) =>
  runGuardStatements(database, async (guard, opened) => guard.install(await loadModel(opened, model)));

export const removeGuards = (database) =>
  runGuardStatements(database, async (guard, opened) => guard.remove(await guard.installed(opened.query)));
