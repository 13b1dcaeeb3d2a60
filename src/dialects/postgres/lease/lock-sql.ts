import type { LockSql } from '../../lease-sql.js';
import { ROW_KEY_LENGTH } from '../../row-key.js';
import { anyOf, milliseconds, NOW, scan, SESSION_LIVE, span, statement, WITHIN_HOLD } from './words.js';

const COLUMNS = `l.id, l.session_id, s.user_name, l.mode, l.paths, l.versions, l.fence, ${milliseconds('l.acquired_at')},
  ${milliseconds('l.ends_at')}, ${milliseconds('s.expires_at')}, (${WITHIN_HOLD})::int, (${SESSION_LIVE})::int`;
const BY_KEY = `SELECT ${COLUMNS}
  FROM entity_lock.locks AS l, LATERAL (SELECT * FROM entity_lock.sessions WHERE id = l.session_id OFFSET 0) AS s`;
const WITH_SESSIONS = 'entity_lock.locks AS l JOIN entity_lock.sessions AS s ON s.id = l.session_id';
const STILL_LIVE = `${WITHIN_HOLD} AND (SELECT ${SESSION_LIVE} FROM entity_lock.sessions AS s WHERE s.id = l.session_id)`;

const ending = (condition: string, reason: string): string => `
  WITH ended AS (DELETE FROM entity_lock.locks AS l WHERE l.id = $1 AND ${condition} RETURNING l.id),
    parts AS (DELETE FROM entity_lock.lock_paths WHERE root = ${anyOf('$2')} AND lock_id = (SELECT id FROM ended))
  INSERT INTO entity_lock.ended_locks (id, reason, ended_at) SELECT id, ${reason}, ${NOW} FROM ended
  RETURNING (EXISTS (SELECT FROM entity_lock.waiters WHERE root = ${anyOf('$2')}))::int`;

const granting = (condition: string): string => `
  WITH parts AS (
    INSERT INTO entity_lock.lock_paths (lock_id, root, path_hash, type_id, row_key)
    SELECT unnest($7::text[]), unnest($8::text[]), unnest($9::text[]), unnest($10::text[]),
      left(unnest($11::text[]), ${ROW_KEY_LENGTH}) WHERE ${condition})
  INSERT INTO entity_lock.locks (id, session_id, mode, paths, versions, acquired_at, ends_at)
  SELECT unnest($1::text[]), unnest($2::text[]), unnest($3::text[]), unnest($4::text[]), unnest($5::text[]),
    ${NOW}, ${NOW} + ${span('$6')} WHERE ${condition}
  RETURNING id, fence, ${milliseconds('acquired_at')}, ${milliseconds('ends_at')}`;

const grant = statement(granting('true'));
// Both inserts see one snapshot, so they count the same.
const grantIfAtMost = statement(granting('(SELECT count(*) FROM entity_lock.locks) <= $12::int'));

export const lockSql: LockSql = {
  near: statement(
    `${BY_KEY} WHERE l.id = ANY (ARRAY(SELECT lock_id FROM entity_lock.lock_paths WHERE root = ${anyOf('$1')}))`,
  ),

  byId: statement(`${BY_KEY} WHERE l.id = $1`),

  ofSessions: statement(`${BY_KEY} WHERE l.session_id = ${anyOf('$1')}`),

  page(afterFence, limit, user, root) {
    const values: (string | number)[] = [afterFence, limit];
    const tests = ['fence > $1::int8'];
    if (user !== undefined)
      tests.push(`session_id IN (SELECT id FROM entity_lock.sessions WHERE user_name = $${values.push(user)})`);
    if (root !== undefined)
      tests.push(`id IN (SELECT lock_id FROM entity_lock.lock_paths WHERE root = $${values.push(root)})`);
    return scan(`
      SELECT ${COLUMNS}
      FROM (SELECT * FROM entity_lock.locks WHERE ${tests.join(' AND ')} ORDER BY fence LIMIT $2::int) AS l
      JOIN entity_lock.sessions AS s ON s.id = l.session_id`)(...values);
  },

  pastHold: scan(`SELECT ${COLUMNS} FROM ${WITH_SESSIONS} WHERE l.ends_at <= ${NOW} ORDER BY l.ends_at LIMIT $1::int`),

  ofExpiredSessions: scan(`
    SELECT ${COLUMNS} FROM ${WITH_SESSIONS} WHERE s.ended = 0 AND s.expires_at <= ${NOW}
    ORDER BY s.expires_at LIMIT $1::int`),

  contested: statement(`
    SELECT wanted FROM (SELECT unnest((SELECT $1::text[])) AS wanted) AS roots
    WHERE EXISTS (SELECT FROM entity_lock.lock_paths WHERE root = wanted OFFSET 0)
      OR EXISTS (SELECT FROM entity_lock.waiters WHERE root = wanted OFFSET 0)`),

  anyOfTypes: scan(`
    SELECT 1 FROM ${WITH_SESSIONS} JOIN entity_lock.lock_paths AS p ON p.lock_id = l.id
    WHERE p.type_id = ANY ($1::text[]) AND ${WITHIN_HOLD} AND ${SESSION_LIVE} LIMIT 1`),

  count: scan(`
    SELECT mark, (SELECT count(*) FROM entity_lock.locks WHERE fence <= mark),
      (SELECT count(*) FROM entity_lock.locks WHERE fence > mark),
      (SELECT count(*) FROM entity_lock.locks WHERE ends_at <= ${NOW})
        + (SELECT count(*) FROM ${WITH_SESSIONS} WHERE s.ended = 0 AND s.expires_at <= ${NOW} AND ${WITHIN_HOLD})
    FROM (SELECT coalesce(max(fence), 0) - $1::int AS mark FROM entity_lock.locks) AS highest`),

  countAfter: scan('SELECT count(*) FROM entity_lock.locks WHERE fence > $1::int8'),

  grant(leases, maxHoldMs, maxRows) {
    const ofLeases = (['id', 'sessionId', 'mode', 'paths', 'versions'] as const).map((field) =>
      leases.map((lease) => lease[field]),
    );
    const owners = leases.flatMap(({ id, parts }) => parts.map(() => id));
    const parts = leases.flatMap((lease) => lease.parts);
    const ofParts = (['root', 'pathHash', 'typeId', 'rowKey'] as const).map((field) =>
      parts.map((part) => part[field]),
    );
    const values = [...ofLeases, maxHoldMs, owners, ...ofParts];
    return [maxRows === undefined ? grant(...values) : grantIfAtMost(...values, maxRows - leases.length)];
  },

  amend: statement(
    `UPDATE entity_lock.locks AS l SET paths = $2, versions = $3 WHERE l.id = $1 AND l.versions = $4 AND ${STILL_LIVE}`,
  ),

  dropPath: statement('DELETE FROM entity_lock.lock_paths WHERE root = $1 AND lock_id = $2 AND path_hash = $3'),

  end: statement(ending('true', '$3::text')),

  endBySave: statement(ending(`l.versions = $3 AND ${STILL_LIVE}`, "'saved'")),

  whyEnded: statement('SELECT reason FROM entity_lock.ended_locks WHERE id = $1'),
};
