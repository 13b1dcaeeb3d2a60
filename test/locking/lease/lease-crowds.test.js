import { eventually, expectStatus } from '../../support/api.js';
import { babelfish, engine, useDatabase } from '../../support/database.js';
import { useService, withService } from '../../support/service.js';

const strategy = 'lease';
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const heartbeat = (session) => expectStatus(200, session.post('/v1/session/heartbeat'));

describe('crowds under lease', () => {
  const database = useDatabase();
  const api = useService(database, { strategy });

  test('simultaneous heartbeats each get their own session and locks, and an ended one is refused alone', async () => {
    const sessions = await times(8, (index) => api.session(`user ${index}`));
    const locks = await times(7, (index) => sessions[index].lock(`invoices/${index + 1}`));
    await sessions[7].delete('/v1/session');
    const [ended, ...states] = await Promise.allSettled(
      sessions.toReversed().map(({ token }) => api.service.heartbeat(token)),
    );
    expect(ended.reason.code).toBe('session-expired');
    expect(states.toReversed().map(({ value }) => [value.id, value.locks.map(({ id }) => id)])).toEqual(
      locks.map(({ id, sessionId }) => [sessionId, [id]]),
    );
    if (engine !== 'postgres') return;
    const ids = locks.map(({ sessionId }) => `'${sessionId}'`);
    const commits = await database.query(`SELECT DISTINCT xmin::text FROM entity_lock.sessions WHERE id IN (${ids})`);
    expect(commits).toHaveLength(1);
  });

  // Babelfish ignores the hints of an UPDATE.
  (babelfish ? test.skip : test)(
    'a session whose row is held delays no other heartbeat, and gets its own',
    async () => {
      const [held, other, outsider] = [await api.session('a'), await api.session('b'), await database.outsider()];
      await outsider.query(`BEGIN TRANSACTION; UPDATE entity_lock.sessions SET ended = 0 WHERE id = '${held.id}'`);
      const [waiting, passing] = [held, other].map(({ token }) => api.service.heartbeat(token));
      expect((await Promise.race([waiting, passing])).id).toBe(other.id);
      await outsider.query('ROLLBACK');
      expect((await waiting).id).toBe(held.id);
    },
  );

  test('a waiter far down a long line is not overtaken', async () => {
    const [first, second] = (await api.data('invoices/20')).positions.map(({ id }) => `invoices/20/positions/${id}`);
    const holder = await api.session('holder');
    const lock = await holder.lock(first);
    const waitFor = async (paths) => {
      const session = await api.session('waiter');
      await session.unlock(await session.lock(paths, { waitMs: 60_000 }));
    };
    const waits = [times(10, () => waitFor(first))];
    await holder.waiters(lock, 10);
    waits.push(waitFor([first, second]));
    await holder.waiters(lock, 11);
    const { holders } = await expectStatus(423, (await api.session('late')).tryLock(second));
    expect(holders).toMatchObject([{ id: lock.id, waiters: 11 }]);
    await holder.unlock(lock);
    await Promise.all(waits);
  });

  test('all shared waiters are granted, though one tries for all', async () => {
    const holder = await api.session('holder');
    const lock = await holder.lock('invoices/21');
    const readers = await times(12, () => api.session('reader'));
    const granted = Promise.all(readers.map((each) => each.lock('invoices/21', { mode: 'shared', waitMs: 60_000 })));
    await holder.waiters(lock, 12);
    await holder.unlock(lock);
    await granted;
    expect((await heartbeat(readers[11])).locks).toMatchObject([{ mode: 'shared', waiters: 0 }]);
  });
});

describe('thousands of leases', () => {
  const database = useDatabase();
  const held = async (api) => Number(/^entity_lock_locks_held (\d+)/m.exec(await api.service.metrics())[1]);

  test('the limit is exact, and leases that have ended make room', () =>
    withService(database, { strategy, maxLocks: 6003 }, async (api) => {
      const [filler, a] = [await api.session('filler', 3600), await api.session('a')];
      const digits = (name) => `(VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)) AS ${name} (n)`;
      await database.query(`
        INSERT INTO entity_lock.locks (id, session_id, mode, paths, versions, acquired_at, ends_at)
        SELECT CONCAT('filled-', a.n, b.n, c.n, d.n), '${filler.id}', 'shared', '[]', '[]', '2020-01-01', '2999-01-01'
        FROM ${[...'abcd'].map(digits)} WHERE a.n < 6`);
      expect(await held(api)).toBe(6000);
      const locks = [await a.lock('invoices/1'), await a.lock('invoices/2'), await a.lock('invoices/3')];
      expect(await expectStatus(503, a.tryLock('invoices/4'))).toMatchObject({ code: 'capacity', limit: 6003 });
      await a.unlock(locks[0]);
      await a.lock('invoices/4');
      await expectStatus(503, a.tryLock('invoices/5'));

      await database.query(`DELETE FROM entity_lock.locks WHERE fence = (SELECT MIN(fence) FROM entity_lock.locks)`);
      await eventually(async () => (await a.tryLock('invoices/5')).status === 201);
      await expectStatus(503, a.tryLock('invoices/6'));
      await database.query(`DELETE FROM entity_lock.locks WHERE session_id = '${filler.id}'`);
      await eventually(async () => (await held(api)) === 4);
    }));
});
