import { readFile } from 'node:fs/promises';
import mssql from 'mssql';
import { parseConnectionString } from '../../../dist/dialects/mssql/connection-string.js';
import { addressOf, babelfish, createDatabase, urlWith } from '../../support/database.js';
import { FaultDatabase, FIRST_ROWS, postgresActivity, TABLES } from './fault-database.js';
import { LOCK_TIMEOUT_MS, PATIENCE_MS } from './settings.js';
import { TdsSpotter } from './tds-spotter.js';

// Babelfish lacks this function and the views below.
const TRANSACTION_ID = babelfish ? 'pg_catalog.txid_current()' : 'CURRENT_TRANSACTION_ID()';

const OTHER_SESSIONS =
  'sys.dm_exec_sessions WHERE is_user_process = 1 AND database_id = DB_ID() AND session_id <> @@SPID';
const ACTIVITY = {
  connections: OTHER_SESSIONS,
  'advisory locks': `sys.dm_tran_locks WHERE resource_type = 'APPLICATION' AND resource_database_id = DB_ID()`,
  'open transactions': `${OTHER_SESSIONS} AND open_transaction_count > 0`,
};

// Babelfish keeps all its databases in one of PostgreSQL's. A connection marks its own by an advisory lock of kind 3.
const MARKS = `pg_catalog.pg_locks WHERE locktype = 'advisory' AND objsubid = 3`;
const IN_THIS_DATABASE = `pid IN (SELECT pid FROM ${MARKS} AND objid IN (SELECT objid FROM ${MARKS} AND pid = pg_catalog.pg_backend_pid()))`;
const BABELFISH_ACTIVITY = Object.fromEntries(
  Object.entries(postgresActivity()).map(([name, source]) => [name, `${source} AND ${IN_THIS_DATABASE}`]),
);
BABELFISH_ACTIVITY['advisory locks'] += ' AND objsubid <> 3';

const journalOf = (table) => `CREATE TRIGGER ${table}_journal ON ${table} AFTER INSERT, UPDATE, DELETE AS BEGIN
  SET NOCOUNT ON;
  INSERT INTO journal (tx, path, op) SELECT ${TRANSACTION_ID}, COALESCE(i.path, d.path), i.op
    FROM inserted AS i FULL JOIN deleted AS d ON d.id = i.id;
END`;

/** A new database on the server that ENTITY_LOCK_TEST_DATABASE_URL names. The run has no control of that server. */
export class TdsDatabase extends FaultDatabase {
  host = addressOf().host;
  port = addressOf().port;
  Spotter = TdsSpotter;
  activity = babelfish ? BABELFISH_ACTIVITY : ACTIVITY;
  begin = `SET LOCK_TIMEOUT ${LOCK_TIMEOUT_MS}; BEGIN TRANSACTION`;
  hasDeadlines = false;
  #opening;
  #url;

  async open() {
    if (parseConnectionString(process.env.ENTITY_LOCK_TEST_DATABASE_URL).options.encrypt)
      throw new Error('The proxies read the wire protocol, so the URL needs encrypt=false.');
    const tables = await readFile(new URL('schema.mssql.sql', import.meta.url), 'utf8');
    this.#opening = createDatabase([tables, ...TABLES.map(journalOf), FIRST_ROWS].join('\nGO\n'));
    const database = await this.#opening;
    this.#url = database.url;
    await database.disconnect();
  }

  url(proxyPort) {
    return urlWith({ host: '127.0.0.1', port: proxyPort }, this.#url);
  }

  async connect() {
    const config = { ...parseConnectionString(this.#url), requestTimeout: PATIENCE_MS, validateConnection: false };
    const pool = await new mssql.ConnectionPool({ ...config, pool: { min: 1, max: 1 } }).connect();
    pool.on('error', () => {});
    return { query: async (text) => (await pool.request().batch(text)).recordset ?? [], end: () => pool.close() };
  }

  locking(table, rest) {
    return `SELECT * FROM ${table} AS t WITH (UPDLOCK, ROWLOCK, FORCESEEK) ${rest}`;
  }

  enter(lockId, token) {
    return `EXEC entity_lock.enter N'${lockId}', N'${token}'`;
  }

  finish(lockId, token) {
    return `EXEC entity_lock.finish N'${lockId}', N'${token}'`;
  }

  unlockedKeys(table) {
    return `SELECT id FROM ${table} AS t WITH (UPDLOCK, ROWLOCK, READPAST)`;
  }

  async close() {
    await (await this.#opening?.catch(() => {}))?.drop();
  }
}
