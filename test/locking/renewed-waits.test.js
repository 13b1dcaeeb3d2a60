import { eventually, expectStatus } from '../support/api.js';
import { passTime } from '../support/clock.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const [BRIEF, LONG] = [{ waitMs: 300 }, { waitMs: 60_000 }];

describe.each(strategies)('a renewed wait under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  // A kept place outlasts its test.
  let [path, id] = ['', 0];
  beforeEach(() => void (path = `invoices/${++id}`));

  /** `first` has had its wait run out ahead of `second`, which is still waiting. */
  async function lineUp(paths = [path]) {
    const [holder, first, second] = await Promise.all(['holder', 'first', 'second'].map((user) => api.session(user)));
    const lock = await holder.lock(path);
    let waiting;
    // On a slow machine a wait can be over before the next has begun. Each renewal gives it another chance.
    do {
      const reply = first.tryLock(paths, BRIEF);
      const queued = await Promise.race([
        reply.then(() => false),
        api.waiters(lock, waiting ? 2 : 1).catch(() => false),
      ]);
      if (queued) waiting ??= second.lock(path, LONG);
      expect((await expectStatus(423, reply)).place).toBe(1);
    } while (!waiting || (await api.get(`/v1/locks/${lock.id}`)).body.waiters === 0);
    return { holder, lock, first, waiting };
  }

  /** The users in the order in which they get the lock. */
  async function order({ holder, lock, waiting }, renewed) {
    const users = [];
    const take = (grant) => (users.push(grant.user), api.break(grant));
    await api.waiters(lock, 2);
    await Promise.all([holder.unlock(lock), renewed.then(take), waiting.then(take)]);
    return users;
  }

  test('keeps its place, whatever the order of its paths', async () => {
    const line = await lineUp([path, 'invoices/12']);
    expect(await order(line, line.first.lock(['invoices/12', path], LONG))).toEqual(['first', 'second']);
  });

  test('in another mode goes to the end', async () => {
    const line = await lineUp();
    expect((await expectStatus(423, line.first.tryLock(path, { ...BRIEF, mode: 'shared' }))).place).toBe(2);
    expect(await order(line, line.first.lock(path, { ...LONG, mode: 'shared' }))).toEqual(['second', 'first']);
  });

  test('that comes too late goes to the end, and leaves no row behind', async () => {
    const line = await lineUp();
    await passTime(database, 2000);
    if (strategy === 'lease')
      await eventually(async () => Number(await database.value('SELECT COUNT(*) FROM entity_lock.waiters')) === 1);
    expect(await order(line, line.first.lock(path, LONG))).toEqual(['second', 'first']);
  });

  test('holds nobody up meanwhile', async () => {
    const [holder, first, other] = await Promise.all(['holder', 'first', 'other'].map((user) => api.session(user)));
    const lock = await holder.lock(path);
    await expectStatus(423, first.tryLock(path, BRIEF));
    await holder.unlock(lock);
    await other.lock(path);
    expect((await expectStatus(423, first.tryLock(path))).place).toBeUndefined();
  });

  test('counts meanwhile in the place of whoever comes next, until it is given up', async () => {
    const [holder, first, second] = await Promise.all(['holder', 'first', 'second'].map((user) => api.session(user)));
    await holder.lock(path);
    const placeOf = async (session) => (await expectStatus(423, session.tryLock(path, { waitMs: 1 }))).place;
    // A slow machine may take longer than a place is kept. The two then swap roles.
    const places = [];
    await eventually(async () => places.push(await placeOf(places.length % 2 ? second : first)) && places.includes(2));
    expect(places[0]).toBe(1);
    await eventually(async () => (await placeOf(second)) === 1);
  });

  if (strategy === 'lease') {
    test('keeps its place through another instance', () =>
      withService(database, { strategy }, async (other) => {
        const line = await lineUp();
        expect(await order(line, line.first.via(other).lock(path, LONG))).toEqual(['first', 'second']);
      }));
  }
});
