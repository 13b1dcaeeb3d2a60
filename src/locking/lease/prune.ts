import type { Database } from '../../database/database.js';
import type { Statement } from '../../database/statement.js';
import { concernsOneStatement } from './failures.js';
import type { OptionalTables } from './optional-tables.js';

/** Small enough that SQL Server does not lock the table. */
const ROWS_AT_ONCE = 1000;
const ROUNDS_AT_ONCE = 20;
const EVENT_RETENTION_MS = 60_000;

/** Removes what has been over for longer than it is kept. Every instance does so, under one mutex. */
export async function prune(
  database: Database,
  tables: OptionalTables,
  retentionMs: number,
  report: (error: unknown) => void,
): Promise<void> {
  const mutex = database.dialect.control.lockNames(['prune'], 'exclusive');
  const run = async (statements: Statement[]): Promise<void> => {
    for (let round = 0; round < ROUNDS_AT_ONCE; round++) {
      const [, ...results] = await database.run('write', [mutex, ...statements]);
      if (results.every(({ count }) => count < ROWS_AT_ONCE)) return;
    }
  };
  const sql = database.dialect.lease.prune;
  const brieflyMs = Math.min(retentionMs, EVENT_RETENTION_MS);
  const statements = [
    sql.endSessions(ROWS_AT_ONCE),
    sql.sessions(ROWS_AT_ONCE, retentionMs),
    sql.endedLocks(ROWS_AT_ONCE, retentionMs),
    ...(tables.notes ? [sql.notes(ROWS_AT_ONCE, retentionMs)] : []),
    sql.events(ROWS_AT_ONCE, brieflyMs),
    sql.waiters(ROWS_AT_ONCE, brieflyMs),
  ];
  try {
    await run(statements);
  } catch (error) {
    if (!concernsOneStatement(error)) throw error;
    // A row that cannot be removed must not make the other tables grow.
    for (const statement of statements) await run([statement]).catch(report);
  }
}
