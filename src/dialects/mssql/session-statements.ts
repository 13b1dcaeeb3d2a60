import { sql, standalone } from '../../database/statement.js';
import type { ControlStatements } from '../dialect.js';
import type { ServerSessions } from '../server-sessions.js';
import { milliseconds } from './lease/words.js';
import { parameter, variable } from './quote.js';

/** The name of the column in which a transaction's beginning returns the connection's number. */
export const SESSION_MARK = 'entity_lock_session';

const PREFIX = 'entity-lock lock ';
const ID_LENGTH = 36;
const LABEL_LENGTH = PREFIX.length + ID_LENGTH;

const UNLABEL = 'SET CONTEXT_INFO 0x';

const LABEL = `DECLARE ${variable('label')} varbinary(128) = CAST(CAST(${parameter(1)} AS varchar(128)) AS varbinary(128));
SET CONTEXT_INFO ${variable('label')}`;

/**
 * The second right is enough from SQL Server 2022 on. Azure SQL Database, which is edition 5, grants no rights on the
 * server. Its smallest tiers and its pools also demand the role ##MS_ServerStateReader##, and fail the list without it.
 */
const MAY_LIST = `HAS_PERMS_BY_NAME(NULL, NULL, 'VIEW SERVER STATE') = 1
  OR HAS_PERMS_BY_NAME(NULL, NULL, 'VIEW SERVER PERFORMANCE STATE') = 1
  OR (CAST(SERVERPROPERTY('EngineEdition') AS int) = 5
    AND HAS_PERMS_BY_NAME(QUOTENAME(DB_NAME()), 'DATABASE', 'VIEW DATABASE STATE') = 1)`;

const NOW = milliseconds('SYSUTCDATETIME()');

/** A statement outside BEGIN TRANSACTION holds locks too, so its start counts. These times are in the server's own zone. */
const BEGAN = `COALESCE((
    SELECT MIN(t.transaction_begin_time) FROM sys.dm_tran_session_transactions AS st
    JOIN sys.dm_tran_active_transactions AS t ON t.transaction_id = st.transaction_id
    WHERE st.session_id = s.session_id), s.last_request_start_time)`;

const LIST = `IF ${MAY_LIST}
SELECT s.session_id, s.program_name, s.login_name,
  CASE WHEN CAST(s.context_info AS varbinary(${PREFIX.length})) = 0x${Buffer.from(PREFIX).toString('hex')}
    THEN RIGHT(CAST(CAST(s.context_info AS varbinary(${LABEL_LENGTH})) AS varchar(${LABEL_LENGTH})), ${ID_LENGTH}) END,
  ${NOW} - DATEDIFF_BIG(millisecond, ${BEGAN}, SYSDATETIME()),
  ${NOW} - r.wait_time, r.blocking_session_id,
  CASE WHEN EXISTS (
    SELECT 1 FROM sys.dm_exec_requests AS ahead
    WHERE ahead.session_id = r.blocking_session_id AND ahead.wait_resource = r.wait_resource) THEN 1 END
FROM sys.dm_exec_sessions AS s
LEFT JOIN sys.dm_exec_requests AS r ON r.session_id = s.session_id AND r.blocking_session_id > 0
WHERE s.is_user_process = 1
  AND (s.open_transaction_count > 0 OR s.session_id IN (SELECT running.session_id FROM sys.dm_exec_requests AS running))`;

/**
 * The label is kept in CONTEXT_INFO, which older applications use to tell triggers and row security who is writing.
 * So it is taken off while a statement on a user's table runs.
 */
export const serverSessions: ServerSessions = {
  label: (lockId) => ({ before: [sql(UNLABEL)], after: [sql(LABEL, PREFIX + lockId)] }),
  unlabel: [sql(UNLABEL)],
  list: sql(LIST),
  limitWaits: (milliseconds) =>
    standalone(`SET LOCK_TIMEOUT ${milliseconds}; SET DEADLOCK_PRIORITY LOW; SELECT @@SPID`),
};

/** Makes each BEGIN return the session's number, and each ROLLBACK take the label off, which the server would leave on. */
export function withSessionUpkeep(control: ControlStatements): ControlStatements {
  return {
    ...control,
    begin: (...kind) =>
      control
        .begin(...kind)
        .map((statement, index) =>
          index === 0 ? { ...statement, text: `${statement.text}; SELECT @@SPID AS ${SESSION_MARK}` } : statement,
        ),
    rollback: standalone(`${control.rollback.text}; ${UNLABEL}`),
  };
}
