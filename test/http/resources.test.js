import { LockClient } from '../../dist/client/index.js';
import { eventually, expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const schema = `
  CREATE TABLE boxes (id int NOT NULL PRIMARY KEY, n int NULL CHECK (n >= 0));
  INSERT INTO boxes (id) VALUES (1), (2), (3), (4);`;
const model = { resources: ['month-end', 'crm'], entities: { boxes: { table: 'boxes' } } };
const DECEMBER = 'month-end/2026-12';

describe.each(strategies)('resources under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  const sessions = (...users) => Promise.all(users.map((user) => api.session(user)));

  test('one is locked, waited for, inspected and reported as an entity is', async () => {
    const [a, b] = await sessions('a', 'b');
    const events = await api.events('?path=month-end');
    const lock = await a.lock(DECEMBER);
    expect(lock).toMatchObject({ paths: [DECEMBER], entities: [] });
    expect((await expectStatus(200, a.tryLock(DECEMBER))).id).toBe(lock.id);
    expect((await expectStatus(423, b.tryLock(DECEMBER))).holders).toMatchObject([{ user: 'a' }]);
    const waiting = b.lock(DECEMBER, { waitMs: 60_000 });
    await api.waiters(lock, 1);
    for (const path of ['month-end', DECEMBER])
      expect(await api.locks(`?path=${path}`)).toMatchObject([{ id: lock.id }]);
    expect(await api.locks('?path=crm')).toEqual([]);
    await a.unlock(lock);
    await expectStatus(204, api.break(await waiting));
    await events.next('broken').finally(events.stop);
    expect(events.seen().map(({ type, user }) => `${type} ${user}`)).toEqual([
      'locked a',
      'released a',
      'locked b',
      'broken b',
    ]);
  });

  test('names compare exactly, however they are escaped', async () => {
    const [a, b] = await sessions('a', 'b');
    const names = ['Ä/1', 'ä/1', 'Ä/1 ', 'A\u0308/1', '😀', 'x'.repeat(5000), '\0'].map(
      (name) => `crm/${encodeURIComponent(name)}`,
    );
    expect((await a.lock(['crm/Ä%2f1', names[0]])).paths).toEqual([names[0]]);
    await expectStatus(423, b.tryLock(`%63rm/%c3%84%2F%31`));
    expect((await b.lock(names.slice(1))).paths).toEqual(names.slice(1));
  });

  test('shared holders admit each other, and no exclusive one', async () => {
    const [a, b, c] = await sessions('a', 'b', 'c');
    for (const session of [a, b]) await session.lock(DECEMBER, { mode: 'shared' });
    expect((await expectStatus(423, c.tryLock(DECEMBER))).holders).toHaveLength(2);
  });

  test('with entities it is all or nothing, and a save ends both', async () => {
    const [a, b] = await sessions('a', 'b');
    const other = await b.lock('boxes/2');
    await expectStatus(423, a.tryLock([DECEMBER, 'boxes/2']));
    await expectStatus(404, a.tryLock([DECEMBER, 'boxes/9']));
    await b.unlock(other);
    const paths = ['boxes/2', DECEMBER, 'boxes/1'];
    const lock = await a.lock(paths);
    expect([lock.paths, lock.entities.map(({ path }) => path)]).toEqual([paths, ['boxes/2', 'boxes/1']]);
    await expectStatus(200, a.tryLock(paths.toReversed()));
    await expectStatus(200, a.save(lock, { path: 'boxes/1', data: { n: 1 } }));
    await b.lock(paths);
  });

  test('it has no data and no save', async () => {
    const [a] = await sessions('a');
    const lock = await a.lock(DECEMBER);
    const replies = [
      a.get(`/v1/entities/${DECEMBER}`),
      a.get('/v1/entities/crm'),
      a.create('crm', {}),
      a.save(lock, { path: DECEMBER, data: {} }),
    ];
    for (const reply of replies) expect((await expectStatus(404, reply)).detail).toContain('is a resource');
    await expectStatus(403, a.save(lock, [], true));
    await expect(api.service.entity('crm/1').lock(a.token)).rejects.toThrow('is a resource');
    for (const path of ['crm', 'crm/', 'crm/1/2', 'crm/%zz']) await expectStatus(400, a.tryLock(path));
    expect(await api.locks()).toMatchObject([{ id: lock.id }]);
    expect((await api.get('/v1/entities')).body.resources).toEqual(model.resources);
  });

  test('the client locks one, and hears of its loss', async () => {
    const session = await new LockClient({ url: api.url }).openSession({ user: 'a' });
    const { lock } = await session.lock(DECEMBER);
    await expectStatus(204, api.break(lock));
    await session.heartbeat();
    expect(lock.lost.reason.details.reason).toBe('broken');
    await session.close();
  });

  test('it holds across instances, in both modes, and without a gap at a save that keeps it', () =>
    withService(database, { strategy, model }, async (other) => {
      const [[a], b] = [await sessions('a'), await other.session('b')];
      const shared = [await a.lock('crm/1', { mode: 'shared' }), await b.lock('crm/1', { mode: 'shared' })];
      await b.unlock(shared[1]);
      await expectStatus(423, b.tryLock('crm/1'));

      const lock = await a.lock([DECEMBER, 'boxes/3']);
      expect((await expectStatus(423, b.tryLock(DECEMBER, { mode: 'shared' }))).external).toBe(
        strategy === 'transaction' || undefined,
      );
      let granted = false;
      const waiting = b.lock(DECEMBER, { waitMs: 60_000 }).then(() => (granted = true));
      for (const n of [1, -1, 2])
        await expectStatus(n > 0 ? 200 : 422, a.save(lock, { path: 'boxes/3', data: { n } }, true));
      await expectStatus(200, a.save(lock, { path: 'boxes/3', delete: true }, true));
      expect([granted, (await api.get(`/v1/locks/${lock.id}`)).body.paths]).toEqual([false, [DECEMBER]]);
      await expectStatus(423, (await other.session('c')).tryLock(DECEMBER));
      await a.unlock(lock);
      await waiting;
    }));

  test("a token's types cover it", () =>
    withService(
      database,
      { strategy, model, router: { identify: () => ({ user: 'a', types: ['crm'] }) } },
      async (own) => {
        const a = await own.session();
        await a.lock('crm/2');
        await expectStatus(403, a.tryLock(DECEMBER));
        expect((await a.get('/v1/entities')).body).toEqual({ entities: {}, resources: ['crm'] });
      },
    ));
});

