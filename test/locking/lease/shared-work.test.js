// What simultaneous requests share under `lease`, and what they must not.
import { jest } from '@jest/globals';
import { MssqlConnection } from '../../../dist/dialects/mssql/connection.js';
import { PostgresConnection } from '../../../dist/dialects/postgres/connection.js';
import { Acquirer } from '../../../dist/locking/grant/acquirer.js';
import { TimedGate } from '../../../dist/support/timed-gate.js';
import { eventually, expectStatus } from '../../support/api.js';
import { clockOf, passTime } from '../../support/clock.js';
import { either, useDatabase } from '../../support/database.js';
import { useService, withService } from '../../support/service.js';

const strategy = 'lease';
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const STORES_LEASE = /INSERT INTO entity_lock\.locks /;
const READS_LEASES = /^SELECT l\.id.*FROM entity_lock\.locks AS l.*lock_paths/s;
const READS_EVENTS = /ELSE events END/;

/** Records the service's round trips from now on. @returns A function that gives those with such a statement. */
function record() {
  const { mock } = jest.spyOn(either(PostgresConnection, MssqlConnection).prototype, 'send');
  mock.calls.length = 0;
  return (pattern) => mock.calls.map(([trip]) => trip).filter((trip) => trip.some(({ text }) => pattern.test(text)));
}
afterEach(() => jest.restoreAllMocks());

const database = useDatabase();
let inHook;
const options = { strategy, beforeSave: { invoices: () => inHook?.() } };
const api = useService(database, options);
let sessions;
beforeAll(async () => {
  sessions = await times(40, (at) => api.session(`user ${at}`, 3600));
  // The first grant counts the leases, and goes alone.
  await sessions[0].unlock(await sessions[0].lock('invoices/1'));
});

/** Asks through the library, so that all the requests arrive in the same moment. */
async function askAtOnce(ids, more, { service } = api) {
  await times(ids.length, (at) => service.heartbeat(sessions[at + 1].token));
  return ids.map((id, at) =>
    service.lock(sessions[at + 1].token, { paths: [`invoices/${id}`], ...more }).catch((error) => error),
  );
}
const outcomesOf = async (asked) =>
  (await Promise.all(asked)).map(({ paths, code, details }) => paths?.[0] ?? (details.external ? 'external' : code));

describe('grants', () => {
  test('for different roots share one transaction, and keep their own outcomes', async () => {
    await sessions[0].lock('invoices/20');
    const trips = record();
    expect(await outcomesOf(await askAtOnce([22, 20, 9999, 23]))).toEqual([
      'invoices/22',
      'locked',
      'not-found',
      'invoices/23',
    ]);
    expect(trips(STORES_LEASE)).toHaveLength(1);
  });

  test("each go alone if one of them meets another application's row", async () => {
    await sessions[0].lock('invoices/20');
    const outsider = await database.outsider();
    await outsider.query(`BEGIN TRANSACTION; UPDATE invoices SET note = 'x' WHERE id = 21`);
    const outcomes = await outcomesOf(await askAtOnce([24, 21, 25, 20]));
    await outsider.query('ROLLBACK');
    expect(outcomes).toEqual(['invoices/24', 'external', 'invoices/25', 'locked']);
    expect((await api.locks()).map(({ paths }) => paths[0].slice(-2)).sort()).toEqual(['20', '24', '25']);
  });

  test('for one root are kept apart by the granter itself, without the gate before it', async () => {
    jest.spyOn(TimedGate.prototype, 'run').mockImplementation((_names, work) => work());
    const trips = record();
    expect((await outcomesOf(await askAtOnce([2, 2, 3]))).sort()).toEqual(['invoices/2', 'invoices/3', 'locked']);
    expect(trips(STORES_LEASE)).toHaveLength(1);
  });

  test("are not held up by one whose root is in another instance's slow write", () =>
    withService(database, options, async (other) => {
      let release;
      inHook = () => new Promise((resolve) => (release = resolve));
      const writing = other.change('invoices/4', { note: 'slow' });
      await eventually(() => release);
      inHook = undefined;
      const [behind, ...unrelated] = await askAtOnce([4, 5, 6]);
      const first = await Promise.race([behind.then(() => 'the one behind'), outcomesOf(unrelated)]).finally(release);
      expect(first).toEqual(['invoices/5', 'invoices/6']);
      await expectStatus(200, writing);
      expect((await behind).entities[0].data.note).toBe('slow');
    }));

  test('under a small limit need no round trip for the count, and the limit is exact', () =>
    withService(database, { strategy, maxLocks: 3 }, async (small) => {
      const trips = record();
      expect(await outcomesOf(await askAtOnce([7, 8], {}, small))).toEqual(['invoices/7', 'invoices/8']);
      expect(trips(/count\(\*\) FROM entity_lock\.locks(\)| WHERE fence)/i)).toEqual(trips(STORES_LEASE));
      expect(trips(STORES_LEASE)).toHaveLength(1);
      expect(trips(READS_LEASES)).toEqual([]);
      const outcomes = await outcomesOf(await askAtOnce([9, 10, 11], {}, small));
      expect(outcomes.filter((outcome) => outcome === 'capacity')).toHaveLength(2);
    }));
});

