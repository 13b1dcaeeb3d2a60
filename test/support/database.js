import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { parseConnectionString as parseMssql } from '../../dist/dialects/mssql/connection-string.js';
import { parseConnectionString as parsePostgres } from '../../dist/dialects/postgres/connection-string.js';

const serverUrl = process.env.ENTITY_LOCK_TEST_DATABASE_URL;

export const engine = /^postgres/.test(serverUrl) ? 'postgres' : 'mssql';

/** Picks by the engine under test. */
export const either = (postgres, sqlServer) => (engine === 'postgres' ? postgres : sqlServer);

/** Column types for DDL that both engines take. Both take "quoted" names. */
export const types = {
  id: either('integer GENERATED ALWAYS AS IDENTITY', 'int IDENTITY'),
  text: (length) => either(`varchar(${length})`, `nvarchar(${length})`),
  caseBlind: (length) =>
    either(`varchar(${length}) COLLATE case_blind`, `nvarchar(${length}) COLLATE SQL_Latin1_General_CP1_CI_AS`),
  uuid: either('uuid', 'uniqueidentifier'),
  newUuid: either('gen_random_uuid()', 'NEWID()'),
};

export const sampleSql = readFileSync(new URL(`../../sql/${engine}/sample.sql`, import.meta.url), 'utf8');

/** Host and port of the server under test. */
export function addressOf(url = serverUrl) {
  if (engine === 'mssql') return (({ server, port }) => ({ host: server, port }))(parseMssql(url));
  const { host, port = 5432 } = parsePostgres(url).config;
  return { host, port };
}

/** The server's URL with some of database, user, password, host and port replaced. */
export function urlWith(changes, url = serverUrl) {
  const parsed = engine === 'mssql' ? parseMssql(url) : parsePostgres(url).config;
  const login = parsed.authentication?.options;
  const current = { user: login?.userName ?? parsed.user, password: login?.password ?? parsed.password ?? '' };
  const { user, password, host, port, database } = {
    ...current,
    ...addressOf(url),
    database: parsed.database,
    ...changes,
  };
  const query = parsed.authentication
    ? `?encrypt=${parsed.options.encrypt}&trustServerCertificate=${parsed.options.trustServerCertificate}`
    : (/\?[^@]*$/.exec(url)?.[0] ?? '');
  return `${engine}://${encodeURIComponent(user)}:${encodeURIComponent(password)}@${host}:${port}/${database ?? ''}${query}`;
}

/** Another application's connection, through the plain driver. `query` returns rows as arrays. */
export async function connect(url = serverUrl) {
  if (engine === 'postgres') {
    const client = new pg.Client(parsePostgres(url).config);
    client.on('error', () => {});
    await client.connect();
    return {
      query: async (text) => [await client.query({ text, rowMode: 'array' })].flat().at(-1).rows,
      close: () => client.end(),
    };
  }
  // This driver takes a second to load, in each test file.
  const { default: mssql } = await import('mssql');
  const config = { ...parseMssql(url), arrayRowMode: true, requestTimeout: 60_000, validateConnection: false };
  const pool = await new mssql.ConnectionPool({ ...config, pool: { min: 1, max: 1 } }).connect();
  pool.on('error', () => {});
  return {
    async query(text) {
      let result;
      for (const batch of text.split(/^\s*GO\s*$/m)) if (batch.trim()) result = await pool.request().batch(batch);
      return result.recordsets.at(-1) ?? [];
    },
    close: () => pool.close(),
  };
}

async function onServer(text) {
  const connection = await connect();
  try {
    return await connection.query(text);
  } finally {
    await connection.close();
  }
}

/** Whether the server is Babelfish, which speaks TDS and T-SQL but is not SQL Server. */
export const babelfish = engine === 'mssql' && (await onServer('SELECT @@VERSION'))[0][0].startsWith('Babelfish');

/** Whether the server is Microsoft's. */
export const microsoft = engine === 'mssql' && !babelfish;

/** In the order that they must be set: optimized locking needs the first, and does its most with the second. */
const READ_OPTIONS = {
  locking: ['READ_COMMITTED_SNAPSHOT OFF'],
  rcsi: ['READ_COMMITTED_SNAPSHOT ON'],
  optimized: ['ACCELERATED_DATABASE_RECOVERY = ON', 'READ_COMMITTED_SNAPSHOT ON', 'OPTIMIZED_LOCKING = ON'],
};

/** How READ COMMITTED works in the tests' databases on Microsoft's server. */
export const reads = process.env.ENTITY_LOCK_TEST_READS || 'locking';
if (!Object.hasOwn(READ_OPTIONS, reads)) {
  throw new Error(`ENTITY_LOCK_TEST_READS is "${reads}". Use one of ${Object.keys(READ_OPTIONS).join(', ')}.`);
}

/** Whether they allow snapshot isolation there. */
export const snapshots = process.env.ENTITY_LOCK_TEST_SNAPSHOTS === 'on';

