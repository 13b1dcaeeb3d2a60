import { sql } from '../../database/statement.js';
import type { IdempotencySql } from '../idempotency-sql.js';
import { parameter } from './quote.js';

const TABLE = 'entity_lock.idempotency_keys';

export const idempotencySql: IdempotencySql = {
  // A write that changes nothing is what a readable secondary refuses.
  find: (name) =>
    sql(
      `DELETE FROM ${TABLE} WHERE 1 = 0;
      SELECT request, created FROM ${TABLE} WITH (FORCESEEK) WHERE name = ${parameter(1)}`,
      name,
    ),
  add: (name, request, created) =>
    sql(
      `INSERT INTO ${TABLE} (name, request, created, stored_at)
      VALUES (${parameter(1)}, ${parameter(2)}, ${parameter(3)}, SYSUTCDATETIME())`,
      name,
      request,
      created,
    ),
  prune: (limit, seconds) =>
    sql(
      `DELETE FROM ${TABLE} WHERE name IN (
        SELECT TOP (CAST(${parameter(1)} AS int)) o.name FROM ${TABLE} AS o WITH (UPDLOCK, READPAST)
        WHERE o.stored_at < DATEADD(second, -CAST(${parameter(2)} AS int), SYSUTCDATETIME()) ORDER BY o.stored_at)`,
      String(limit),
      String(seconds),
    ),
};
