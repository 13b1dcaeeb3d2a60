import type { SessionSql } from '../../lease-sql.js';
import { anyOf, milliseconds, NOW, scan, SESSION_LIVE, span, statement, WITHIN_HOLD } from './words.js';

/**
 * The subquery locks the rows and yields their latest versions. Only then is the time read: `clock_timestamp()` is
 * volatile and OFFSET 0 fences the subquery, so the planner cannot move the test below the lock.
 */
const liveOnceLocked = (condition: string, lock: string): string => `
  FROM (SELECT id, ended, expires_at FROM entity_lock.sessions WHERE ${condition} OFFSET 0 ${lock}) AS held
  WHERE held.ended = 0 AND held.expires_at > clock_timestamp()`;

const extension = (condition: string, lock: string): string => `
  UPDATE entity_lock.sessions AS s
  SET expires_at = greatest(s.expires_at, ${NOW} + s.ttl_seconds * interval '1 second')
  WHERE s.id = ANY (ARRAY(SELECT held.id ${liveOnceLocked(condition, lock)}))
  RETURNING s.token_hash, s.id, s.user_name, s.ttl_seconds, ${milliseconds('s.expires_at')}`;

const extendFree = statement(extension(`token_hash = ${anyOf('$1')}`, 'FOR NO KEY UPDATE SKIP LOCKED'));

export const sessionSql: SessionSql = {
  open: statement(`
    INSERT INTO entity_lock.sessions (id, token_hash, user_name, ttl_seconds, expires_at)
    VALUES ($1, $2, $3, $4::int, ${NOW} + $4::int * interval '1 second')
    RETURNING ${milliseconds('expires_at')}`),

  extend: statement(extension('token_hash = $1', 'FOR NO KEY UPDATE')),

  extendFree: (tokenHashes) => [extendFree(tokenHashes)],

  find: statement(`
    SELECT s.token_hash, s.id, s.user_name, s.ttl_seconds, ${milliseconds('s.expires_at')}
    FROM entity_lock.sessions AS s WHERE s.token_hash = ${anyOf('$1')} AND ${SESSION_LIVE}`),

  confirm: statement(
    `SELECT held.id, ${milliseconds('held.expires_at')} ${liveOnceLocked(`id = ${anyOf('$1')}`, 'FOR SHARE')}`,
  ),

  shorten: statement(
    `UPDATE entity_lock.sessions SET expires_at = least(expires_at, ${NOW} + ${span('$2')}) WHERE id = $1`,
  ),

  close: statement(`UPDATE entity_lock.sessions SET ended = 1, expires_at = ${NOW} WHERE id = $1`),

  standing: statement(`
    SELECT s.id, ${milliseconds('s.expires_at')},
      (SELECT count(*) FROM entity_lock.locks AS l WHERE l.session_id = s.id AND ${WITHIN_HOLD}),
      (SELECT 1 FROM entity_lock.instances WHERE id = $2 AND alive_until > ${NOW})
    FROM entity_lock.sessions AS s WHERE s.id = ${anyOf('$1')} AND ${SESSION_LIVE}`),

  count: scan(`SELECT count(*) FROM entity_lock.sessions WHERE ended = 0 AND expires_at > ${NOW}`),
};
