import { jest } from '@jest/globals';
import { Transaction } from '../../../dist/database/transaction.js';
import { eventually, expectStatus } from '../../support/api.js';
import { clockOf } from '../../support/clock.js';
import { either, useDatabase } from '../../support/database.js';
import { begin, rollBack } from '../../support/enter.js';
import { useService } from '../../support/service.js';

const database = useDatabase();
let inHook;
const options = { strategy: 'lease', beforeLock: { invoices: () => inHook?.() } };
const [api, other] = [useService(database, options), useService(database, options)];
const heartbeat = (session) => session.post('/v1/session/heartbeat');
let a, b;
beforeEach(async () => ([a, b] = [await api.session('a'), await api.session('b')]));
afterEach(() => jest.restoreAllMocks());

describe('a request is aborted, and its retry reaches another instance', () => {
  const ask = (signal) =>
    api.service.lock(a.token, { paths: ['invoices/1'], waitMs: 60_000 }, signal).catch((error) => error);

  test("before its commit: it grants nothing, and the retry's lock stands", async () => {
    const controller = new AbortController();
    let retry;
    inHook = async () => {
      inHook = undefined;
      controller.abort();
      retry = a.via(other).lock('invoices/1');
    };
    expect((await ask(controller.signal)).name).toBe('AbortError');
    const { id } = await retry;
    expect(await api.locks()).toMatchObject([{ id }]);
  });

  test('during its commit: the retry is given that lock, and it stands', async () => {
    const controller = new AbortController();
    const { commit } = Transaction.prototype;
    let retried;
    inHook = () => {
      inHook = undefined;
      const { execute } = Transaction.prototype;
      let granting;
      jest.spyOn(Transaction.prototype, 'execute').mockImplementation(function (statement) {
        if (statement.text.includes('INSERT INTO entity_lock.locks ')) granting ??= { transaction: this };
        return execute.call(this, statement);
      });
      jest.spyOn(Transaction.prototype, 'commit').mockImplementation(async function () {
        await commit.call(this);
        if (this !== granting?.transaction) return;
        controller.abort();
        retried = await expectStatus(200, a.via(other).tryLock('invoices/1'));
      });
    };
    await ask(controller.signal);
    expect(await api.locks()).toMatchObject([{ id: retried.id }]);
  });
});

// A heartbeat that began before its session's expiry may commit after it. An open transaction stands for that heartbeat.
describe('a heartbeat commits after the expiry', () => {
  const inAnHour = either(`now() + interval '1 hour'`, 'DATEADD(hour, 1, SYSUTCDATETIME())');
  const setExpiry = (time) => `UPDATE entity_lock.sessions SET expires_at = ${time} WHERE id = '${a.id}'`;
  let heart;
  beforeAll(async () => (heart = await database.outsider()));
  afterEach(() => rollBack(heart));

  const rivals = {
    'the reaper': () => clockOf(database).advance(400),
    'a grant': () => b.tryLock('invoices/2'),
    'an optimistic write': () => b.put('invoices/2', { note: 'x' }, 'any version'),
    'a list of locks': () => api.locks(),
  };

  /** The rival meets the heartbeat, which then ends in this way. @returns The lease, and what the rival got. */
  const race = (rival, ending) =>
    clockOf(database).stopped(async () => {
      const lock = await a.lock('invoices/2');
      await database.query(setExpiry(`'2020-01-01'`));
      await begin(heart);
      // The trigger that refuses late heartbeats must not see this one.
      await heart.query(either('SET LOCAL session_replication_role = replica;', '') + setExpiry(inAnHour));
      let over = false;
      const running = rivals[rival]().finally(() => (over = true));
      await eventually(async () => over || (await database.waiting()));
      await heart.query(ending);
      return [lock, await running];
    });

  test.each([
    ['the reaper', undefined],
    ['a grant', expect.objectContaining({ status: 423 })],
    ['an optimistic write', expect.objectContaining({ status: 423 })],
    ['a list of locks', [expect.objectContaining({ user: 'a' })]],
  ])('%s honours the lease', async (rival, expected) => {
    const [lock, outcome] = await race(rival, 'COMMIT');
    expect(outcome).toEqual(expected);
    expect((await expectStatus(200, heartbeat(a))).locks).toMatchObject([{ id: lock.id }]);
  });

  test.each(Object.keys(rivals))(
    'if it fails, %s finds the lease ended, and no heartbeat brings it back',
    async (rival) => {
      const [lock, outcome] = await race(rival, 'ROLLBACK');
      expect(outcome?.status).not.toBe(423);
      await expectStatus(401, heartbeat(a));
      await expectStatus(404, api.get(`/v1/locks/${lock.id}`));
    },
  );

  test('one that had to wait for its row until after the expiry is refused', async () => {
    await a.lock('invoices/2');
    await begin(heart);
    await heart.query(`UPDATE entity_lock.sessions SET ended = 0 WHERE id = '${a.id}'`);
    const late = heartbeat(a);
    await eventually(() => database.waiting());
    // This expiry is later than the start of the heartbeat's statement, and earlier than the moment it gets the row.
    await heart.query(
      `${setExpiry(either('clock_timestamp()', 'DATEADD(microsecond, -1, SYSUTCDATETIME())'))}; COMMIT`,
    );
    await expectStatus(401, late);
    expect(await api.locks()).toEqual([]);
  });
});
