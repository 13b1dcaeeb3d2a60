import type { SessionSql } from '../../lease-sql.js';
import { variable } from '../quote.js';
import { later, milliseconds, NOW, SESSION_LIVE, statement, WITHIN_HOLD } from './words.js';

const EXTENSION = `DATEADD(second, ttl_seconds, CAST(${NOW} AS datetime2(6)))`;
const BEFORE = variable('before');

/**
 * A statement reads the time once, when it begins, and a reader can pass a row that has only an update lock. So the row
 * is written first, and the time is read afterwards. If the old expiry has passed by then, the write is taken back.
 */
const extension = (hints: string): string => `
  DECLARE ${BEFORE} datetime2(6);
  SELECT ${BEFORE} = s.expires_at FROM entity_lock.sessions AS s WITH (${hints})
  WHERE s.token_hash = $1 AND ${SESSION_LIVE};
  IF ${BEFORE} IS NOT NULL BEGIN
    UPDATE entity_lock.sessions SET expires_at = CASE WHEN expires_at < ${EXTENSION} THEN ${EXTENSION} ELSE expires_at END
    WHERE token_hash = $1;
    IF ${BEFORE} <= ${NOW} UPDATE entity_lock.sessions SET expires_at = ${BEFORE} WHERE token_hash = $1;
    ELSE SELECT s.token_hash, s.id, s.user_name, s.ttl_seconds, ${milliseconds('s.expires_at')}
      FROM entity_lock.sessions AS s WITH (FORCESEEK) WHERE s.token_hash = $1;
  END`;

const extendIfFree = statement(extension('UPDLOCK, READCOMMITTEDLOCK, READPAST, FORCESEEK'));

export const sessionSql: SessionSql = {
  open: statement(`
    INSERT INTO entity_lock.sessions (id, token_hash, user_name, ttl_seconds, expires_at)
    OUTPUT ${milliseconds('inserted.expires_at')}
    VALUES ($1, $2, $3, CAST($4 AS int), DATEADD(second, CAST($4 AS int), ${NOW}))`),

  extend: statement(extension('UPDLOCK, FORCESEEK')),

  // A list might be found by a scan, which would test every row under an update lock.
  extendFree: (tokenHashes) => tokenHashes.toSorted().map((hash) => extendIfFree(hash)),

  find: statement(`
    SELECT s.token_hash, s.id, s.user_name, s.ttl_seconds, ${milliseconds('s.expires_at')}
    FROM entity_lock.sessions AS s WITH (FORCESEEK) WHERE s.token_hash IN ($1) AND ${SESSION_LIVE}`),

  // The test is in the select list, so that no plan can pass over a row on its old values without waiting for it.
  confirm: statement(`
    SELECT s.id, CASE WHEN ${SESSION_LIVE} THEN ${milliseconds('s.expires_at')} END
    FROM entity_lock.sessions AS s WITH (UPDLOCK, FORCESEEK) WHERE s.id IN ($1)`),

  shorten: statement(`
    UPDATE entity_lock.sessions SET expires_at = CASE WHEN expires_at > ${later('$2')} THEN ${later('$2')} ELSE expires_at END
    WHERE id = $1`),

  close: statement(`UPDATE entity_lock.sessions SET ended = 1, expires_at = ${NOW} WHERE id = $1`),

  standing: statement(`
    SELECT s.id, ${milliseconds('s.expires_at')},
      (SELECT COUNT(*) FROM entity_lock.locks AS l WITH (FORCESEEK) WHERE l.session_id = s.id AND ${WITHIN_HOLD}),
      (SELECT 1 FROM entity_lock.instances AS i WITH (FORCESEEK) WHERE i.id = $2 AND i.alive_until > ${NOW})
    FROM entity_lock.sessions AS s WITH (FORCESEEK) WHERE s.id IN ($1) AND ${SESSION_LIVE}`),

  count: statement(`SELECT COUNT(*) FROM entity_lock.sessions WHERE ended = 0 AND expires_at > ${NOW}`),
};
