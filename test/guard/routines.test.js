import { eventually, expectStatus } from '../support/api.js';
import { clockOf, skipTime } from '../support/clock.js';
import { either, engine } from '../support/database.js';
import { begin, enter, rollBack } from '../support/enter.js';
import { writeOutcome } from '../support/guard.js';
import { call, setNote, useApplication } from './application.js';

const onPostgres = engine === 'postgres' ? test : test.skip;
const { database, api, app, second } = useApplication({ guard: true });
let a, b;
beforeEach(async () => ([a, b] = [await api.session('a'), await api.session('b')]));

const positionsOf = async (id) =>
  (await api.data(`invoices/${id}`)).positions.map((each) => `invoices/${id}/positions/${each.id}`);
const refusal = (reason) => ({
  message: expect.stringContaining(reason),
  ...either({ code: '55000', constraint: 'entity_lock_lease' }, { number: 50410, state: 1 }),
});
const savedAlready = {
  message: expect.stringContaining('ended with a save'),
  ...either({ code: '55000', constraint: 'entity_lock_saved' }, { number: 50410, state: 2 }),
};

describe('enter with a path', () => {
  test('passes on and below the paths of the lock, and fails above and beside them', async () => {
    const [[one, beside], [below]] = [await positionsOf(1), await positionsOf(2)];
    const lock = await a.lock([one, 'invoices/2']);
    await begin(app);
    for (const path of [one, 'invoices/2', below])
      expect(Number(await app.query(call('enter', lock.id, a.token, path)))).toBe(lock.fence);

    for (const path of ['invoices/1', beside, 'invoices/20', 'INVOICES/2', 'invoices/2 ', 'invoices/%', 'invoices']) {
      await expect(app.query(call('enter', lock.id, a.token, path))).rejects.toMatchObject(refusal('does not cover'));
      await rollBack(app);
      await begin(app);
    }
  });
});

describe('finish', () => {
  test('ends the lock as saved with the commit, and the next waiter gets what was written', async () => {
    const lock = await a.lock(['invoices/1', 'invoices/2']);
    const waiting = b.lock('invoices/1', { waitMs: 60_000 });
    await api.waiters(lock, 1);
    await enter(app, a, lock);
    await app.query(setNote(1, 'finished'));
    expect(Number(await app.query(call('finish', lock.id, a.token)))).toBe(lock.fence);
    await app.query('COMMIT');

    expect((await waiting).entities[0].data.note).toBe('finished');
    expect(await expectStatus(409, a.save(lock, { path: 'invoices/2', data: {} }))).toMatchObject({ reason: 'saved' });
    expect(await database.query(`SELECT root FROM entity_lock.lock_paths WHERE lock_id = '${lock.id}'`)).toEqual([]);
  });

  test('leaves the lock standing after a rollback', async () => {
    const lock = await a.lock('invoices/3');
    await begin(app);
    await app.query(call('finish', lock.id, a.token));
    await rollBack(app);
    expect(await writeOutcome(second, setNote(3))).toBe('refused');
    await expectStatus(200, a.save(lock, { path: 'invoices/3', data: { note: 'by the service' } }));
  });

  test('lets one of two simultaneous saves commit', async () => {
    const lock = await a.lock('invoices/4');
    const patient = await database.outsider();
    await patient.query(either('SET lock_timeout = 0', 'SET LOCK_TIMEOUT -1'));
    await enter(app, a, lock);
    const late = enter(patient, a, lock).catch((error) => error);
    await eventually(() => database.waiting());
    await app.query(setNote(4, 'first'));
    await app.query(call('finish', lock.id, a.token));
    await app.query('COMMIT');
    expect(await late).toMatchObject(savedAlready);
    await rollBack(patient);
    expect((await api.data('invoices/4')).note).toBe('first');
  });

  test("fails after a break, and takes the transaction's writes back", async () => {
    const lock = await a.lock('invoices/5');
    await enter(app, a, lock);
    await app.query(setNote(5));
    await expectStatus(204, api.break(lock));
    await expect(app.query(call('finish', lock.id, a.token))).rejects.toMatchObject(refusal('was broken'));
    await app.query(either('COMMIT', 'IF @@TRANCOUNT > 0 COMMIT'));
    expect((await api.data('invoices/5')).note).toBeNull();
  });

  test("refuses another session's token", async () => {
    const lock = await a.lock('invoices/5');
    await begin(app);
    await expect(app.query(call('finish', lock.id, b.token))).rejects.toMatchObject(refusal('another session'));
  });
});

