import type { NoteSql } from '../../lease-sql.js';
import { anyOf, NOW, statement } from './words.js';

const INSERT = `INSERT INTO entity_lock.notes (session_id, subject, lock_id, note, noted_at)
  SELECT $1::text, $2::text, $3::text, $4::text, ${NOW}`;

export const noteSql: NoteSql = {
  addEnding: statement(`
    ${INSERT} WHERE EXISTS (SELECT FROM entity_lock.ended_locks WHERE id = $3::text AND reason = $5) ON CONFLICT DO NOTHING`),

  put: statement(
    `${INSERT} ON CONFLICT (session_id, subject) DO UPDATE SET note = excluded.note, noted_at = excluded.noted_at`,
  ),

  ofSessions: statement(`
    SELECT session_id, note FROM (
      SELECT session_id, note, row_number() OVER (PARTITION BY session_id ORDER BY noted_at DESC) AS age
      FROM entity_lock.notes WHERE session_id = ${anyOf('$1')}
    ) AS n WHERE age <= (SELECT $2::int) ORDER BY age DESC`),
};
