import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { clauseOf, SetupError } from '../api/setup-error.js';
import { Cluster, SUPERUSER } from './cluster.js';

/** Each process that uses the server holds this advisory lock shared, so the last to leave knows to stop it. */
const USERS_LOCK = 0x656c6f63;
const CONNECT_ATTEMPTS = 100;

export interface EmbeddedDatabase {
  /** It holds the password. */
  url: string;
  cluster: Cluster;
  /** Stops the server, unless another process uses it. */
  release(): Promise<void>;
}

/** A server that is there may still be recovering, or on its way down. */
async function connect(cluster: Cluster): Promise<{ url: string; client: pg.Client }> {
  for (let attempt = 1; ; attempt++) {
    try {
      const port = (await cluster.runningPort()) ?? (await cluster.start());
      const url = `postgres://${SUPERUSER}:${cluster.password}@127.0.0.1:${port}/postgres`;
      const client = new pg.Client({ connectionString: url, ssl: false, connectionTimeoutMillis: 5000 });
      client.on('error', () => undefined);
      await client.connect();
      await client.query('SELECT pg_advisory_lock_shared($1)', [USERS_LOCK]);
      return { url, client };
    } catch (error) {
      // The processes of a killed server take a moment to go, and a new one refuses to start until they have.
      if (attempt >= (error instanceof SetupError ? 5 : CONNECT_ATTEMPTS)) throw error;
      await sleep(200);
    }
  }
}

/** Starts PostgreSQL in a folder, creating it at first, or takes over one that a killed service left running. */
export async function startEmbedded(dataDir: string): Promise<EmbeddedDatabase> {
  try {
    const cluster = await Cluster.open(dataDir);
    const { url, client } = await connect(cluster);
    async function release(): Promise<void> {
      const text = 'SELECT pg_advisory_unlock_shared($1), pg_try_advisory_lock($1) AS last';
      const result = await client.query<{ last: boolean }>(text, [USERS_LOCK]).catch(() => undefined);
      if ((result?.rows[0]?.last ?? true) && (await cluster.runningPort())) await cluster.stop();
      await client.end();
    }
    return { url, cluster, release };
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new SetupError(
      `Cannot start the embedded database in ${dataDir}: ${clauseOf(error)}. Choose another --data-dir, or give --database-url.`,
    );
  }
}
