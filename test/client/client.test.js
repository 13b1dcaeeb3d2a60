import { ExactNumber, LockClient } from 'entity-lock/client';
import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { typeErrors } from '../support/typescript.js';
import { stopClientClock } from './client-clock.js';

const clock = stopClientClock();

describe.each(strategies)('the client under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy, router: { adminKeys: ['key'] } });
  const sessions = [];
  let client;
  beforeAll(() => (client = new LockClient({ url: `${api.url}/`, credential: async () => 'key' })));
  afterEach(() => sessions.splice(0).forEach((session) => session.detach()));
  const open = async (user) => sessions[sessions.push(await client.openSession({ user })) - 1];

  test('contention is a value, and a refusal is a typed error', async () => {
    const { lock } = await (await open('a')).lock('invoices/1');
    expect(await (await open('b')).edit('invoices/1', () => ({}))).toMatchObject({
      acquired: false,
      external: false,
      holders: [{ user: 'a' }],
    });
    const refused = lock.save([{ path: 'invoices/1', data: { customer: null } }]);
    await expect(refused).rejects.toMatchObject({
      name: 'EntityLockError',
      code: 'invalid',
      status: 422,
      details: { errors: [{ pointer: '/changes/0/data/customer' }] },
    });
    await lock.save([{ path: 'invoices/1/positions/1', data: { unit_price: new ExactNumber('1.10') } }]);
    expect([lock.lost.aborted, (await client.read('invoices/1/positions/1')).data.unit_price]).toEqual([false, '1.10']);
  });

  test("a wait without limit outlasts its requests and the session's queue, unless it is aborted or may not wait", async () => {
    const [holder, waiter, busy] = await Promise.all(['a', 'b', 'c'].map(open));
    const { lock } = await holder.lock('invoices/9');
    await busy.lock('invoices/10');
    expect(await busy.lock('invoices/9', { waitMs: Infinity })).toMatchObject({ acquired: false });
    const leaving = new AbortController();
    const left = waiter.lock('invoices/9', { waitMs: Infinity, signal: leaving.signal, onWait: () => leaving.abort() });
    await expect(left).rejects.toMatchObject({ name: 'AbortError' });

    const places = [];
    const options = { waitMs: Infinity, onWait: ({ place }) => places.push(place) };
    const edits = ['first', 'second'].map((note) => waiter.edit('invoices/9', () => ({ note }), options));
    await eventually(() => places.includes(1));
    await lock.unlock();
    expect((await Promise.all(edits)).map(({ entity }) => entity.data.note)).toEqual(['first', 'second']);
  });

  test('edit saves what is returned, and always unlocks', async () => {
    const session = await open('a');
    expect((await session.edit('invoices/2', (data) => ({ ...data, note: 'edited' }))).entity.data.note).toBe('edited');
    expect((await session.edit('invoices/2', (data) => void (data.note = 'not saved'))).entity.data.note).toBe(
      'edited',
    );
    await expect(session.edit('invoices/2', () => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
    await expect(session.edit('invoices/2', () => ({ paid: 5 }))).rejects.toMatchObject({ code: 'invalid' });
    expect((await client.locks()).items).toEqual([]);
  });

  test('edits of one session to one entity run one after another', async () => {
    const session = await open('a');
    const append = (letter) => session.edit('invoices/5', ({ note }) => ({ note: (note ?? '') + letter }));
    await Promise.all(['x', 'y', 'z'].map(append));
    expect((await client.read('invoices/5')).data.note).toBe('xyz');
  });

  describe('an edit inside an edit of the same path', () => {
    async function nested(options, path = 'invoices/6', meanwhile = () => clock.advance(5000)) {
      const session = await open('a');
      let inner;
      const outer = await session.edit('invoices/6', async ({ paid }) => {
        await session.heartbeat();
        const asked = session.edit(path, () => {}, options).catch((error) => error);
        meanwhile();
        inner = await asked;
        expect((await client.locks()).items).toHaveLength(1);
        return { paid: !paid };
      });
      expect([outer.acquired, (await client.locks()).items]).toEqual([true, []]);
      expect((await session.edit('invoices/6', () => {})).acquired).toBe(true);
      return inner;
    }

    test.each([{ waitMs: 0 }, { waitMs: 50 }, {}])('with %j names the outer lock as the holder', async (options) => {
      expect(await nested(options)).toMatchObject({ acquired: false, holders: [{ paths: ['invoices/6'] }] });
    });

    test('ends with its signal', async () => {
      const controller = new AbortController();
      const { signal } = controller;
      expect(await nested({ waitMs: 60_000, signal }, 'invoices/6', () => controller.abort())).toBe(signal.reason);
    });

    test('in another spelling leaves the lock to the outer edit', async () => {
      expect(await nested({}, 'invoices/06')).toMatchObject({ acquired: true });
    });
  });

  test('an edit whose function never returns holds up the next only until its lock is lost', async () => {
    const session = await open('a');
    void session.edit('invoices/7', () => new Promise(() => {}));
    const next = session.edit('invoices/7', () => ({ note: 'next' }));
    const { id } = await eventually(async () => (await client.locks()).items[0]);
    await client.breakLock(id, 'stuck');
    await session.heartbeat();
    expect((await next).entity.data.note).toBe('next');
  });

  test.each(['invoices/8', 'invoices/08'])('an edit of %s keeps the lock that `lock` gave', async (path) => {
    const session = await open('a');
    const { lock } = await session.lock('invoices/8');
    await session.edit(path, () => ({ note: path }));
    await session.edit(path, () => {});
    await expect(session.edit(path, () => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
    expect((await session.heartbeat()).locks).toMatchObject([{ id: lock.id }]);
    expect([lock.lost.aborted, lock.entities[0].data.note]).toEqual([false, path]);
    await lock.save([{ path, data: { customer: path } }]);
    expect(await client.read(path)).toMatchObject({ data: { note: path, customer: path }, locks: [] });
  });

  test('an edit of a part of what `lock` holds is refused, and a `lock` inside an edit outlasts it', async () => {
    const session = await open('a');
    const { lock } = await session.lock(['invoices/1', 'invoices/2']);
    for (const path of ['invoices/1', 'invoices/1/positions/1'])
      await expect(session.edit(path, () => ({}))).rejects.toMatchObject({ code: 'already-held' });
    let inner;
    await session.edit('invoices/9', async () => ((inner = (await session.lock('invoices/9')).lock), { note: 'n' }));
    expect((await client.locks()).items.map(({ id }) => id)).toEqual([lock.id, inner.id]);
  });

  describe('underLease', () => {
    if (strategy === 'transaction') {
      test('unlocks and names the strategy', async () => {
        let ran = false;
        await expect((await open('a')).underLease('invoices/10', () => (ran = true))).rejects.toMatchObject({
          code: 'bad-request',
          message: expect.stringContaining('--strategy lease'),
        });
        expect([ran, (await client.locks({ path: 'invoices/10' })).items]).toEqual([false, []]);
      });
      return;
    }

    test('hands over the lease, keeps others out, and always unlocks', async () => {
      const [session, other] = [await open('a'), await open('b')];
      const paths = ['invoices/10', 'invoices/11'];
      const result = await session.underLease(paths, async ({ lockId, sessionToken, fence, entities }) => {
        expect(await client.getLock(lockId)).toMatchObject({ mode: 'exclusive', paths, fence });
        expect([sessionToken, entities.map(({ path }) => path)]).toEqual([session.token, paths]);
        return other.underLease('invoices/11', () => {});
      });
      expect(result).toMatchObject({ acquired: true, value: { acquired: false, holders: [{ user: 'a' }] } });
      await expect(session.underLease(paths, () => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
      expect((await session.heartbeat()).locks).toEqual([]);
    });

    test('signals a break', async () => {
      const session = await open('a');
      const { value } = await session.underLease('invoices/10', async ({ lockId, signal }) => {
        await client.breakLock(lockId, 'needed');
        await session.heartbeat();
        return signal.reason;
      });
      expect(value).toMatchObject({ code: 'lock-lost', details: { reason: 'broken' } });
    });

    test('queues with whatever shares a path, in any order of paths', async () => {
      const session = await open('a');
      const steps = [];
      const work = (name) => async () => {
        steps.push(name);
        await session.heartbeat();
        steps.push(name);
      };
      await Promise.all([
        session.underLease(['invoices/10', 'invoices/11'], work('a')),
        session.edit('invoices/11', work('b')),
        session.underLease(['invoices/11', 'invoices/10'], work('c')),
        session.underLease('invoices/10', work('d')),
      ]);
      expect(steps.join('')).toBe('aabbccdd');
    });
  });

  test('it sends heartbeats by itself, and signals a broken lock', async () => {
    const { lock } = await (await open('a')).lock('invoices/3');
    await client.breakLock(lock.id, 'needed');
    clock.advance(5000);
    await eventually(() => lock.lost.aborted);
    expect(lock.lost.reason).toMatchObject({ code: 'lock-lost', details: { reason: 'broken' } });
  });

  test('disposing unlocks a lock, also a saved one, and closes a session', async () => {
    const session = await open('a');
    const [first, second] = [await session.lock('invoices/12'), await session.lock('invoices/13')];
    await session.lock('invoices/14');
    await second.lock.save([]);
    for (const { lock } of [first, second]) await lock[Symbol.asyncDispose]();
    expect((await client.locks()).items).toMatchObject([{ paths: ['invoices/14'] }]);
    await session[Symbol.asyncDispose]();
    expect([(await client.locks()).items, first.lock.lost.aborted]).toEqual([[], false]);
    await expect(client.resumeSession(session.token)).rejects.toMatchObject({ code: 'session-expired' });
  });

  test('a resumed session has its lock, and events arrive', async () => {
    const events = await client.events({ path: 'invoices/4' });
    const first = await open('a');
    const { lock } = await first.lock('invoices/4');
    first.detach();
    const resumed = await client.resumeSession(first.token);
    await resumed.edit('invoices/4', () => {});
    expect((await resumed.heartbeat()).locks).toMatchObject([{ id: lock.id }]);
    expect((await resumed.lock('invoices/4')).lock.id).toBe(lock.id);
    await resumed.close();
    const types = [];
    for await (const event of events) if (types.push(event.type) === 2) break;
    expect(types).toEqual(['locked', 'released']);
  });

  test('a lock without data, a take-over, and what the heartbeat says of both', async () => {
    const [first, second, other] = await Promise.all(['a', 'a', 'b'].map(open));
    const heard = [];
    first.onHeartbeat((state) => heard.push(state));
    const { lock } = await first.lock('invoices/15', { read: false });
    await other.requestRelease(lock.id, 'soon');
    await eventually(async () => (await first.heartbeat()).requests.length > 0);
    expect([lock.entities, heard.at(-1).requests]).toMatchObject([[], [{ lockId: lock.id, by: 'b', message: 'soon' }]]);
    expect((await other.lock('invoices/15', { takeOver: 'own' })).acquired).toBe(false);
    expect((await second.edit('invoices/15', () => ({ note: 'mine' }), { takeOver: 'own' })).acquired).toBe(true);
    await first.heartbeat();
    expect([lock.lost.reason.details, heard.at(-1).ended]).toMatchObject([
      { reason: 'broken' },
      [{ id: lock.id, by: 'a' }],
    ]);
  });

  test('lockNext gives each job another entity, until none is left', async () => {
    const query = { type: 'invoices', filter: { id: { gte: 20, lte: 22 } }, sort: ['-id'], limit: 2 };
    const locks = [];
    for (const user of ['a', 'b', 'c']) locks.push(await (await open(user)).lockNext(query));
    expect(locks.map((lock) => lock?.entities.map(({ data }) => data.id).sort())).toEqual([[21, 22], [20], undefined]);
    expect((await client.locks({ path: ['invoices/20', 'invoices/21', 'invoices/1'] })).items).toHaveLength(2);
  });

  test('a page token keeps and ends its session without a credential', async () => {
    const session = await client.openSession({ user: 'a', page: true });
    await session.lock('invoices/16');
    session.detach();
    const page = await new LockClient({ url: api.url }).resumeSession(session.token);
    expect((await page.heartbeat()).locks).toHaveLength(1);
    await expect(page.lock('invoices/17')).rejects.toMatchObject({ code: 'unauthorized' });
    await page.close();
    expect((await client.locks()).items).toEqual([]);
  });

  test("a row is added beside another's lock, and once for one key", async () => {
    const { positions } = (await client.read('invoices/18')).data;
    await (await open('a')).lock(`invoices/18/positions/${positions[0].id}`);
    const add = () =>
      client.add('invoices/18', 'positions', { description: 'd', quantity: 1, unit_price: 1 }, { idempotencyKey: 'k' });
    expect((await add()).path).toBe((await add()).path);
    expect((await client.read('invoices/18')).data.positions).toHaveLength(positions.length + 1);
  });

  test('create, list, optimistic write and delete', async () => {
    const { path, version } = await client.create('invoices', { number: 'C-1', customer: 'c' });
    expect((await client.list('invoices', { after: '36' })).items).toMatchObject([{ path }]);
    const updated = await client.update(path, { paid: true }, version);
    await expect(client.delete(path, version)).rejects.toMatchObject({ code: 'version-mismatch' });
    await client.delete(path, updated.version);
  });
});

test.each([
  ['with', ['lib.esnext.disposable.d.ts'], 'await using'],
  ['without', [], 'const'],
])('the types compile %s the library of `await using`', (_name, more, declare) => {
  const program = `import { LockClient } from 'entity-lock/client';
    ${declare} session = await new LockClient({ url: '' }).openSession();
    const result = await session.lock('invoices/1');
    ${declare} lock = result.acquired ? result.lock : undefined;`;
  const settings = { lib: ['lib.es2023.d.ts', 'lib.webworker.d.ts', ...more], types: [] };
  expect(typeErrors({ 'test/client/program.ts': program }, settings)).toBe('');
});

test('claims travel as ASCII', async () => {
  let sent;
  const fetch = async (_url, { headers }) => ((sent = headers['Lock-Claims']), Response.json({}));
  await new LockClient({ url: '', fetch, claims: { tid: 'Süd 😀' } }).identity();
  expect([JSON.parse(sent), /^[ -~]+$/.test(sent)]).toEqual([{ tid: 'Süd 😀' }, true]);
});

test("contention carries the service's `outside`", async () => {
  const outside = [{ application: 'erp', login: 'app', since: '2026-01-01T00:00:00.000Z' }];
  const expiresAt = new Date(Date.now() + 60_000).toISOString();
  const headers = { 'Content-Type': 'application/problem+json' };
  const fetch = async (url) =>
    url.endsWith('/locks')
      ? Response.json({ code: 'locked', holders: [], external: true, outside }, { status: 423, headers })
      : Response.json({ id: 's', token: 't', user: 'a', ttlSeconds: 60, expiresAt });
  const session = await new LockClient({ url: '', fetch }).openSession();
  session.detach();
  expect(await session.edit('invoices/1', () => {})).toEqual({ acquired: false, holders: [], external: true, outside });
});