describe('under transaction', () => {
  const database = useDatabase(schema);
  const api = useService(database, { model, maxLocks: 3 });

  test('a lock on both a resource and an entity takes two of the connections', async () => {
    const a = await api.session('a');
    const first = await a.lock(['crm/1', 'boxes/1']);
    await expectStatus(503, a.tryLock(['crm/2', 'boxes/2']));
    await a.lock('crm/2');
    await expectStatus(503, a.tryLock('boxes/2'));
    await a.unlock(first);
    await a.lock(['crm/1', 'boxes/2']);
  });

  test("the loss of the resource's connection ends the lock", async () => {
    const a = await api.session('a');
    const lock = await a.lock(['crm/1', 'boxes/1']);
    api.service.strategy.grants.table.index.get(lock.id).resourceTransaction.abandon();
    expect((await a.save(lock, { path: 'boxes/1', data: { n: 1 } })).body).toMatchObject({ reason: 'connection-lost' });
    await eventually(async () => !(await database.blocks('UPDATE boxes SET n = 2 WHERE id = 1')));
  });

  test('a lease is not granted on it meanwhile', async () => {
    await (await api.session('a')).lock(DECEMBER);
    await withService(database, { model, strategy: 'lease' }, async (other) => {
      expect((await expectStatus(423, (await other.session('b')).tryLock(DECEMBER))).external).toBe(true);
    });
  });
});
