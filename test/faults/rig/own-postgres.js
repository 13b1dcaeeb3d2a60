import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import { Cluster, SUPERUSER } from '../../../dist/embedded/cluster.js';
import { eventually } from '../patience.js';
import { FaultDatabase, FIRST_ROWS, postgresActivity } from './fault-database.js';
import { PostgresSpotter } from './postgres-spotter.js';
import { LOCK_TIMEOUT_MS } from './settings.js';
import { copyAsStandby } from './standby.js';

/** The run's own PostgreSQL. */
export class OwnPostgres extends FaultDatabase {
  host = '127.0.0.1';
  Spotter = PostgresSpotter;
  activity = postgresActivity();
  begin = `BEGIN; SET LOCAL lock_timeout = ${LOCK_TIMEOUT_MS}`;
  /** It ends the transaction of a connection that has gone silent. */
  hasDeadlines = true;
  #folder;
  #servers = [];
  #primary;
  #changing = Promise.resolve();
  #closed = false;

  async open(folder) {
    this.#folder = folder;
    this.#primary = await this.#start(join(folder, 'server-0'));
    await this.query((await readFile(new URL('schema.postgres.sql', import.meta.url), 'utf8')) + FIRST_ROWS);
    // Faults cause storms of new connections, and hashing the password would be most of their cost.
    await this.query(`SET scram_iterations = 1; ALTER ROLE ${SUPERUSER} PASSWORD '${this.#primary.cluster.password}'`);
  }

  get port() {
    return this.#primary.port;
  }

  url(port = this.port) {
    return `postgres://${SUPERUSER}:${this.#primary.cluster.password}@127.0.0.1:${port}/postgres`;
  }

  async connect() {
    const client = new pg.Client({ connectionString: this.url(), options: '-c statement_timeout=0' });
    // A crash also fails the next query, which is where it is handled.
    client.on('error', () => {});
    await client.connect();
    return { query: async (text) => [await client.query(text)].flat().at(-1).rows, end: () => client.end() };
  }

  locking(table, rest) {
    return `SELECT * FROM ${table} ${rest} FOR NO KEY UPDATE`;
  }

  enter(lockId, token) {
    return `SELECT entity_lock.enter('${lockId}', '${token}')`;
  }

  finish(lockId, token) {
    return `SELECT entity_lock.finish('${lockId}', '${token}')`;
  }

  unlockedKeys(table) {
    return `SELECT id FROM ${table} FOR UPDATE SKIP LOCKED`;
  }

  /** For every connection, the open ones too. */
  async configure(name, value) {
    await this.query(`ALTER SYSTEM SET ${name} = '${value}'`);
    await this.query('SELECT pg_reload_conf()');
    // That only signals the postmaster. It passes the signal on to the open connections before it accepts another.
    await (await this.connect()).end();
  }

  /** No checkpoint is written, so the next start recovers from the log. */
  crash() {
    return this.#change(() => this.#primary.cluster.stop('immediate'));
  }

  restart() {
    return this.#change(() => this.#closed || this.#primary.cluster.start(this.port));
  }

  /** From then on, a commit is acknowledged only once the standby has it. @returns A function that leads all connections to it. */
  async addSynchronousStandby() {
    const folder = join(this.#folder, `server-${this.#servers.length}`);
    await copyAsStandby(this, this.#primary.folder, folder);
    const standby = await this.#start(folder);
    await this.configure('synchronous_standby_names', '*');
    const inStep = async () =>
      (await this.query(`SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'`)).length > 0;
    if (!(await eventually(inStep))) throw new Error('The standby did not catch up.');
    return () => (this.#primary = standby);
  }

  close() {
    this.#closed = true;
    const stop = async ({ cluster }) => (await cluster.runningPort()) && cluster.stop('immediate');
    return this.#change(() => Promise.all(this.#servers.map(stop)));
  }

  #start(folder) {
    return this.#change(async () => {
      if (this.#closed) throw new Error('The run is over.');
      const server = { folder, cluster: await Cluster.open(folder) };
      this.#servers.push(server);
      return Object.assign(server, { port: await server.cluster.start() });
    });
  }

  /** One at a time, so that an interrupt during a start still finds the server to stop. */
  #change(step) {
    return (this.#changing = this.#changing.then(step, step));
  }
}
