import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { clauseOf, SetupError } from '../api/setup-error.js';
import { Cluster, SUPERUSER } from './cluster.js';

/** Each process that uses the server holds this advisory lock shared, so the last to leave knows to stop it. */
const USERS_LOCK = 0x656c6f63;
/** How long a running server may take to accept a connection, and to give each answer. */
const ANSWER_MS = 60_000;
const START_ATTEMPTS = 5;

export interface EmbeddedDatabase {
  /** It contains the password, so it must not be logged. */
  url: string;
  cluster: Cluster;
  /** Stops the server, unless another process uses it. */
  release(): Promise<void>;
}

async function join(url: string): Promise<pg.Client> {
  const client = new pg.Client({
    connectionString: url,
    ssl: false,
    connectionTimeoutMillis: 5000,
    query_timeout: ANSWER_MS,
  });
  client.on('error', () => undefined);
  try {
    await client.connect();
    await client.query('SELECT pg_advisory_lock_shared($1)', [USERS_LOCK]);
    return client;
  } catch (error) {
    client.connection.stream.destroy();
    throw error;
  }
}

/** Tries several times, because a running server may still be recovering, or may be shutting down. */
async function connect(cluster: Cluster): Promise<{ url: string; client: pg.Client }> {
  const deadline = performance.now() + ANSWER_MS;
  for (let failedStarts = 0; ; await sleep(200)) {
    try {
      const port = (await cluster.runningPort()) ?? (await cluster.start());
      const url = `postgres://${SUPERUSER}:${cluster.password}@127.0.0.1:${port}/postgres`;
      return { url, client: await join(url) };
    } catch (error) {
      // The processes of a killed server take a moment to go, and a new one refuses to start until they have.
      if (error instanceof SetupError) failedStarts++;
      const wrongPassword = error instanceof pg.DatabaseError && error.code === '28P01';
      if (wrongPassword || failedStarts === START_ATTEMPTS || performance.now() > deadline) throw error;
    }
  }
}

async function leave(cluster: Cluster, client: pg.Client): Promise<void> {
  const text = 'SELECT pg_advisory_unlock_shared($1), pg_try_advisory_lock($1) AS last';
  try {
    const result = await client.query<{ last: boolean }>(text, [USERS_LOCK]).catch(() => undefined);
    if ((result?.rows[0]?.last ?? true) && (await cluster.runningPort())) await cluster.stop();
  } finally {
    // The client's `end` is not used, because it waits for the server's answer without a time limit.
    client.connection.stream.destroy();
  }
}

/** Starts PostgreSQL in a folder, creating it at first, or takes over one that a killed service left running. */
export async function startEmbedded(dataDir: string): Promise<EmbeddedDatabase> {
  try {
    const cluster = await Cluster.open(dataDir);
    const { url, client } = await connect(cluster);
    return { url, cluster, release: () => leave(cluster, client) };
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new SetupError(
      `Cannot start the embedded database in ${dataDir}: ${clauseOf(error)}. Choose another --data-dir, or give --database-url.`,
    );
  }
}
