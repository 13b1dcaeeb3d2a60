import type { Statement } from '../../../database/statement.js';
import type { LockSql, NewLease } from '../../lease-sql.js';
import { ROW_KEY_LENGTH } from '../../row-key.js';
import { variable } from '../quote.js';
import { later, milliseconds, NOW, SESSION_LIVE, statement, WITHIN_HOLD } from './words.js';

const COLUMNS = `l.id, l.session_id, s.user_name, l.mode, l.paths, l.versions, l.fence, ${milliseconds('l.acquired_at')},
  ${milliseconds('l.ends_at')}, ${milliseconds('s.expires_at')}, CASE WHEN ${WITHIN_HOLD} THEN 1 ELSE 0 END,
  CASE WHEN ${SESSION_LIVE} THEN 1 ELSE 0 END`;
const BY_KEY = `SELECT ${COLUMNS} FROM entity_lock.locks AS l WITH (FORCESEEK)
  JOIN entity_lock.sessions AS s WITH (FORCESEEK) ON s.id = l.session_id`;
const WITH_SESSIONS = 'entity_lock.locks AS l JOIN entity_lock.sessions AS s ON s.id = l.session_id';
const STILL_LIVE = `CASE WHEN locks.ends_at > ${NOW} THEN 1 ELSE 0 END = 1
  AND EXISTS (SELECT 1 FROM entity_lock.sessions AS s WITH (FORCESEEK) WHERE s.id = session_id AND ${SESSION_LIVE})`;
const DELETED = variable('deleted');

/** The paths go first: a reader that takes locks keeps its lock on one while it waits for the lease's row. */
const ending = (condition: string, reason: string): string => `
  DECLARE ${DELETED} int;
  DELETE FROM entity_lock.lock_paths WHERE lock_id = $1 AND root IN ($2);
  DELETE FROM entity_lock.locks WHERE ${condition};
  SET ${DELETED} = @@ROWCOUNT;
  INSERT INTO entity_lock.ended_locks (id, reason, ended_at) SELECT $1, ${reason}, ${NOW} WHERE ${DELETED} = 1;
  SELECT CASE WHEN EXISTS (SELECT 1 FROM entity_lock.waiters AS w WITH (FORCESEEK) WHERE w.root IN ($2)) THEN 1 ELSE 0 END
  WHERE ${DELETED} = 1`;

function grant(
  { id, sessionId, mode, paths, versions, parts }: NewLease,
  maxHoldMs: number,
  maxRows?: number,
): Statement {
  const values = [id, sessionId, mode, paths, versions, maxHoldMs];
  const next = (value: string): string => '$' + values.push(value);
  const tuples = parts.map(
    ({ root, pathHash, typeId, rowKey }) =>
      `($1, ${next(root)}, ${next(pathHash)}, ${next(typeId)}, LEFT(${next(rowKey)}, ${ROW_KEY_LENGTH}))`,
  );
  const inserts = `
    INSERT INTO entity_lock.locks (id, session_id, mode, paths, versions, acquired_at, ends_at)
    OUTPUT inserted.id, inserted.fence, ${milliseconds('inserted.acquired_at')}, ${milliseconds('inserted.ends_at')}
    VALUES ($1, $2, $3, $4, $5, ${NOW}, ${later('$6')});
    INSERT INTO entity_lock.lock_paths (lock_id, root, path_hash, type_id, row_key) VALUES ${tuples.join(', ')}`;
  if (maxRows === undefined) return statement(inserts)(...values);
  const hasRoom = `(SELECT COUNT(*) FROM entity_lock.locks) < CAST(${next(String(maxRows))} AS int)`;
  return statement(`IF ${hasRoom} BEGIN ${inserts}; END`)(...values);
}

export const lockSql: LockSql = {
  near: statement(
    `${BY_KEY} JOIN entity_lock.lock_paths AS p WITH (FORCESEEK) ON p.lock_id = l.id WHERE p.root IN ($1)`,
  ),

  byId: statement(`${BY_KEY} WHERE l.id = $1`),

  ofSessions: statement(`${BY_KEY} WHERE l.session_id IN ($1)`),

  page(afterFence, limit, user, root) {
    const values: (string | number)[] = [afterFence, limit];
    const tests = ['o.fence > CAST($1 AS bigint)'];
    if (user !== undefined)
      tests.push(
        `o.session_id IN (SELECT u.id FROM entity_lock.sessions AS u WHERE u.user_name = $${values.push(user)})`,
      );
    if (root !== undefined)
      tests.push(`o.id IN (SELECT p.lock_id FROM entity_lock.lock_paths AS p WHERE p.root = $${values.push(root)})`);
    return statement(`
      SELECT ${COLUMNS} FROM (
        SELECT TOP (CAST($2 AS int)) * FROM entity_lock.locks AS o WHERE ${tests.join(' AND ')} ORDER BY o.fence
      ) AS l JOIN entity_lock.sessions AS s ON s.id = l.session_id`)(...values);
  },

  pastHold: statement(
    `SELECT TOP (CAST($1 AS int)) ${COLUMNS} FROM ${WITH_SESSIONS} WHERE l.ends_at <= ${NOW} ORDER BY l.ends_at`,
  ),

  ofExpiredSessions: statement(`
    SELECT TOP (CAST($1 AS int)) ${COLUMNS} FROM ${WITH_SESSIONS} WHERE s.ended = 0 AND s.expires_at <= ${NOW}
    ORDER BY s.expires_at`),

  contested: statement(`
    SELECT p.root FROM entity_lock.lock_paths AS p WITH (FORCESEEK) WHERE p.root IN ($1)
    UNION SELECT w.root FROM entity_lock.waiters AS w WITH (FORCESEEK) WHERE w.root IN ($1)`),

  anyOfTypes: statement(`
    SELECT TOP (1) 1 FROM ${WITH_SESSIONS} JOIN entity_lock.lock_paths AS p ON p.lock_id = l.id
    WHERE p.type_id IN ($1) AND ${WITHIN_HOLD} AND ${SESSION_LIVE}`),

  count: statement(`
    SELECT highest.mark, (SELECT COUNT(*) FROM entity_lock.locks WHERE fence <= highest.mark),
      (SELECT COUNT(*) FROM entity_lock.locks WHERE fence > highest.mark),
      (SELECT COUNT(*) FROM entity_lock.locks WHERE ends_at <= ${NOW})
        + (SELECT COUNT(*) FROM ${WITH_SESSIONS} WHERE s.ended = 0 AND s.expires_at <= ${NOW} AND ${WITHIN_HOLD})
    FROM (SELECT COALESCE(MAX(fence), 0) - CAST($1 AS int) AS mark FROM entity_lock.locks) AS highest`),

  countAfter: statement('SELECT COUNT(*) FROM entity_lock.locks WHERE fence > CAST($1 AS bigint)'),

  grant: (leases, maxHoldMs, maxRows) => leases.map((lease) => grant(lease, maxHoldMs, maxRows)),

  amend: statement(
    `UPDATE entity_lock.locks SET paths = $2, versions = $3 WHERE id = $1 AND versions = $4 AND ${STILL_LIVE}`,
  ),

  dropPath: statement('DELETE FROM entity_lock.lock_paths WHERE root = $1 AND lock_id = $2 AND path_hash = $3'),

  end: statement(ending('id = $1', '$3')),

  endBySave: statement(ending(`id = $1 AND versions = $3 AND ${STILL_LIVE}`, "N'saved'")),

  whyEnded: statement('SELECT e.reason FROM entity_lock.ended_locks AS e WITH (FORCESEEK) WHERE e.id = $1'),
};
