import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { connect, createServer } from 'node:net';
import fc from 'fast-check';
import pg from 'pg';
import { Connection as TdsConnection } from 'tedious';
import { Database } from '../../dist/database/database.js';
import { sql } from '../../dist/database/statement.js';
import { parseConnectionString } from '../../dist/dialects/postgres/connection-string.js';
import { Pipeline, PreparedStatements } from '../../dist/dialects/postgres/pipeline.js';
import { eventually, expectStatus } from '../support/api.js';
import { addressOf, either, engine, urlWith, useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';
import { strategies, withService } from '../support/service.js';

// An exception outside a request fails the test that is running, since Jest listens for those.

const database = useDatabase('CREATE TABLE boxes (id int PRIMARY KEY); INSERT INTO boxes VALUES (1), (2)');
const require = createRequire(import.meta.url);
const patient = { lock: 2000, reply: 30_000 };

describe('what the service needs of its drivers beyond their published interfaces', () => {
  test('Pipeline has each method that pg calls on a query, and no other', () => {
    const called = readFileSync(require.resolve('pg/lib/client.js'), 'utf8').match(/(?<=uery\.)handle\w+/g);
    const own = Object.getOwnPropertyNames(Pipeline.prototype).filter((name) => name.startsWith('handle'));
    expect(new Set(own)).toEqual(new Set(called));
  });

  test('tedious has the steps that are guarded', () => {
    for (const step of ['performTlsNegotiation', 'createTokenStreamParser'])
      expect(readFileSync(require.resolve('tedious/lib/connection.js'), 'utf8')).toContain(`this.${step}(`);
    expect(TdsConnection.prototype.performTlsNegotiation).toHaveLength(2);
  });

  test.each(['pg', 'tedious'])('package.json admits one minor version of %s', (name) => {
    expect(require('../../package.json').dependencies[name]).toMatch(/^~/);
  });
});

(engine === 'postgres' ? describe : describe.skip)('Pipeline', () => {
  let client, prepared;
  beforeEach(async () => {
    client = new pg.Client(parseConnectionString(database.url).config).on('error', () => {});
    prepared = new PreparedStatements();
    await client.connect();
  });
  afterEach(() => client.end());

  const send = (...statements) =>
    new Promise((resolve) => {
      const all = statements.map((statement) => (typeof statement === 'string' ? sql(statement) : statement));
      client.query(new Pipeline(all, prepared, resolve));
    });
  const rowsOf = async (...statements) => (await send(...statements)).results.map(({ rows }) => rows);

  test('gives text, NULL and counts for each statement', async () => {
    expect(await send(sql('SELECT $1::int, $2::text', '7', null), '', 'UPDATE boxes SET id = id')).toEqual({
      results: [
        { rows: [['7', null]], count: 1 },
        { rows: [], count: 0 },
        { rows: [], count: 2 },
      ],
    });
  });

  test('runs nothing after a failure, and prepares again what may not have been prepared', async () => {
    const { results, error } = await send(
      'SELECT 1',
      'SELECT 1 / (id - id) FROM boxes',
      'DELETE FROM boxes',
      'SELECT 2',
    );
    expect([results.length, error.code]).toEqual([1, '22012']);
    const names = 'SELECT statement FROM pg_prepared_statements ORDER BY 1';
    expect(await rowsOf('SELECT 2', { ...sql(names), replan: true }, 'SELECT count(*) FROM boxes')).toEqual([
      [['2']],
      [['SELECT 1'], ['SELECT 2']],
      [['2']],
    ]);
  });

  test('a COMMIT that rolls back is a failure', async () => {
    await send('BEGIN', 'SELECT 1 / 0');
    expect(await send('COMMIT')).toMatchObject({ results: [], error: { kind: 'other' } });
  });

  test('notices, notifications and changed settings pass by', async () => {
    await send('LISTEN boxes');
    const noisy = ["DO 'BEGIN RAISE WARNING ''hello''; END'", 'NOTIFY boxes', "SET application_name = 'other'"];
    expect(await rowsOf(...noisy, 'SELECT 1')).toEqual([[], [], [], [['1']]]);
  });

  test('COPY TO gives its lines', async () => {
    expect(await rowsOf('COPY (SELECT id FROM boxes ORDER BY id) TO STDOUT')).toEqual([[['1'], ['2']]]);
  });

  test('COPY FROM is refused, and the connection goes on', async () => {
    expect((await send('COPY boxes FROM STDIN')).error).toMatchObject({
      kind: 'other',
      message: expect.stringContaining('COPY'),
    });
    expect(await rowsOf('SELECT 1')).toEqual([[['1']]]);
  });

  test('COPY FROM before another statement fails too', async () => {
    expect(await send('COPY boxes FROM STDIN', 'SELECT 1')).toMatchObject({ results: [], error: expect.any(Error) });
  });

  test("an error is the connection's if the server does not go on, whatever its severity is called", async () => {
    client.connection.prependListener('errorMessage', (error) => (error.severity = 'ВАЖНО'));
    expect((await send('SELECT pg_terminate_backend(pg_backend_pid())')).error.kind).toBe('unavailable');
  });
});

(engine === 'postgres' ? test : test.skip).each(strategies)(
  "a hook's COPY FROM fails its save under %s, and the lock stays",
  async (strategy) => {
    await database.query(
      `CREATE TABLE of_${strategy} AS SELECT 1 AS id, 1 AS size; ALTER TABLE of_${strategy} ADD PRIMARY KEY (id)`,
    );
    const model = { entities: { [strategy]: { table: `of_${strategy}` } } };
    const hook = async ({ data, query }) => void (data.size === 2 && (await query`COPY boxes FROM STDIN`));
    await withService(database, { model, strategy, beforeSave: { [strategy]: hook } }, async (api) => {
      const session = await api.session('a');
      const path = `${strategy}/1`;
      const lock = await session.lock(path);
      await expectStatus(500, session.save(lock, { path, data: { size: 2 } }));
      await expectStatus(200, session.save(lock, { path, data: { size: 3 } }));
    });
  },
);

/** Passes the real server's replies through `proxy.garble`. */
async function startGarbler() {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ ...addressOf(), noDelay: true });
    client.pipe(upstream);
    upstream.on('data', (bytes) => client.write(proxy.garble(bytes)));
    for (const socket of [client, upstream])
      socket.on('error', () => {}).on('close', () => [client, upstream].forEach((each) => each.destroy()));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const proxy = {
    garble: (bytes) => bytes,
    url: urlWith({ host: '127.0.0.1', port: server.address().port }, database.url),
    close: () => once(server.close(), 'close'),
  };
  return proxy;
}