describe('refusals for one holder', () => {
  test('share a question, and each is right for its own session', async () => {
    const lock = await sessions[20].lock('invoices/12');
    const trips = record();
    const answers = await Promise.all(await askAtOnce(Array(39).fill(12)));
    // The first goes ahead alone. The holder's own request ends the group behind it, and the next begins another.
    expect(trips(READS_LEASES).length).toBeLessThanOrEqual(4);
    expect(answers.splice(19, 1)).toMatchObject([{ id: lock.id, created: false }]);
    for (const { details } of answers) expect(details.holders).toMatchObject([{ id: lock.id }]);
  });

  test('put their requests in line in order, except one whose session holds a lock, and their waits end together', () =>
    clockOf(database).stopped(async () => {
      const lock = await sessions[0].lock('invoices/13');
      await sessions[5].lock('invoices/14');
      const trips = record();
      const asked = await askAtOnce(Array(30).fill(13), { waitMs: 500 });
      const [refused] = asked.splice(4, 1);
      expect((await refused).details).toEqual({ holders: [expect.objectContaining({ id: lock.id })] });
      await api.waiters(lock, 29);
      expect(trips(/INSERT INTO entity_lock\.waiters/).length).toBeLessThanOrEqual(2);
      await passTime(database, 500);
      expect((await Promise.all(asked)).map(({ details }) => details.place)).toEqual(asked.map((_, at) => at + 1));
      expect(trips(READS_LEASES).length).toBeLessThanOrEqual(7);
    }));
});

test('a hand-over takes two round trips', () =>
  clockOf(database).stopped(async () => {
    const lock = await sessions[0].lock('invoices/15');
    const deciding = jest.spyOn(Acquirer.prototype, 'acquire');
    const waiting = sessions[1].lock('invoices/15', { waitMs: 60_000 });
    await api.waiters(lock, 1);
    await eventually(() => !deciding.mock.contexts[0].isDeciding('invoices/15'));
    const trips = record();
    await sessions[0].unlock(lock);
    await waiting;
    expect(trips(/FOR NO KEY UPDATE OF|UPDLOCK, ROWLOCK/)).toEqual(trips(READS_LEASES));
    expect([trips(READS_LEASES).length, trips(STORES_LEASE).length]).toEqual([1, 1]);
  }));

test('a check of a session writes nothing', async () => {
  const trips = record();
  await expectStatus(200, sessions[0].get('/v1/session?extend=false'));
  expect(trips(/UPDATE entity_lock\.sessions\s+(AS s\s+)?SET expires_at/)).toEqual([]);
  await expectStatus(200, sessions[0].get('/v1/session'));
  expect(trips(/UPDATE entity_lock\.sessions\s+(AS s\s+)?SET expires_at/)).toHaveLength(1);
});

test("an instance reads the others' events only while somebody on it wants them", () =>
  withService(database, options, async (other) => {
    const stored = async () => Number(await database.value('SELECT COALESCE(MAX(id), 0) FROM entity_lock.events'));
    const [trips, before] = [record(), await stored()];
    await sessions[0].lock('invoices/16');
    await eventually(async () => (await stored()) > before);
    const polls = trips(/FROM entity_lock\.events/).length;
    await eventually(() => trips(/FROM entity_lock\.events/).length > polls + 1);
    expect(trips(READS_EVENTS)).toEqual([]);
    const events = await other.events('?path=invoices/17');
    await sessions[0].lock('invoices/17');
    await events.next('locked');
    events.stop();
    expect(trips(READS_EVENTS)).not.toEqual([]);
  }));