/** Error 1807: SQL Server copies `model` under an exclusive lock, and another test file may have it. Babelfish collides too. */
async function createEmpty(name) {
  for (let attempt = 1; ; attempt++) {
    try {
      await onServer(`CREATE DATABASE ${name}`);
      break;
    } catch (error) {
      const isBusy = ({ number, message }) => number === 1807 || message === 'tuple concurrently updated';
      if (![error, ...(error.precedingErrors ?? [])].some(isBusy) || attempt === 30) throw error;
      await sleep(100 + Math.random() * 400);
    }
  }
  if (!microsoft) return;
  // Each of these needs the database to itself, so they come before the first connection.
  for (const option of [...READ_OPTIONS[reads], `ALLOW_SNAPSHOT_ISOLATION ${snapshots ? 'ON' : 'OFF'}`]) {
    await onServer(`ALTER DATABASE ${name} SET ${option}`);
  }
}

export const isLockTimeout = (error) => error.code === '55P03' || error.number === 1222;

/** A new database with this schema. */
export async function createDatabase(schema = sampleSql) {
  const name = `el_${randomBytes(5).toString('hex')}`;
  await createEmpty(name);
  const url = urlWith({ database: name });
  const connections = [await connect(url)];
  const { query } = connections[0];
  if (engine === 'postgres') {
    await query(
      `CREATE COLLATION case_blind (provider = icu, locale = '@colStrength=secondary', deterministic = false)`,
    );
  }
  // An open connection would keep the test's process from ending.
  await query(schema).catch((error) => connections[0].close().then(() => Promise.reject(error)));

  /** A connection that gives up on a lock after 200 ms. */
  async function outsider(as = url) {
    const connection = await connect(as);
    connections.push(connection);
    await connection.query(either('SET lock_timeout = 200', 'SET LOCK_TIMEOUT 200'));
    return connection;
  }

  const disconnect = () => Promise.all(connections.splice(0).map((connection) => connection.close()));

  let impatient;
  const accounts = [];
  return {
    name,
    url,
    query,
    outsider,
    value: async (text) => (await query(text))[0]?.[0],
    /** The URL of a new account that has these rights on these tables. Its password needs escaping. */
    async account(grants = {}) {
      const user = `${name}_${accounts.length}`;
      const password = `p@ss/w#rd?%;:=Z9 ${randomBytes(4).toString('hex')}`;
      accounts.push(user);
      await query(
        either(
          `CREATE ROLE ${user} LOGIN PASSWORD '${password}'`,
          `CREATE LOGIN ${user} WITH PASSWORD = '${password}'\nGO\nCREATE USER ${user} FOR LOGIN ${user}`,
        ),
      );
      for (const [rights, tables] of Object.entries(grants))
        for (const table of tables) await query(`GRANT ${rights} ON ${table} TO ${user}`);
      return urlWith({ user, password }, url);
    },
    /** How many requests wait for a row lock. */
    async waiting() {
      const here = `SELECT COUNT(*) FROM pg_catalog.pg_stat_activity WHERE datname = pg_catalog.current_database() AND wait_event_type = 'Lock'`;
      const onSqlServer =
        'SELECT COUNT(*) FROM sys.dm_exec_requests WHERE database_id = DB_ID() AND blocking_session_id <> 0';
      return Number((await query(engine === 'postgres' || babelfish ? here : onSqlServer))[0][0]);
    },
    /** An insert that gives an identity column's value. */
    insertWithKey: (table, rest) =>
      query(
        either(
          `INSERT INTO ${table} ${rest}`,
          `SET IDENTITY_INSERT ${table} ON; INSERT INTO ${table} ${rest}; SET IDENTITY_INSERT ${table} OFF`,
        ),
      ),
    /** Whether a write by another application has to wait. It is rolled back either way. */
    async blocks(text) {
      impatient ??= await outsider();
      await impatient.query('BEGIN TRANSACTION');
      try {
        await impatient.query(text);
        return false;
      } catch (error) {
        if (isLockTimeout(error)) return true;
        throw error;
      } finally {
        await impatient.query(either('ROLLBACK', 'IF @@TRANCOUNT > 0 ROLLBACK'));
      }
    },
    disconnect,
    async drop() {
      await disconnect();
      if (microsoft) await onServer(`ALTER DATABASE ${name} SET SINGLE_USER WITH ROLLBACK IMMEDIATE`);
      // A server may take a moment to notice that the last connection has closed.
      for (let attempt = 1; ; attempt++) {
        try {
          await onServer(`DROP DATABASE ${name}${either(' WITH (FORCE)', '')}`);
          break;
        } catch (error) {
          if (attempt === 20) throw error;
        }
      }
      for (const user of accounts) await onServer(`DROP ${either('ROLE', 'LOGIN')} ${user}`);
    },
  };
}

/** A database for the tests of one `describe`. The object is filled in before the first of them. */
export function useDatabase(schema) {
  const database = { stops: [] };
  beforeAll(async () => Object.assign(database, await createDatabase(schema)));
  afterAll(async () => {
    for (const stop of database.stops) await stop();
    await database.drop?.();
  });
  return database;
}
