import { ORDERS } from './settings.js';

export const TABLES = ['orders', 'lines', 'notes', 'receipts'];

const orders = Array.from({ length: ORDERS }, (_, at) => `(${at + 1}, 'orders/${at + 1}', 'op#0')`);

export const FIRST_ROWS = `
  INSERT INTO orders VALUES ${orders.join(', ')};
  INSERT INTO lines SELECT id * 10 + n, id, CONCAT(path, '/lines/', id * 10 + n), op FROM orders, (VALUES (1), (2)) AS v (n);
  INSERT INTO notes SELECT id, id, CONCAT(path, '/notes/', id), op FROM lines`;

/** What both engines share. The harness reaches the database directly, never through a proxy. */
export class FaultDatabase {
  async query(text) {
    const connection = await this.connect();
    try {
      return await connection.query(text);
    } finally {
      await connection.end();
    }
  }

  journal() {
    return this.query('SELECT tx, path, op FROM journal ORDER BY seq');
  }

  async rows() {
    const rows = await this.query(TABLES.map((table) => `SELECT path, op FROM ${table}`).join(' UNION '));
    return Object.fromEntries(rows.map(({ path, op }) => [path, op]));
  }
}

/** The sources of what must not be left, in PostgreSQL's own views. */
export function postgresActivity() {
  const connections = `pg_catalog.pg_stat_activity
    WHERE backend_type = 'client backend' AND datname = pg_catalog.current_database() AND pid <> pg_catalog.pg_backend_pid()`;
  return {
    connections,
    'advisory locks': `pg_catalog.pg_locks WHERE locktype = 'advisory' AND pid <> pg_catalog.pg_backend_pid()`,
    'open transactions': `${connections} AND state LIKE 'idle in transaction%'`,
  };
}
