import { expectStatus } from '../support/api.js';
import { clockOf, passTime } from '../support/clock.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const [BRIEF, LONG] = [{ waitMs: 300 }, { waitMs: 60_000 }];

describe.each(strategies)('a renewed wait under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  /** A test in which only `passTime` ends a wait or a kept place. */
  const timed = (name, work) => test(name, () => clockOf(database).stopped(work));
  // A kept place outlasts its test.
  let [path, id] = ['', 0];
  beforeEach(() => void (path = `invoices/${++id}`));

  /** `first` has had its wait run out ahead of `second`, which is still waiting. */
  async function lineUp(paths = [path], end = () => passTime(database, BRIEF.waitMs)) {
    const [holder, first, second] = await Promise.all(['holder', 'first', 'second'].map((user) => api.session(user)));
    const lock = await holder.lock(path);
    const controller = new AbortController();
    const ended = api.service.lock(first.token, { paths, ...BRIEF }, controller.signal).catch((error) => error);
    await api.waiters(lock, 1);
    const waiting = second.lock(path, LONG);
    await api.waiters(lock, 2);
    await end(controller);
    const refusal = await ended;
    if (!controller.signal.aborted) expect(refusal.details.place).toBe(1);
    return { holder, lock, first, second, waiting };
  }

  /** The place that a wait has when it runs out. */
  async function placeAfterWait(session, lock, waiters, options) {
    const reply = expectStatus(423, session.tryLock(path, { ...BRIEF, ...options }));
    await api.waiters(lock, waiters);
    await passTime(database, BRIEF.waitMs);
    return (await reply).place;
  }

  /** The users in the order in which they get the lock. */
  async function order({ holder, lock, waiting }, renewed) {
    const users = [];
    const take = (grant) => (users.push(grant.user), api.break(grant));
    await api.waiters(lock, 2);
    await Promise.all([holder.unlock(lock), renewed.then(take), waiting.then(take)]);
    return users;
  }

  timed('keeps its place, whatever the order of its paths', async () => {
    const line = await lineUp([path, 'invoices/12']);
    expect(await order(line, line.first.lock(['invoices/12', path], LONG))).toEqual(['first', 'second']);
  });

  timed('in another mode goes to the end', async () => {
    const line = await lineUp();
    expect(await placeAfterWait(line.first, line.lock, 2, { mode: 'shared' })).toBe(2);
    expect(await order(line, line.first.lock(path, { ...LONG, mode: 'shared' }))).toEqual(['second', 'first']);
  });

  timed('that comes too late goes to the end, and leaves no row behind', async () => {
    const line = await lineUp();
    await passTime(database, 2000);
    await passTime(database, 1000);
    const rows = `SELECT COUNT(*) FROM entity_lock.waiters WHERE paths LIKE '%"${path}"%'`;
    if (strategy === 'lease') expect(Number(await database.value(rows))).toBe(1);
    expect(await order(line, line.first.lock(path, LONG))).toEqual(['second', 'first']);
  });

  timed('holds nobody up meanwhile', async () => {
    const [holder, first, other] = await Promise.all(['holder', 'first', 'other'].map((user) => api.session(user)));
    const lock = await holder.lock(path);
    await placeAfterWait(first, lock, 1);
    await holder.unlock(lock);
    await other.lock(path);
    expect((await expectStatus(423, first.tryLock(path))).place).toBeUndefined();
  });

  timed('counts meanwhile in the place of whoever comes next, until it is given up', async () => {
    const [holder, first, second] = await Promise.all(['holder', 'first', 'second'].map((user) => api.session(user)));
    const lock = await holder.lock(path);
    expect([await placeAfterWait(first, lock, 1), await placeAfterWait(second, lock, 1)]).toEqual([1, 2]);
    await passTime(database, 2000);
    await passTime(database, 1000);
    expect(await placeAfterWait(second, lock, 1)).toBe(1);
  });

  timed('does not overtake the line after a grant that came in between', async () => {
    const [holder, first, second] = await Promise.all(['holder', 'first', 'second'].map((user) => api.session(user)));
    const earlier = await holder.lock(path);
    await placeAfterWait(first, earlier, 1);
    await holder.unlock(earlier);
    const own = await first.lock(path);
    const granted = second.lock(path, LONG);
    await api.waiters(own, 1);
    const waiting = holder.lock(path, LONG);
    await api.waiters(own, 2);
    await first.unlock(own);
    const line = { holder: second, lock: await granted, waiting };
    expect(await order(line, first.lock(path, LONG))).toEqual(['holder', 'first']);
  });

  for (const [pauseMs, expected] of [
    [9000, ['first', 'second']],
    [10_000, ['second', 'first']],
  ]) {
    timed(`${pauseMs} ms after its caller had gone gives the order ${expected.join(', ')}`, async () => {
      const line = await lineUp([path], (controller) => controller.abort());
      await passTime(database, pauseMs);
      await passTime(database, pauseMs < 10_000 ? 0 : 1000);
      expect(await order(line, line.first.lock(path, LONG))).toEqual(expected);
    });
  }

  if (strategy === 'lease') {
    timed('keeps its place through another instance', () =>
      withService(database, { strategy }, async (other) => {
        const line = await lineUp();
        expect(await order(line, line.first.via(other).lock(path, LONG))).toEqual(['first', 'second']);
      }),
    );
  }
});
