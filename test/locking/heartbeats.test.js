import { eventually, expectStatus } from '../support/api.js';
import { clockOf, passTime, skipTime } from '../support/clock.js';
import { either, useDatabase } from '../support/database.js';
import { begin } from '../support/enter.js';
import { strategies, useService, withService } from '../support/service.js';

const heartbeat = (session, body) => expectStatus(200, session.post('/v1/session/heartbeat', body));
const askFor = (session, lock, message) =>
  expectStatus(202, session.post(`/v1/locks/${lock.id}/release-request`, { message }));

describe.each(strategies)('a heartbeat under %s', (strategy) => {
  const database = useDatabase();
  const options = { strategy, maxHold: 200, retention: 100 };
  const api = useService(database, options);
  // Under `lease`, what happens through one instance must show through another at once.
  const other = strategy === 'lease' ? useService(database, options) : api;
  const older = either("noted_at - interval '1 day'", 'DATEADD(day, -1, noted_at)');
  const ageNotes = () => strategy === 'lease' && database.query(`UPDATE entity_lock.notes SET noted_at = ${older}`);
  let ann, bob, cyd;
  beforeEach(async () => ([ann, bob, cyd] = await Promise.all(['ann', 'bob', 'cyd'].map((u) => api.session(u, 3600)))));

  test('tells of the locks that were broken, and of none that ended as meant', async () => {
    const [broken, released, saved] = [
      await ann.lock('invoices/1'),
      await ann.lock('invoices/2'),
      await ann.lock('invoices/3'),
    ];
    await ann.unlock(released);
    await expectStatus(200, ann.save(saved, { path: 'invoices/3', data: { note: 'x' } }));
    await expectStatus(204, bob.via(other).break(broken, 'Gone to lunch ☕'));
    const ended = [{ id: broken.id, reason: 'broken', by: 'bob', message: 'Gone to lunch ☕' }];
    expect(await heartbeat(ann)).toMatchObject({ locks: [], ended, requests: [] });
    expect((await heartbeat(bob)).ended).toEqual([]);
  });

  test('tells of a lock past its maximum hold, before and after the reaper, until the retention is over', async () => {
    const lock = await ann.lock('invoices/1');
    await clockOf(database).stopped(async () => {
      await skipTime(database, 201_000);
      expect((await heartbeat(ann)).ended).toEqual([{ id: lock.id, reason: 'expired' }]);
      await passTime(database, 1000);
      expect((await heartbeat(ann)).ended).toEqual([{ id: lock.id, reason: 'expired' }]);
      await ageNotes();
      await passTime(database, 101_000);
      expect((await heartbeat(ann)).ended).toEqual([]);
    });
  });

  test("lists each user's latest request for release, for as long as the lock is held", async () => {
    const lock = await ann.lock('invoices/1');
    await askFor(bob.via(other), lock, 'Please');
    await askFor(cyd, lock);
    await askFor(bob, lock, 'Please, now');
    const at = expect.any(String);
    const requests = [
      { lockId: lock.id, by: 'cyd', at },
      { lockId: lock.id, by: 'bob', message: 'Please, now', at },
    ];
    expect((await heartbeat(ann.via(other))).requests).toEqual(requests);
    await ageNotes();
    await passTime(database, 101_000);
    expect((await heartbeat(ann)).requests).toEqual(requests);
    await ann.unlock(lock);
    expect((await heartbeat(ann)).requests).toEqual([]);
  });

  test('with `leaving` ends the session in five seconds, unless another comes', async () => {
    const locks = [await ann.lock('invoices/1'), await bob.lock('invoices/2')];
    const waiting = cyd.lock('invoices/1', { waitMs: 60_000 });
    await api.waiters(locks[0], 1);
    const { expiresAt } = await heartbeat(bob, { leaving: true });
    expect(Date.parse(expiresAt) - Date.now()).toBeLessThanOrEqual(5000);
    await heartbeat(bob.via(other));
    expect((await heartbeat(ann, { leaving: true })).locks).toMatchObject([{ id: locks[0].id }]);
    await passTime(database, 5000);
    await waiting;
    await expectStatus(401, ann.post('/v1/session/heartbeat'));
    expect((await heartbeat(bob)).locks).toMatchObject([{ id: locks[1].id }]);
    await expectStatus(400, bob.post('/v1/session/heartbeat', { leaving: 'yes' }));
  });

  test('a check with `extend=false` tells the same and leaves the expiry alone', async () => {
    const lock = await ann.lock('invoices/1');
    await askFor(bob, lock);
    const state = await heartbeat(ann);
    const check = () => ann.via(other).get('/v1/session?extend=false');
    await eventually(() => Date.now() > Date.parse(state.expiresAt) - 3_600_000 + 5);
    expect(await expectStatus(200, check())).toEqual(state);
    expect((await expectStatus(200, ann.get('/v1/session'))).expiresAt > state.expiresAt).toBe(true);
    await passTime(database, 3_600_000);
    await expectStatus(401, check());
  });

  test('the time in line is measured, for a grant and for a refusal', async () => {
    const measured = async (name) =>
      Number(new RegExp(`^entity_lock_wait_seconds_${name} (.*)`, 'm').exec(await api.service.metrics())[1]);
    const before = [await measured('count'), await measured('sum')];
    await clockOf(database).stopped(async () => {
      const lock = await ann.lock('invoices/1');
      const refused = expectStatus(423, bob.tryLock('invoices/1', { waitMs: 3000 }));
      const granted = cyd.lock('invoices/1', { waitMs: 60_000 });
      await api.waiters(lock, 2);
      await passTime(database, 3000);
      await refused;
      await passTime(database, 4000);
      await ann.unlock(lock);
      await granted;
    });
    expect((await measured('count')) - before[0]).toBe(2);
    expect((await measured('sum')) - before[1]).toBeCloseTo(10);
  });

  if (strategy !== 'lease') return;

  test('after `entity_lock.finish` the next waiter is served, and each instance hears of the save once', async () => {
    const streams = [await api.events(), await other.events()];
    const lock = await ann.lock('invoices/4', { read: false });
    const waiting = bob.via(other).lock('invoices/4', { waitMs: 60_000 });
    await api.waiters(lock, 1);
    const connection = await database.outsider();
    const [id, token] = [`'${lock.id}'`, `'${ann.token}'`];
    // With the clock stopped, only the announcement can wake the waiter.
    await clockOf(database).stopped(async () => {
      await begin(connection);
      await connection.query("UPDATE invoices SET note = 'own SQL' WHERE id = 4");
      await connection.query(
        either(`SELECT entity_lock.finish(${id}, ${token})`, `EXEC entity_lock.finish ${id}, ${token}`),
      );
      await connection.query('COMMIT');
      expect((await waiting).entities[0].data.note).toBe('own SQL');
    });
    for (const { seen, stop } of streams) {
      await eventually(
        () => seen().some(({ user }) => user === 'bob') && seen().some(({ type }) => type === 'released'),
      );
      expect(seen().filter((event) => event.lock.id === lock.id && event.type !== 'locked')).toMatchObject([
        { type: 'saved', user: 'ann', paths: ['invoices/4'], lock: { fence: lock.fence } },
        { type: 'released', reason: 'saved' },
      ]);
      stop();
    }
    expect(Number(await database.value('SELECT COUNT(*) FROM entity_lock.finished_locks'))).toBe(0);
  });
});

describe('a heartbeat under lease, without the table of notes', () => {
  const database = useDatabase();

  test('tells what the instance has heard of', async () => {
    await withService(database, { strategy: 'lease' }, () => {});
    await database.query('DROP TABLE entity_lock.notes');
    await withService(database, { strategy: 'lease' }, async (api) => {
      const [ann, bob] = [await api.session('ann'), await api.session('bob')];
      const lock = await ann.lock('invoices/1');
      await askFor(bob, lock);
      expect((await heartbeat(ann)).requests).toMatchObject([{ by: 'bob' }]);
      await expectStatus(204, bob.break(lock));
      expect(await heartbeat(ann)).toMatchObject({ ended: [{ id: lock.id, by: 'bob' }], requests: [] });
    });
  });
});
