import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseConnectionString } from '../../dist/dialects/postgres/connection-string.js';
import { eventually, expectStatus } from '../support/api.js';
import { connect, engine, urlWith, useDatabase } from '../support/database.js';
import { named } from '../support/other-applications.js';
import { strategies, withService } from '../support/service.js';
import { installed } from './own-server.js';
import { freePort } from '../support/port.js';

const SERVER_CONNECTIONS = 4;
const pgbouncer = engine === 'postgres' && installed('pgbouncer');
const model = { context: { 'app.user': 'user' }, entities: { boxes: { table: 'boxes' } } };

const schema = `
CREATE SCHEMA staging;
CREATE TABLE public.boxes (id int PRIMARY KEY, size int, wait interval);
CREATE TABLE staging.boxes (LIKE public.boxes INCLUDING ALL);
CREATE UNIQUE INDEX ON staging.boxes (size) WHERE size >= 100;
INSERT INTO staging.boxes SELECT id, 0, '90 minutes' FROM generate_series(1, 8) AS id;`;

/** What a client can find on its server connection that another has left there. */
const LEFTOVERS = `
SELECT name FROM pg_settings WHERE source = 'session'
  AND name NOT IN ('application_name', 'client_encoding', 'standard_conforming_strings')
UNION ALL SELECT name FROM pg_prepared_statements
UNION ALL SELECT who FROM current_setting('app.user', true) AS who WHERE who <> ''
UNION ALL SELECT pg_listening_channels()
UNION ALL SELECT application_name FROM pg_stat_activity WHERE datname = current_database() AND application_name ~ ' lock '
UNION ALL SELECT locktype FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'advisory'`;

(pgbouncer ? describe : describe.skip)('behind PgBouncer in transaction mode, with no setting that says so', () => {
  const database = useDatabase(schema);
  let url;

  beforeAll(async () => {
    const { host, port, user, password } = parseConnectionString(database.url).config;
    const folder = mkdtempSync(join(tmpdir(), 'entity-lock-test-'));
    const ownPort = await freePort();
    chmodSync(folder, 0o755);
    writeFileSync(
      join(folder, 'pgbouncer.ini'),
      `[databases]
${database.name} = host=${host} port=${port} user=${user} password='${password}'
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${ownPort}
unix_socket_dir =
auth_type = any
pool_mode = transaction
server_round_robin = 1
default_pool_size = ${SERVER_CONNECTIONS}`,
    );
    // It refuses to run as root.
    const account = process.getuid() === 0 ? ['--user', 'nobody'] : [];
    const child = spawn(pgbouncer, [...account, join(folder, 'pgbouncer.ini')], { stdio: 'ignore' });
    const exited = once(child, 'exit');
    database.stops.push(async () => {
      child.kill('SIGKILL');
      await exited;
      rmSync(folder, { recursive: true });
    });
    url = urlWith({ host: '127.0.0.1', port: ownPort }, database.url).split('?')[0];
    await (await eventually(() => connect(url).catch(() => undefined))).close();
  });

  test.each(strategies)('%s works, and leaves nothing for other clients', async (strategy) => {
    const through = { url: `${url}?schema=staging&statement_timeout=60000` };
    await withService(through, { model, strategy }, async (api) => {
      const edit = async (id) => {
        const session = await api.session(`user ${id}`);
        for (let round = 0; round < 3; round++) {
          const lock = await session.lock(`boxes/${id}`);
          const [{ path, data }] = lock.entities;
          expect(data.wait).toBe('PT1H30M');
          await expectStatus(200, session.save(lock, { path, data: { size: data.size + 1 } }));
          expect((await api.data(path)).size).toBe(data.size + 1);
        }
      };
      await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map(edit));
    });

    // Open transactions, so that each client has another of the pooler's server connections.
    const others = await Promise.all(Array.from({ length: SERVER_CONNECTIONS }, () => connect(url)));
    try {
      for (const other of others) await other.query('BEGIN');
      for (const other of others) expect(await other.query(LEFTOVERS)).toEqual([]);
    } finally {
      for (const other of others) await other.query('ROLLBACK').finally(() => other.close());
    }
  });

  test.each(strategies)('%s names other applications, and a save whom it waited for', (strategy) =>
    withService({ url: `${url}?schema=staging` }, { model, strategy, lockTimeoutMs: 1500 }, async (api) => {
      const a = await api.session('a');
      const lock = await a.lock('boxes/2');
      const billing = await database.outsider(named(database.url, 'billing'));
      await billing.query(`BEGIN; UPDATE staging.boxes SET size = 100 WHERE id = 1`);
      try {
        for (const request of [
          () => a.tryLock('boxes/1'),
          () => a.save(lock, { path: 'boxes/2', data: { size: 100 } }),
        ]) {
          const outside = await eventually(async () => (await expectStatus(423, request())).outside);
          expect(outside).toMatchObject([{ application: 'billing' }]);
        }
        if (strategy === 'lease') return;
        billing.query('SET lock_timeout = 0; UPDATE staging.boxes SET size = 101 WHERE id = 2').catch(() => {});
        expect(await eventually(async () => (await api.locks())[0].blocking?.[0])).toMatchObject({
          application: 'billing',
        });
      } finally {
        await api.reset();
        await billing.query('ROLLBACK');
      }
    }),
  );

  test('events cross instances', () =>
    withService({ url: `${url}?schema=staging` }, { model, strategy: 'lease' }, (first) =>
      withService({ url: `${url}?schema=staging` }, { model, strategy: 'lease' }, async (second) => {
        const events = await second.events();
        await (await first.session('a')).lock('boxes/1');
        await eventually(() => events.seen().length > 0).finally(events.stop);
      }),
    ));
});
