import type { LockMode } from '../../api/types.js';
import type { Path } from '../../model/path.js';
import type { Timeouts } from '../../database/connection.js';
import { sql, standalone, type Statement } from '../../database/statement.js';
import type { ControlStatements } from '../dialect.js';
import { DEADLOCK_ERROR, LOCKED_ERROR } from './errors.js';
import { hookSql } from './hook-sql.js';
import { parameter, variable } from './quote.js';
import { sha256 } from '../../support/sha256.js';

export const WRITER_KEY = "N'entity_lock.writer'";

const MODES = { exclusive: 'Exclusive', shared: 'Shared' };

/** Application locks compare their names as bytes and cut them at 255 characters. */
function resource(name: string): string {
  return `entity-lock:${sha256(name, 'hex').slice(0, 32)}`;
}

const CODE = variable('code');

/** sp_getapplock raises nothing: it returns -1 for a time-out, -3 for a deadlock and -999 for misuse. */
const THROW_IF_REFUSED = `IF ${CODE} = -3 THROW ${DEADLOCK_ERROR}, N'Deadlock on an application lock.', 1;
IF ${CODE} < 0 THROW ${LOCKED_ERROR}, N'An application lock was not granted.', 1`;

/** @param ending Follows the first refusal, or the last lock. */
function applicationLocks(
  locks: [name: string, mode: string][],
  timeoutMs: number,
  ending = THROW_IF_REFUSED,
): Statement {
  const calls = locks.map(
    ([, mode], index) =>
      `IF ${CODE} >= 0 EXEC ${CODE} = sp_getapplock @Resource = ${parameter(index + 1)}, @LockMode = '${mode}', @LockOwner = 'Transaction', @LockTimeout = ${timeoutMs};`,
  );
  return sql([`DECLARE ${CODE} int = 0;`, ...calls, ending].join('\n'), ...locks.map(([name]) => resource(name)));
}

/** An update lock admits a shared one, so row locks alone would let another instance's writer join a reader. */
function announce(paths: Path[], mode: LockMode, waitMs = 0): Statement[] {
  const locks = new Map<string, string>();
  for (const path of paths) {
    for (const above of path.prefixes) locks.set(`path:${above.text}`, (above === path ? '' : 'Intent') + MODES[mode]);
  }
  return [applicationLocks([...locks], waitMs)];
}

function writeAs(lockId: string): Statement[] {
  return [sql(`EXEC sp_set_session_context ${WRITER_KEY}, ${parameter(1)}`, lockId)];
}

/** @param snapshots Whether the database allows snapshot isolation. */
export function controlStatements(timeouts: Timeouts, snapshots: () => boolean): ControlStatements {
  // A pooled connection keeps its options, so each transaction sets all that any of them sets.
  const begin = (isolation: string, priority: string): Statement[] => [
    standalone(
      `SET TRANSACTION ISOLATION LEVEL ${isolation}; SET LOCK_TIMEOUT ${timeouts.lock}; SET DEADLOCK_PRIORITY ${priority}; BEGIN TRANSACTION`,
    ),
  ];
  return {
    begin: (kind) =>
      kind === 'write' ? begin('READ COMMITTED', 'NORMAL') : begin(snapshots() ? 'SNAPSHOT' : 'READ COMMITTED', 'LOW'),
    commit: standalone('COMMIT TRANSACTION'),
    rollback: standalone('IF @@TRANCOUNT > 0 ROLLBACK TRANSACTION'),
    savepoint: sql('SAVE TRANSACTION entity_lock'),
    rollbackToSavepoint: standalone(
      `IF XACT_STATE() <> 1 THROW 50000, N'The transaction is gone.', 1; ROLLBACK TRANSACTION entity_lock; SAVE TRANSACTION entity_lock`,
    ),
    probe: standalone('SELECT 1'),
    restartDeadline: [],
    checkDeferred: [],
    writeAs,
    lockNames: (names, mode, waitMs = timeouts.lock) =>
      applicationLocks(
        names.map((name) => [name, MODES[mode]]),
        waitMs,
      ),
    lockEach: (locks, waitMs = timeouts.lock) =>
      applicationLocks(
        locks.map(([name, mode]) => [name, MODES[mode]]),
        Math.min(waitMs, timeouts.lock),
      ),
    tryNames: (names, mode = 'exclusive') =>
      applicationLocks(
        names.map((name) => [name, MODES[mode]]),
        0,
        `SELECT 1 WHERE ${CODE} < 0`,
      ),
    // It stays on the connection, through a rollback too, until the next transaction on the model's tables sets it.
    setContext: (context) =>
      sql(
        context
          .map((_, at) => `EXEC sp_set_session_context ${parameter(2 * at + 1)}, ${parameter(2 * at + 2)}`)
          .join(';\n'),
        ...context.flat(),
      ),
    unlockNames: (names) =>
      names.map((name) =>
        sql(
          `IF APPLOCK_MODE('public', ${parameter(1)}, 'Transaction') <> 'NoLock' EXEC sp_releaseapplock @Resource = ${parameter(1)}, @LockOwner = 'Transaction'`,
          resource(name),
        ),
      ),
    announce,
    hooks: hookSql(applicationLocks([['hook', MODES.shared]], timeouts.lock), resource('hook')),
  };
}