describe('holder', () => {
  const holder = async (path) =>
    (await app.query(`SELECT entity_lock.holder(${path === null ? 'NULL' : `N'${path}'`})`))[0][0];

  test('names the user of a lease on, above or below a path', async () => {
    const [[one, beside], [below]] = [await positionsOf(1), await positionsOf(2)];
    await a.lock(one);
    await b.lock('invoices/2', { mode: 'shared' });
    const expected = [
      [one, 'a'],
      ['invoices/1', 'a'],
      [below, 'b'],
      ['invoices/2', 'b'],
      ...[beside, 'invoices/20', 'Invoices/2', 'nonsense', '', null].map((path) => [path, null]),
    ];
    for (const [path, user] of expected) expect([path, await holder(path)]).toEqual([path, user]);
  });

  test('lets a batch pass over held rows, and agrees with the guard on a lease that has expired unreaped', async () => {
    const batch = (note) =>
      app.query(`UPDATE invoices SET note = '${note}' WHERE id IN (6, 7)
        AND entity_lock.holder(CONCAT('invoices/', id)) IS NULL`);
    const notes = async () => (await database.query('SELECT note FROM invoices WHERE id IN (6, 7) ORDER BY id')).flat();
    await a.lock('invoices/6');
    await batch('first');
    expect(await notes()).toEqual([null, 'first']);
    await clockOf(database).stopped(async () => {
      await skipTime(database, 301_000);
      await batch('second');
    });
    expect(await notes()).toEqual(['second', 'second']);
  });

  onPostgres('answers in a read-only transaction, where it can lock no row', async () => {
    await a.lock('invoices/6');
    await app.query('BEGIN READ ONLY');
    expect(await holder('invoices/6')).toBe('a');
    await clockOf(database).stopped(async () => {
      await skipTime(database, 301_000);
      expect(await holder('invoices/6')).toBeNull();
    });
  });
});

test('a write that begins no transaction is refused, also on a connection that has entered a lock before', async () => {
  const [first, other] = [await a.lock('invoices/8'), await a.lock('invoices/9')];
  await enter(app, a, first);
  await app.query('COMMIT');
  await expect(app.query(setNote(9))).rejects.toMatchObject({
    message: expect.stringContaining(`is locked by a (lock ${other.id})`),
    ...either({ code: '55P03', constraint: 'entity_lock_guard' }, { number: 50423, state: 1 }),
  });
});

onPostgres('an application can ask for error codes that no driver retries', async () => {
  const lock = await a.lock('invoices/8');
  const own = await database.outsider();
  await own.query('SET entity_lock.own_error_codes = on');
  await expect(own.query(setNote(8))).rejects.toMatchObject({ code: 'EL423' });
  await expect(own.query(call('enter', lock.id, b.token))).rejects.toMatchObject({ code: 'EL410' });
});

onPostgres(
  'a transaction that enters too many paths is told the limit, and leaves room for other connections',
  async () => {
    const room = await database.value(
      `SELECT current_setting('max_locks_per_transaction')::int * current_setting('max_connections')::int / 3`,
    );
    const lock = await a.lock('invoices/8');
    // Copies of the lease, on 100 paths each, are much cheaper than grants.
    const copies = Math.floor(room / 100) + 1;
    await database.query(`INSERT INTO entity_lock.locks (id, session_id, mode, paths, versions, acquired_at, ends_at)
    SELECT n, session_id, mode, (SELECT json_agg('invoices/' || n * 100 + i) FROM generate_series(1, 100) AS i), versions, acquired_at, ends_at
    FROM entity_lock.locks, generate_series(1, ${copies}) AS n WHERE id = '${lock.id}'`);
    await begin(app);
    await app.query(`SELECT entity_lock.enter(n::text, '${a.token}') FROM generate_series(1, ${copies - 1}) AS n`);
    await b.lock('invoices/9');
    await expect(app.query(call('enter', copies, a.token))).rejects.toMatchObject({
      code: '54000',
      message: expect.stringContaining(`at most ${room} root paths`),
    });
    await database.query('DELETE FROM entity_lock.locks WHERE length(id) < 36');
  },
);
