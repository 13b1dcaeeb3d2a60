// A heartbeat that began before its session's expiry may commit after it. The tests hold such a heartbeat open, which
// is what a slow commit does, and move the expiry into the past beneath it.
import { eventually, expectStatus } from '../support/api.js';
import { clockOf } from '../support/clock.js';
import { babelfish, either, engine } from '../support/database.js';
import { begin, rollBack } from '../support/enter.js';
import { call, setNote, useApplication } from './application.js';

const { database, api, app } = useApplication({ guard: true });
const inAnHour = either(`now() + interval '1 hour'`, 'DATEADD(hour, 1, SYSUTCDATETIME())');
const setExpiry = ({ id }, time) => `UPDATE entity_lock.sessions SET expires_at = ${time} WHERE id = '${id}'`;
let heart, a, lock;

beforeAll(async () => {
  heart = await database.outsider();
  await app.query(either('SET lock_timeout = 0', 'SET LOCK_TIMEOUT -1'));
});
beforeEach(async () => {
  a = await api.session('a');
  lock = await a.lock('invoices/1');
});
afterEach(() => rollBack(heart));

/** Runs a statement while the heartbeat is open, ends the heartbeat, and gives the statement's rows or its error. */
function duringHeartbeat(statement, ending) {
  return clockOf(database).stopped(async () => {
    await database.query(setExpiry(a, `'2020-01-01'`));
    await begin(heart);
    // The heartbeat stands for one that came in time, so the trigger that refuses late ones must not see it.
    await heart.query(either('SET LOCAL session_replication_role = replica;', '') + setExpiry(a, inAnHour));
    await begin(app);
    let outcome;
    const running = app.query(statement).then(
      (rows) => (outcome = { rows }),
      ({ message }) => (outcome = { message }),
    );
    await eventually(async () => outcome ?? (await database.waiting()));
    await heart.query(ending);
    return running;
  });
}

// Babelfish has no locking reads.
(babelfish ? describe.skip : describe)('while a heartbeat commits after the expiry', () => {
  test('the guard honours the lease', async () => {
    expect(await duringHeartbeat(setNote(1), 'COMMIT')).toEqual({ message: expect.stringContaining('is locked by a') });
    expect(await api.locks()).toMatchObject([{ id: lock.id }]);
  });

  test('holder names its user', async () => {
    expect(await duringHeartbeat(`SELECT entity_lock.holder('invoices/1')`, 'COMMIT')).toEqual({ rows: [['a']] });
  });

  test('enter lets the holder in', async () => {
    expect(Number((await duringHeartbeat(call('enter', lock.id, a.token), 'COMMIT')).rows)).toBe(lock.fence);
  });

  test('the guard lets a write pass if the heartbeat fails, and no later one brings the lease back', async () => {
    expect(await duringHeartbeat(setNote(1), 'ROLLBACK')).toEqual({ rows: [] });
    await expectStatus(401, a.post('/v1/session/heartbeat'));
  });
});

(engine === 'postgres' ? test : test.skip)(
  'a heartbeat that read the clock before the expiry extends nothing after it',
  async () => {
    await database.query(setExpiry(a, `'2020-01-01'`));
    const late = `${setExpiry(a, inAnHour)} AND expires_at > '2019-01-01' RETURNING id`;
    expect(await heart.query(late)).toEqual([]);
  },
);
