import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { startEmbedded } from '../../dist/embedded/embedded-database.js';

/**
 * The tests' server is thrown away afterwards, so it need not survive a power cut or slow down a guess at its password.
 * Tests of crashes start servers of their own.
 */
async function makeCheap(url, password) {
  const client = new pg.Client(url);
  await client.connect();
  for (const setting of ['fsync = off', 'full_page_writes = off', 'scram_iterations = 1'])
    await client.query(`ALTER SYSTEM SET ${setting}`);
  await client.query(
    `SET scram_iterations = 1; ALTER ROLE CURRENT_USER PASSWORD '${password}'; SELECT pg_reload_conf()`,
  );
  await client.end();
}

export default async function setUp() {
  if (process.env.ENTITY_LOCK_TEST_DATABASE_URL) return;
  const folder = await mkdtemp(join(tmpdir(), 'entity-lock-test-'));
  const embedded = await startEmbedded(folder);
  globalThis.embeddedForTests = { folder, ...embedded };
  await makeCheap(embedded.url, embedded.cluster.password);
  process.env.ENTITY_LOCK_TEST_DATABASE_URL = embedded.url;
}
