import type { LockMode } from '../../api/types.js';
import type { EntityType } from '../../model/entity-type.js';
import type { Path } from '../../model/path.js';
import { sql, type Statement } from '../../database/statement.js';
import { aliasOf, columnEquals, joinedTables, lineageConditions, pathCondition, pathValues } from '../path-sql.js';
import type { ServerSessions } from '../server-sessions.js';

/** The server keeps 63 bytes of an application's name, and the label takes 42. */
const LONGEST_NAME = 21;
const LABEL = ' lock ([0-9a-f-]{36})$';

const milliseconds = (time: string): string => `(extract(epoch FROM ${time}) * 1000)::int8`;

/** `waitstart` came with version 14. Only the first in a row's queue waits for its holder; the rest wait for the tuple. */
const LIST = `
  WITH waits AS MATERIALIZED (
    SELECT pid, (to_jsonb(l) ->> 'waitstart')::timestamptz AS since FROM pg_locks AS l WHERE NOT granted)
  SELECT pid, regexp_replace(application_name, '${LABEL}', ''), usename, substring(application_name FROM '${LABEL}'),
    ${milliseconds('xact_start')},
    CASE WHEN wait_event_type = 'Lock'
      THEN ${milliseconds('COALESCE((SELECT min(since) FROM waits WHERE waits.pid = a.pid), query_start)')} END,
    CASE WHEN wait_event_type = 'Lock' THEN array_to_string(pg_blocking_pids(pid), ',') END,
    (wait_event = 'tuple')::int
  FROM pg_stat_activity AS a
  WHERE pg_has_role('pg_read_all_stats', 'USAGE') AND datname = current_database() AND xact_start IS NOT NULL`;

/** A mode's row lock, and the members of a multixact that it admits. A foreign key's check takes `keysh`. */
const MODES = {
  exclusive: { clause: 'FOR NO KEY UPDATE', admitted: "'keysh'" },
  shared: { clause: 'FOR SHARE', admitted: "'keysh', 'sh'" },
};

/**
 * A row's `xmax` names whoever locked it last. That lock may have ended or may not conflict, so only rows that cannot be
 * locked now are looked at. The number is a transaction's or a multixact's (a group of lockers), and SQL cannot tell
 * which. Both are tried, and the answer counts only if just one finds somebody. A released subtransaction is not found.
 */
function rowHolders(type: EntityType, path: Path, mode: LockMode, limit: number): Statement {
  const alias = aliasOf(type);
  const picked = pathCondition(path, (of, column, at) => columnEquals(of, column, column.sql.write(`$${at}`)));
  const text = `
    WITH marked AS MATERIALIZED (
      SELECT ${alias}.tableoid AS relation, ${alias}.ctid AS place, ${alias}.xmax AS mark FROM ${joinedTables(type)}
      WHERE ${[picked, ...lineageConditions(type), `${alias}.xmax <> '0'::xid`].join(' AND ')} LIMIT ${limit}),
    refused AS MATERIALIZED (
      SELECT DISTINCT relation, mark FROM marked WHERE NOT EXISTS (
        SELECT FROM ${type.table.sql} AS t WHERE t.tableoid = marked.relation AND t.ctid = marked.place
        ${MODES[mode].clause} SKIP LOCKED)),
    held AS MATERIALIZED (SELECT pid, relation, transactionid FROM pg_locks WHERE granted AND mode <> 'AccessShareLock')
    SELECT (
      SELECT CASE WHEN count(DISTINCT locker.multi) = 1 THEN string_agg(owner.pid::text, ',') END
      FROM (
        SELECT mark AS xid, false AS multi
        UNION ALL
        SELECT xid, true
        FROM pg_get_multixact_members(CASE WHEN mxid_age(mark) BETWEEN 1 AND mxid_age(c.relminmxid) THEN mark END)
        WHERE mode NOT IN (${MODES[mode].admitted})) AS locker
      JOIN held AS owner ON owner.transactionid = locker.xid
      WHERE owner.pid IN (SELECT pid FROM held WHERE held.relation = refused.relation))
    FROM refused JOIN pg_class AS c ON c.oid = refused.relation`;
  return { text, values: pathValues(path), replan: true };
}

/** @param application The name that the service's connections give themselves. */
export function serverSessions(application: string): ServerSessions {
  const name = application.replace(/[^ -~]/g, '?').slice(0, LONGEST_NAME);
  return {
    label: (lockId) => ({
      before: [sql(`SELECT set_config('application_name', $1, true)`, `${name} lock ${lockId}`)],
      after: [],
    }),
    unlabel: [],
    list: sql(LIST),
    limitWaits: (ms) => sql(`SELECT pg_backend_pid(), set_config('lock_timeout', $1, true)`, String(ms)),
    rowHolders,
  };
}
