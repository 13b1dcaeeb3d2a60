import type { WaiterSql } from '../../lease-sql.js';
import { NOW, SESSION_LIVE, statement, WITHIN_HOLD } from './words.js';

const COLUMNS = 'w.id, w.session_id, w.mode, w.paths, w.ticket';
const OF_LIVE_INSTANCE = `EXISTS (
  SELECT 1 FROM entity_lock.instances AS i WITH (FORCESEEK) WHERE i.id = w.instance_id AND i.alive_until > ${NOW})`;
const TICKET = 'SELECT MIN(o.ticket) FROM entity_lock.waiters AS o WITH (FORCESEEK) WHERE o.root IN ($1) AND o.id = $2';

export const waiterSql: WaiterSql = {
  ahead: statement(`
    SELECT TOP (CAST($3 AS int)) ${COLUMNS} FROM entity_lock.waiters AS w WITH (FORCESEEK)
    WHERE w.root IN ($1) AND w.ticket < ISNULL((${TICKET}), w.ticket + 1) AND ${OF_LIVE_INSTANCE}
      AND EXISTS (SELECT 1 FROM entity_lock.sessions AS s WITH (FORCESEEK) WHERE s.id = w.session_id AND ${SESSION_LIVE})
      AND NOT EXISTS (
        SELECT 1 FROM entity_lock.locks AS l WITH (FORCESEEK) WHERE l.session_id = w.session_id AND ${WITHIN_HOLD})`),

  earlier: statement(`
    SELECT ${COLUMNS} FROM entity_lock.waiters AS w WITH (FORCESEEK)
    WHERE w.root IN ($1) AND w.ticket < (${TICKET})`),

  line: statement(`
    SELECT w.mode, w.paths COLLATE Latin1_General_BIN2, COUNT(*) FROM entity_lock.waiters AS w WITH (FORCESEEK)
    WHERE w.root IN ($1) AND w.id <> $2 AND CHARINDEX(N'_', w.session_id) = 0 AND ${OF_LIVE_INSTANCE}
    GROUP BY w.root, w.mode, w.paths COLLATE Latin1_General_BIN2`),

  someRoots: statement('SELECT TOP (CAST($1 AS int)) w.root FROM entity_lock.waiters AS w WITH (NOLOCK)'),

  resume: statement(`
    UPDATE entity_lock.waiters SET id = $2, session_id = $3, instance_id = $4
    WHERE root IN ($1) AND id = (
      SELECT TOP (1) w.id FROM entity_lock.waiters AS w WITH (FORCESEEK) WHERE w.root IN ($1) AND w.mode = $5 AND w.paths = $6
        AND (w.session_id = $7 OR (w.session_id = $3 AND w.instance_id <> $4))
      ORDER BY w.ticket)`),

  add: statement(`
    INSERT INTO entity_lock.waiters (root, id, session_id, instance_id, mode, paths) SELECT $1, $2, $3, $4, $5, $6
    WHERE NOT EXISTS (SELECT 1 FROM entity_lock.waiters AS w WITH (FORCESEEK) WHERE w.root = $1 AND w.id = $2)`),

  ticket: statement(TICKET),

  keep: statement('UPDATE entity_lock.waiters SET session_id = $3 WHERE root IN ($1) AND id = $2'),

  dropEqual: statement(
    'DELETE FROM entity_lock.waiters WHERE root IN ($1) AND session_id IN ($2) AND mode = $3 AND paths = $4',
  ),

  remove: statement('DELETE FROM entity_lock.waiters WHERE root IN ($1) AND id = $2'),

  ofInstance: statement(`SELECT ${COLUMNS} FROM entity_lock.waiters AS w WHERE w.instance_id = $1`),
};
