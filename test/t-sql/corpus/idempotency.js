import { idempotencySql } from '../../../dist/dialects/mssql/idempotency-sql.js';

export function idempotencyKeys(corpus) {
  const { find, add, prune } = idempotencySql;
  corpus.sent([find('name'), add('name', 'request', null), prune(10, 1000)]);
}
