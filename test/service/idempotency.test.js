import { MemoryKeys } from '../../dist/service/idempotency/memory-keys.js';
import { sampleModel } from '../../dist/sample/sample.js';
import { eventually, expectStatus } from '../support/api.js';
import { clockOf, TestClock } from '../support/clock.js';
import { either, engine, useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';
import { useService, withService } from '../support/service.js';

const DAY_MS = 86_400_000;
const line = (description) => ({ description, quantity: 1, unit_price: '1.00' });
const identify = ({ headers }) => headers['x-user'] && { user: headers['x-user'] };
const router = { adminKeys: ['one', 'two'], identify, corsOrigins: ['https://app.example'] };
const replayed = ({ headers }) => headers['idempotency-replayed'];

describe.each([
  ['transaction', 'memory'],
  ['transaction', 'database'],
  ['lease', 'database'],
])('under %s, with keys in %s', (strategy, store) => {
  const database = useDatabase();
  let duringSave;
  const options = { strategy, model: sampleModel, router, beforeSave: { invoices: () => duringSave?.() } };
  if (store === 'database') beforeAll(() => withService(database, { strategy: 'lease' }, () => {}));
  const service = useService(database, options);
  afterEach(() => (duringSave = undefined));

  const backEnd = (api = service) => api.with({ Authorization: 'Bearer one' });
  const keyed = (key, api = backEnd()) => api.with({ 'Idempotency-Key': key });
  const count = async (table, where) => Number(await database.value(`SELECT COUNT(*) FROM ${table} WHERE ${where}`));
  const lines = (description) => count('invoice_positions', `description = '${description}'`);
  /** Makes the next write stop inside its transaction. Resolves, once it has, with a function that lets it go on. */
  const stopNextWrite = () =>
    new Promise((stopped) => (duringSave = () => ((duringSave = undefined), new Promise((goOn) => stopped(goOn)))));

  test('every reply names the store, and another origin may read that and send a key', async () => {
    const origin = { Origin: 'https://app.example' };
    const replies = [await backEnd().get('/v1/identity', origin), await service.get('/v1/nothing', origin)];
    for (const { headers } of replies) {
      expect(headers['idempotency-store']).toMatch(store === 'database' ? /^database$/ : /^memory-./);
      expect(headers['access-control-expose-headers']).toContain('Idempotency-Store,Idempotency-Replayed');
    }
    const asked = 'idempotency-key,idempotency-store,lock-claims';
    const headers = { ...origin, 'Access-Control-Request-Method': 'POST', 'Access-Control-Request-Headers': asked };
    const preflight = await fetch(`${service.url}/v1/entities/invoices`, { method: 'OPTIONS', headers });
    expect(preflight.headers.get('access-control-allow-headers')).toBe(asked);
  });

  test('a repeated create gives the first status and the entity as it is now, with the key bare or quoted', async () => {
    const data = { number: 'N-1', customer: 'c' };
    const first = await keyed('a "b"').create('invoices', data);
    await backEnd().change(first.body.path, { note: 'later' });
    const again = await keyed('"a \\"b\\""').create('invoices', data);
    expect([first, again].map((reply) => [reply.status, replayed(reply), reply.headers.location])).toEqual([
      [201, undefined, `/v1/entities/${first.body.path}`],
      [201, 'true', `/v1/entities/${first.body.path}`],
    ]);
    const { locks, mode, ...now } = await backEnd().read(first.body.path);
    expect([again.body, locks, mode]).toEqual([now, [], 'display']);
    expect(await count('invoices', "number = 'N-1'")).toBe(1);
  });

  test('a save is stored once, even after its lock and its session have ended', async () => {
    const session = await backEnd().session('ann');
    const lock = await session.lock('invoices/1');
    const change = { path: 'invoices/1', data: { positions: [...lock.entities[0].data.positions, line('saved')] } };
    const first = await expectStatus(200, keyed('save', session).save(lock, change));
    await expectStatus(409, session.save(lock, change));
    await expectStatus(204, session.delete('/v1/session'));
    for (const sender of [session, await backEnd().session('ann')]) {
      const again = await keyed('save', sender).save(lock, change);
      expect([again.status, replayed(again), again.body]).toEqual([200, 'true', first]);
    }
    expect(await lines('saved')).toBe(1);
  });

  test('a PUT, an added row and a DELETE can be repeated too', async () => {
    const { version } = await backEnd().read('invoices/2');
    const twice = async (send) => [await send(), await send()].map((reply) => [reply.status, replayed(reply)]);
    const once = (status) => [undefined, 'true'].map((header) => [status, header]);
    expect(await twice(() => keyed('put').put('invoices/2', { note: 'x' }, version))).toEqual(once(200));
    expect(await twice(() => keyed('add').create('invoices/2/positions', line('added')))).toEqual(once(201));
    expect(await lines('added')).toBe(1);
    const now = await backEnd().read('invoices/2');
    expect(await twice(() => keyed('delete').remove('invoices/2', now.version))).toEqual(once(204));
    const { detail } = await expectStatus(404, keyed('add').create('invoices/2/positions', line('added')));
    expect(detail).toContain('The write was stored');
  });

  test('a key is for one request of one caller, and a refusal does not use it up', async () => {
    const add = (api, data) => keyed('k', api).create('invoices/3/positions', data);
    await expectStatus(422, add(backEnd(), { ...line('mine'), quantity: 0 }));
    const callers = [
      backEnd(),
      service.with({ Authorization: 'Bearer two' }),
      ...['ann', 'bob'].map((user) => service.with({ 'X-User': user })),
      ...(await Promise.all(['ann', 'bob'].map((user) => backEnd().session(user)))),
    ];
    for (const caller of [...callers, ...callers]) await expectStatus(201, add(caller, line('mine')));
    expect(await lines('mine')).toBe(callers.length);
    expect((await expectStatus(422, add(backEnd(), line('other')))).detail).toContain('another request');
    await expectStatus(422, keyed('k').create('invoices/4/positions', line('mine')));
  });

  test('a key has 1 to 255 characters', async () => {
    const add = (key) => keyed(key).create('invoices/5/positions', line('long'));
    for (const key of ['', '""', 'k'.repeat(256)]) await expectStatus(400, add(key));
    await expectStatus(201, add(`"${'k'.repeat(255)}"`));
  });

  test('the library takes it as idempotencyKey', async () => {
    const add = () => service.service.add('invoices/6', 'positions', line('library'), { idempotencyKey: 'k' });
    const [first, second] = await Promise.all([add(), add()]);
    expect([second, await lines('library')]).toEqual([first, 1]);
  });

  if (store === 'memory') {
    test('a resend to another store writes nothing, and its outcome is unknown', async () => {
      const { headers } = await keyed('lost').create('invoices/7/positions', line('restart'));
      const resend = (api) =>
        keyed('lost', backEnd(api))
          .with({ 'Idempotency-Store': headers['idempotency-store'] })
          .create('invoices/7/positions', line('restart'));
      await withService(database, options, async (restarted) => {
        expect((await expectStatus(503, resend(restarted))).code).toBe('outcome-unknown');
      });
      await expectStatus(201, resend(service));
      expect(await lines('restart')).toBe(1);
    });
    return;
  }

  test('a repeat on another instance waits for the running request, and gets its result', () =>
    withService(database, options, async (other) => {
      const create = (api) => keyed('running', backEnd(api)).create('invoices', { number: 'N-2', customer: 'c' });
      const stopped = stopNextWrite();
      const first = create(service);
      const goOn = await stopped;
      const second = create(other);
      await eventually(async () => (await database.waiting()) > 0);
      goOn();
      const replies = await Promise.all([first, second]);
      expect(replies.map((reply) => [reply.status, replayed(reply), reply.body.path])).toEqual(
        [undefined, 'true'].map((header) => [201, header, replies[0].body.path]),
      );
    }));

  (engine === 'postgres' ? test : test.skip)('a commit whose reply is lost has a known outcome', async () => {
    const proxy = await startProxy(database);
    await withService({ ...database, url: proxy.url }, options, async (own) => {
      // The key's hash travels with the commit.
      const isKeyAndCommit = (bytes) => /[\da-f]{64}/.test(bytes);
      duringSave = () => void (proxy.cutAfter = (bytes) => isKeyAndCommit(bytes) && !(proxy.cutAfter = undefined));
      const reply = await keyed('cut', backEnd(own)).create('invoices/8/positions', line('cut'));
      expect([reply.status, replayed(reply), await lines('cut')]).toEqual([201, 'true', 1]);
    }).finally(proxy.close);
  });

  test('a write without a key stores none, and a key is pruned after a day', async () => {
    const table = 'entity_lock.idempotency_keys';
    const age = async (hours) => {
      const earlier = either(`stored_at - interval '${hours} hours'`, `DATEADD(hour, -${hours}, stored_at)`);
      await database.query(`UPDATE ${table} SET stored_at = ${earlier}`);
      await clockOf(database).advance(600_000);
      return count(table, '1 = 1');
    };
    await expectStatus(201, keyed('old').create('invoices/9/positions', line('old')));
    const stored = await count(table, '1 = 1');
    await expectStatus(201, backEnd().create('invoices/9/positions', line('no key')));
    expect([await age(23), await age(2)]).toEqual([stored, 0]);
  });

  if (strategy === 'transaction') {
    test('an account that may not use the table keeps its keys in memory, and says so', async () => {
      const url = await database.account({ 'SELECT, INSERT, UPDATE, DELETE': ['invoices', 'invoice_positions'] });
      await withService({ ...database, url }, options, async (own) => {
        expect((await backEnd(own).get('/v1/identity')).headers['idempotency-store']).toMatch(/^memory-/);
        if (engine === 'postgres') expect(JSON.stringify(own.log)).toContain('Idempotency keys are kept in memory');
      });
    });
  }
});

describe("while another transaction holds the session's row", () => {
  const database = useDatabase();
  const options = { strategy: 'lease', lockTimeoutMs: 200 };

  test('the repeat of a stored save is told to try again, and not that it was refused', async () => {
    const key = { 'Idempotency-Key': 'held session' };
    const body = { changes: [{ path: 'invoices/1', data: { note: 'once' } }] };
    const [session, route] = await withService(database, { strategy: 'lease' }, async (api) => {
      const own = await api.session('a');
      const save = `/v1/locks/${(await own.lock('invoices/1')).id}/save`;
      await expectStatus(200, own.post(save, body, key));
      return [own, save];
    });
    await withService(database, options, async (api) => {
      const repeat = () => session.via(api).post(route, body, { ...key, 'Idempotency-Store': 'database' });
      const paused = await database.outsider();
      await paused.query(`BEGIN TRANSACTION; UPDATE entity_lock.sessions SET ended = 0 WHERE id = '${session.id}'`);
      expect((await expectStatus(503, repeat())).code).toBe('capacity');
      await paused.query('ROLLBACK');
      expect(replayed(await repeat())).toBe('true');
    });
  });
});

test('keys in memory are bounded, last a day, and tell when some may have been dropped', async () => {
  const clock = new TestClock();
  const keys = new MemoryKeys(clock, 2);
  const has = async (name) => (await keys.find([name])) !== undefined;
  const firstId = keys.id;
  for (const name of 'abcd') await keys.add([name], { request: '', created: null });
  expect([await has('a'), keys.hasAllSince(firstId)]).toEqual([true, true]);
  await keys.add(['e'], { request: '', created: null });
  expect([await has('a'), await has('c'), keys.hasAllSince(firstId)]).toEqual([false, true, false]);
  for (const kept of [true, false]) {
    clock.skip(DAY_MS);
    keys.prune();
    expect(await has('e')).toBe(kept);
  }
});
