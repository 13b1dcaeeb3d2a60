import { sql } from '../../database/statement.js';
import type { IdempotencySql } from '../idempotency-sql.js';

const TABLE = 'entity_lock.idempotency_keys';

// What reads the table is planned each time. A plan that was kept from when it was empty would scan it.
export const idempotencySql: IdempotencySql = {
  find: (name) => ({
    text: `SELECT request, created FROM ${TABLE} WHERE name = $1 FOR KEY SHARE`,
    values: [name],
    replan: true,
  }),
  add: (name, request, created) =>
    sql(
      `INSERT INTO ${TABLE} (name, request, created, stored_at) VALUES ($1, $2, $3, statement_timestamp())`,
      name,
      request,
      created,
    ),
  prune: (limit, seconds) => ({
    text: `DELETE FROM ${TABLE} WHERE name IN (
      SELECT name FROM ${TABLE} WHERE stored_at < statement_timestamp() - $2::int * interval '1 second'
      ORDER BY stored_at LIMIT $1::int FOR UPDATE SKIP LOCKED)`,
    values: [String(limit), String(seconds)],
    replan: true,
  }),
};
