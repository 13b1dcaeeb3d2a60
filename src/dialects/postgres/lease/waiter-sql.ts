import type { WaiterSql } from '../../lease-sql.js';
import { anyOf, NOW, SESSION_LIVE, statement, WITHIN_HOLD } from './words.js';

const WAITERS = 'SELECT w.id, w.session_id, w.mode, w.paths, w.ticket FROM entity_lock.waiters AS w';
const ON_ROOTS = `root = ${anyOf('$1')}`;
const OF_LIVE_INSTANCE = `(instance_id = ANY (ARRAY(SELECT id FROM entity_lock.instances WHERE alive_until > ${NOW})))`;
const TICKET = `SELECT min(ticket) FROM entity_lock.waiters WHERE ${ON_ROOTS} AND id = $2`;

export const waiterSql: WaiterSql = {
  // The CASE spares those behind it the look-ups.
  ahead: statement(`
    ${WAITERS} WHERE ${ON_ROOTS} AND CASE WHEN w.ticket >= (${TICKET}) THEN false ELSE
      ${OF_LIVE_INSTANCE}
      AND EXISTS (SELECT FROM entity_lock.sessions AS s WHERE s.id = w.session_id AND ${SESSION_LIVE} OFFSET 0)
      AND NOT EXISTS (SELECT FROM entity_lock.locks AS l WHERE l.session_id = w.session_id AND ${WITHIN_HOLD} OFFSET 0)
    END LIMIT (SELECT $3::int)`),

  earlier: statement(`${WAITERS} WHERE ${ON_ROOTS} AND w.ticket < (${TICKET})`),

  line: statement(`
    SELECT mode, paths, count(*) FROM entity_lock.waiters
    WHERE ${ON_ROOTS} AND id <> $2 AND strpos(session_id, '_') = 0 AND ${OF_LIVE_INSTANCE}
    GROUP BY root, mode, paths`),

  someRoots: statement('SELECT root FROM entity_lock.waiters LIMIT (SELECT $1::int)'),

  resume: statement(`
    UPDATE entity_lock.waiters SET id = $2, session_id = $3, instance_id = $4
    WHERE ${ON_ROOTS} AND id = (
      SELECT id FROM entity_lock.waiters WHERE ${ON_ROOTS} AND mode = $5 AND paths = $6
        AND (session_id = $7 OR (session_id = $3 AND instance_id <> $4))
      ORDER BY ticket LIMIT 1)`),

  add: statement(`
    INSERT INTO entity_lock.waiters (root, id, session_id, instance_id, mode, paths) VALUES ($1, $2, $3, $4, $5, $6)
    ON CONFLICT DO NOTHING`),

  ticket: statement(TICKET),

  keep: statement(`UPDATE entity_lock.waiters SET session_id = $3 WHERE ${ON_ROOTS} AND id = $2`),

  dropEqual: statement(
    `DELETE FROM entity_lock.waiters WHERE ${ON_ROOTS} AND session_id = ${anyOf('$2')} AND mode = $3 AND paths = $4`,
  ),

  remove: statement(`DELETE FROM entity_lock.waiters WHERE ${ON_ROOTS} AND id = $2`),

  ofInstance: statement(`${WAITERS} WHERE w.instance_id = $1`),
};
