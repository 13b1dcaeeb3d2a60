import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { either, engine, types, useDatabase } from '../support/database.js';
import {
  bodiesWithinLimits,
  heavyModel,
  heavySchema,
  pastLimits,
  postgresTypes,
  storedData,
  withinLimits,
} from './heavy-bodies.js';

const LONG_MS = 600_000;
const database = useDatabase(heavySchema(either(postgresTypes, { id: types.id, text: 'nvarchar(max)' })));
const cli = useCli();
const here = (bodies) => bodies.filter(({ postgresOnly }) => engine === 'postgres' || !postgresOnly);

// Most tests take a quarter of a 512 MB heap, and a quarter of the data. The benchmark `bodies` has the full sizes.
const QUARTER_MB = 128;
const quarterBodies = bodiesWithinLimits(1 / 4);

/** A process with a small heap, in which a slow machine turns no wait into a refusal. */
async function smallService(heapMb = 512) {
  const patience = ['--database-timeout-ms', '--request-timeout-ms'].flatMap((flag) => [flag, String(LONG_MS)]);
  const model = cli.file(JSON.stringify(heavyModel), 'model.json');
  const service = await cli.serve(['--database-url', database.url, '--config', model, ...patience], {
    env: { NODE_OPTIONS: `--max-old-space-size=${heapMb}` },
  });
  const session = await service.session('a', 3600);
  async function send({ name, status, route, body }, times = 1) {
    const request = { method: 'POST', headers: { ...session.headers, 'Content-Type': 'application/json' } };
    const bytes = Buffer.from(body());
    const statuses = Array.from({ length: times }, async () => {
      const reply = await fetch(service.url + route, { ...request, body: bytes });
      await reply.body.pipeTo(new WritableStream());
      return reply.status;
    });
    expect([name, await Promise.all(statuses)]).toEqual([name, Array(times).fill(status)]);
  }
  /** The statuses of several equal requests at once. */
  const statuses = (times, route, request) =>
    Promise.all(
      Array.from({ length: times }, async () => {
        const reply = await fetch(service.url + route, request);
        await reply.body.pipeTo(new WritableStream());
        return reply.status;
      }),
    );
  return { session, send, statuses };
}

test(
  'bodies past a limit are refused, all at once, and a held lock outlasts them',
  async () => {
    const { session, send } = await smallService();
    const { path } = await expectStatus(201, session.create('crates', {}));
    const lock = await session.lock(path);
    await Promise.all(here(pastLimits).map((body) => send(body)));
    await expectStatus(200, session.save(lock, { path, data: { note: 'still held' } }));
  },
  LONG_MS,
);

test(
  'the dearest bodies within the limits are served, all at once',
  async () => {
    const { send } = await smallService(QUARTER_MB);
    await Promise.all(here(quarterBodies).map((body) => send(body)));
  },
  LONG_MS,
);

(engine === 'postgres' ? test : test.skip)(
  'eight small bodies that each become 8 MB are served',
  async () => {
    const { send } = await smallService(QUARTER_MB);
    await send(
      quarterBodies.find(({ name }) => name === '250 × 1e131071'),
      8,
    );
  },
  LONG_MS,
);

test(
  'an entity of 50,000 rows and 16 MB is locked, and saved with every row changed',
  async () => {
    const { session } = await smallService();
    const { route, body } = withinLimits.find(({ name }) => name === '50,000 rows of 20 columns');
    const { path } = await expectStatus(201, session.post(route, body()));
    const lock = await session.lock(path);
    const records = lock.entities[0].data.records.map((row) => ({ ...row, crate_id: undefined, column_0: 'x' }));
    const { entities } = await expectStatus(200, session.save(lock, { path, data: { records } }));
    expect(entities[0].data.records.filter((row) => row.column_0 === 'x')).toHaveLength(49_999);
  },
  LONG_MS,
);

(engine === 'postgres' ? test : test.skip)(
  'what another application has stored is read or refused, several times at once, and a held lock outlasts it',
  async () => {
    const { session, statuses } = await smallService(QUARTER_MB);
    const { path } = await expectStatus(201, session.create('crates', {}));
    const lock = await session.lock(path);
    for (const [name, status, insert] of storedData(1 / 4)) {
      const id = await database.value(`${insert} RETURNING id`);
      const routes = [`/v1/entities/crates/${id}`, `/v1/entities/crates?filter[id]=${id}`];
      const answers = await Promise.all(routes.map((route) => statuses(2, route)));
      expect([name, answers.flat()]).toEqual([name, Array(4).fill(status)]);
      if (status === 413) await expectStatus(413, session.tryLock(`crates/${id}`));
    }
    await expectStatus(200, session.save(lock, { path, data: { note: 'still held' } }));
  },
  LONG_MS,
);

test(
  'a page of rows that would fill the heap is shorter',
  async () => {
    const { session } = await smallService(QUARTER_MB);
    const note = either("repeat('x', 400000)", "REPLICATE(CAST(N'x' AS nvarchar(max)), 400000)");
    const before = await database.value('SELECT COALESCE(MAX(id), 0) FROM crates');
    const numbers = Array.from({ length: 500 }, (_, n) => `(${n})`).join();
    await database.query(`INSERT INTO crates (note) SELECT ${note} FROM (VALUES ${numbers}) AS numbers (n)`);
    const { items, next } = await expectStatus(200, session.get(`/v1/entities/crates?limit=1000&after=${before}`));
    expect([items.length, next]).toEqual([10, String(items[9].data.id)]);
  },
  LONG_MS,
);
