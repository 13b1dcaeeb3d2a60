import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { either, engine, types, useDatabase } from '../support/database.js';
import { heavyModel, heavySchema, pastLimits, postgresTypes, withinLimits } from './heavy-bodies.js';

const LONG_MS = 600_000;
const database = useDatabase(heavySchema(either(postgresTypes, { id: types.id, text: 'nvarchar(max)' })));
const cli = useCli();
const here = (bodies) => bodies.filter(({ postgresOnly }) => engine === 'postgres' || !postgresOnly);

/** A process with a 512 MB heap, in which a slow machine turns no wait into a refusal. */
async function smallService() {
  const patience = ['--database-timeout-ms', '--request-timeout-ms'].flatMap((flag) => [flag, String(LONG_MS)]);
  const model = cli.file(JSON.stringify(heavyModel), 'model.json');
  const service = await cli.serve(['--database-url', database.url, '--config', model, ...patience], {
    env: { NODE_OPTIONS: '--max-old-space-size=512' },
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
  return { session, send };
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
    const { send } = await smallService();
    await Promise.all(here(withinLimits).map((body) => send(body)));
  },
  LONG_MS,
);

(engine === 'postgres' ? test : test.skip)(
  'eight small bodies that each become 32 MB are served',
  async () => {
    const { send } = await smallService();
    await send(
      withinLimits.find(({ name }) => name === '250 × 1e131071'),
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