test('a garbled reply fails its own request at most', async () => {
  const numRuns = Number(process.env.ENTITY_LOCK_FUZZ_RUNS ?? 24);
  const seed = Number(process.env.ENTITY_LOCK_FUZZ_SEED ?? 5);
  const damage = fc.record({ reply: fc.nat(8), at: fc.nat(400), bytes: fc.uint8Array({ minLength: 1, maxLength: 6 }) });
  // These make each driver throw: an unknown way to sign in, a row with -1 cells; an unknown token, one out of place.
  const known = either(
    [
      { reply: 0, at: 5, bytes: [0, 0, 0, 99] },
      { reply: 5, at: 0, bytes: [68, 0, 0, 0, 6, 255, 255] },
    ],
    [
      { reply: 1, at: 8, bytes: [1] },
      { reply: 6, at: 8, bytes: [1] },
      { reply: 6, at: 8, bytes: [0xae, 0xff] },
    ],
  );
  const damages = [...known, ...fc.sample(damage, { numRuns, seed })];

  async function attempt({ reply, at, bytes }) {
    const proxy = await startGarbler();
    let replies = 0;
    proxy.garble = (whole) => {
      if (replies++ === reply) Buffer.from(bytes).copy(whole, at % whole.length);
      return whole;
    };
    try {
      await (await Database.open(proxy.url, 1, { lock: 500, reply: 2000 })).close();
      return 'opened';
    } catch (error) {
      return error.name;
    } finally {
      // This ends only once the service has closed every socket.
      await proxy.close();
    }
  }

  const outcomes = [];
  while (damages.length > 0) outcomes.push(...(await Promise.all(damages.splice(0, 8).map(attempt))));
  expect(outcomes.slice(0, known.length)).toEqual(known.map(() => 'SetupError'));
  expect(outcomes.filter((outcome) => outcome !== 'opened' && outcome !== 'SetupError')).toEqual([]);
});

describe('every wait ends', () => {
  test('for a server that accepts and says nothing', async () => {
    const proxy = await startProxy(database);
    proxy.unplug();
    const opening = Database.open(proxy.url, 1, { lock: 100, reply: 300 }).finally(() => proxy.close());
    await expect(opening).rejects.toThrow(/Cannot use the database.* 300 ?ms/);
  });

  test('closing a pool fails those who wait, and takes back what is borrowed', async () => {
    const opened = await Database.open(database.url, 1, patient);
    const borrowed = await opened.begin('write');
    await borrowed.execute(sql('UPDATE boxes SET id = id'));
    const waiting = opened.begin('read').catch((error) => error);
    await opened.close();
    expect(await waiting).toMatchObject({ kind: 'unavailable' });
    await expect(opened.begin('read')).rejects.toMatchObject({ kind: 'unavailable' });
    await eventually(() => borrowed.lost);
    await borrowed.rollback();
    await eventually(async () => !(await database.blocks('UPDATE boxes SET id = id')));
  });
});
