import type { NoteSql } from '../../lease-sql.js';
import { NOW, statement } from './words.js';

const INSERT = `INSERT INTO entity_lock.notes (session_id, subject, lock_id, note, noted_at) SELECT $1, $2, $3, $4, ${NOW}`;

export const noteSql: NoteSql = {
  addEnding: statement(`
    ${INSERT} WHERE EXISTS (SELECT 1 FROM entity_lock.ended_locks AS e WITH (FORCESEEK) WHERE e.id = $3 AND e.reason = $5)
      AND NOT EXISTS (SELECT 1 FROM entity_lock.notes AS n WITH (FORCESEEK) WHERE n.session_id = $1 AND n.subject = $2)`),

  // HOLDLOCK also locks the key of a row that is missing, so that two transactions cannot both insert it.
  put: statement(`
    UPDATE entity_lock.notes WITH (UPDLOCK, HOLDLOCK) SET note = $4, noted_at = ${NOW} WHERE session_id = $1 AND subject = $2;
    IF @@ROWCOUNT = 0 ${INSERT}`),

  ofSessions: statement(`
    SELECT n.session_id, n.note FROM (
      SELECT o.session_id, o.note, ROW_NUMBER() OVER (PARTITION BY o.session_id ORDER BY o.noted_at DESC) AS age
      FROM entity_lock.notes AS o WITH (FORCESEEK) WHERE o.session_id IN ($1)
    ) AS n WHERE n.age <= CAST($2 AS int) ORDER BY n.age DESC`),
};
