import { setTimeout as sleep } from 'node:timers/promises';
import { serverSessions } from '../../dist/dialects/mssql/session-statements.js';
import { eventually } from './api.js';
import { babelfish, either } from './database.js';

/** Babelfish has only sys.dm_exec_sessions. These give the other views' columns from PostgreSQL's own. */
const STAND_INS = {
  'sys.dm_exec_requests': `(
    SELECT a.pid AS session_id,
      (SELECT TOP 1 p FROM pg_catalog.unnest(pg_catalog.pg_blocking_pids(a.pid)) AS p) AS blocking_session_id,
      DATEDIFF_BIG(millisecond, CAST(a.query_start AS datetime2), SYSDATETIME()) AS wait_time,
      (SELECT MIN(CONCAT(CAST(l.relation AS bigint), ':', l.page, ':', l.tuple)) FROM pg_catalog.pg_locks AS l
        WHERE l.pid = a.pid AND l.locktype = 'tuple') AS wait_resource
    FROM pg_catalog.pg_stat_activity AS a WHERE a.state = 'active')`,
  'sys.dm_tran_session_transactions':
    '(SELECT pid AS session_id, pid AS transaction_id FROM pg_catalog.pg_stat_activity)',
  'sys.dm_tran_active_transactions':
    '(SELECT pid AS transaction_id, CAST(xact_start AS datetime2) AS transaction_begin_time FROM pg_catalog.pg_stat_activity)',
};
if (babelfish)
  serverSessions.list.text = serverSessions.list.text.replace(/sys\.\w+/g, (view) => STAND_INS[view] ?? view);

/** Babelfish takes seconds to parse the list of sessions for a new connection, and longer than Microsoft's server for each. */
export function allowForBabelfish(api) {
  if (babelfish) api.service.inspector.deadlineMs = 20_000;
}

/** The login of the tests' own connections. */
export const ownLogin = (database) => decodeURIComponent(new URL(database.url).username);

export const named = (url, name) =>
  `${url}${url.includes('?') ? '&' : '?'}${either('application_name', 'Application%20Name')}=${encodeURIComponent(name)}`;

/**
 * Other applications for the tests of one `describe`. Each is in a transaction, which is rolled back after the test.
 * @param beforeRollback Frees whatever they may be waiting for.
 */
export function useApplications(database, beforeRollback) {
  const byName = new Map();
  const running = [];
  afterEach(async () => {
    await beforeRollback?.();
    await Promise.all(running.splice(0).map((application) => application.end()));
  });

  return async function begin(name, text) {
    // Sessions are listed by the millisecond in which their transactions began, so no two may share one.
    await sleep(2);
    if (!byName.has(name)) byName.set(name, await database.outsider(named(database.url, name)));
    const { query } = byName.get(name);
    let pending;
    const application = {
      query,
      /** Starts a statement, and resolves once it waits for a lock. */
      async waitIn(statement) {
        const before = await database.waiting();
        pending = query(statement).catch(() => {});
        await eventually(async () => (await database.waiting()) > before);
      },
      async end() {
        await pending;
        await query(either('ROLLBACK', 'IF @@TRANCOUNT > 0 ROLLBACK'));
      },
    };
    running.push(application);
    await query(either('SET lock_timeout = 60000', 'SET LOCK_TIMEOUT 60000'));
    await query('BEGIN TRANSACTION');
    if (text) await query(text);
    return application;
  };
}
