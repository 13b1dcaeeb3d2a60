import { readdirSync, readFileSync } from 'node:fs';
import { sampleModel } from '../../dist/sample/sample.js';
import { eventually, expectStatus } from '../support/api.js';
import { passTime } from '../support/clock.js';
import { babelfish, either, engine, microsoft, snapshots, useDatabase } from '../support/database.js';
import { begin, enter, enterSql, rollBack } from '../support/enter.js';
import { writeOutcome } from '../support/guard.js';
import { withService } from '../support/service.js';
import { RIGHTS, setNote, TABLES, useApplication } from './application.js';

const strategy = 'lease';
const SNAPSHOT_LEVELS = either(['REPEATABLE READ', 'SERIALIZABLE'], microsoft && snapshots ? ['SNAPSHOT'] : []);
// Babelfish refuses the other levels.
const LEVELS = babelfish
  ? ['READ UNCOMMITTED', 'READ COMMITTED', 'SNAPSHOT']
  : [...new Set(['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE', ...SNAPSHOT_LEVELS])];

async function expectHeldOutside(reply) {
  expect(await expectStatus(423, reply)).toMatchObject({ external: true, holders: [] });
}

describe.each([
  ['without', false],
  ['with', true],
])('%s the guard', (_name, guard) => {
  const { database, api, app } = useApplication({ guard });

  test.each(LEVELS)('at %s, the holder writes, and gets the present versions by asking again', async (level) => {
    const a = await api.session('a');
    const lock = await a.lock('invoices/1');
    expect(await enter(app, a, lock, level)).toBe(lock.fence);
    await app.query(setNote(1, level));
    await app.query(
      `INSERT INTO invoice_positions (invoice_id, description, quantity, unit_price) VALUES (1, '${level}', 1, 1)`,
    );
    await app.query('COMMIT');

    const change = { path: 'invoices/1', data: { customer: level } };
    expect((await expectStatus(409, a.save(lock, change))).code).toBe('changed-outside');
    const again = await expectStatus(200, a.tryLock('invoices/1'));
    expect(again).toMatchObject({ id: lock.id, entities: [{ data: { note: level } }] });
    expect(again.entities[0].data.positions.at(-1).description).toBe(level);
    await expectStatus(200, a.save(lock, change));
  });

  test.each(LEVELS)('at %s, a break is answered, and the lock goes on only after the commit', async (level) => {
    const [a, b] = [await api.session('a'), await api.session('b')];
    const lock = await a.lock('invoices/2');
    const { version } = await api.read('invoices/2');
    await enter(app, a, lock, level);
    // No row is locked yet, so `enter` alone keeps the others out.
    expect((await expectStatus(423, b.tryLock('invoices/2'))).holders).toMatchObject([{ id: lock.id }]);
    await expectStatus(204, api.break(lock));
    await expectHeldOutside(b.tryLock('invoices/2'));
    await expectHeldOutside(b.tryLock('invoices/2', { mode: 'shared' }));
    await expectHeldOutside(api.put('invoices/2', { note: 'optimistic' }, version));

    const waiting = b.lock('invoices/2', { waitMs: 60_000 });
    await eventually(() => database.value('SELECT 1 FROM entity_lock.waiters'));
    await app.query(setNote(2, level));
    await app.query('COMMIT');
    expect((await waiting).entities[0].data.note).toBe(level);
  });

  test.each(LEVELS)(
    'at %s, a transaction that hangs after a write stalls no heartbeat, reaper or other lock',
    async (level) => {
      const a = await api.session('a');
      const lock = await a.lock('invoices/3');
      await enter(app, a, lock, level);
      await app.query(setNote(3));
      await expectStatus(200, a.post('/v1/session/heartbeat'));
      await passTime(database, 301_000);
      expect(await database.value(`SELECT reason FROM entity_lock.ended_locks WHERE id = '${lock.id}'`)).toBe(
        'expired',
      );

      const b = await api.session('b');
      await expectStatus(200, b.save(await b.lock('invoices/4'), { path: 'invoices/4', data: { note: level } }));
      await expectHeldOutside(b.tryLock('invoices/3'));
      await rollBack(app);
      expect((await b.lock('invoices/3')).entities[0].data.note).toBeNull();
    },
  );
});

describe('a refusal', () => {
  const { database, api, app, second } = useApplication();
  const refusal = (reason) => ({
    message: expect.stringMatching(new RegExp(`entity-lock: the lock \\S* ${reason}`)),
    ...either({ code: '55000' }, { number: 50410 }),
  });

  test.each([
    ['was broken', (_a, lock) => api.break(lock)],
    ['was released', (a, lock) => a.unlock(lock)],
    ['ended with a save', (a, lock) => a.save(lock, { path: 'invoices/1', data: { note: 'saved' } })],
    [
      'has expired',
      (_a, { id }) => database.query(`UPDATE entity_lock.locks SET ends_at = acquired_at WHERE id = '${id}'`),
    ],
    [
      'has expired',
      ({ id }) => database.query(`UPDATE entity_lock.sessions SET expires_at = '2020-01-01' WHERE id = '${id}'`),
    ],
  ])('says that the lock %s', async (reason, end) => {
    const a = await api.session('a');
    const lock = await a.lock('invoices/1');
    await end(a, lock);
    await expect(enter(app, a, lock)).rejects.toMatchObject(refusal(reason));
  });

  test('names a shared lock, an unknown one and a wrong or missing token, and leaves nothing held', async () => {
    const [a, b] = [await api.session('a'), await api.session('b')];
    const [lock, shared] = [await a.lock('invoices/1'), await a.lock('invoices/2', { mode: 'shared' })];
    for (const [call, reason] of [
      [enterSql(shared.id, a.token), 'is shared'],
      [enterSql('100%s', a.token), 'is not held'],
      [enterSql(`${lock.id}0`, a.token), 'is not held'],
      [enterSql('', a.token).replace(/N?''/, 'NULL'), 'is not held'],
      [enterSql(lock.id, b.token), 'belongs to another session'],
      [enterSql(lock.id, '').replace(/N?''/, 'NULL'), 'belongs to another session'],
    ]) {
      await rollBack(app);
      await begin(app);
      await expect(app.query(call)).rejects.toMatchObject(refusal(reason));
    }
    await a.unlock(lock);
    await b.lock('invoices/1');
  });

  test('ends the transaction, with what it had written', async () => {
    await begin(app);
    await app.query(setNote(9));
    await expect(app.query(enterSql('unknown', 'token'))).rejects.toMatchObject(refusal('is not held'));
    await app.query(either('COMMIT', 'IF @@TRANCOUNT > 0 COMMIT'));
    expect((await api.data('invoices/9')).note).toBeNull();
  });

  test('follows the wait for a transaction that entered first, if the lock has ended meanwhile', async () => {
    const a = await api.session('a');
    const lock = await a.lock('invoices/1');
    await enter(app, a, lock);
    await expect(enter(second, a, lock)).rejects.toMatchObject(either({ code: '55P03' }, { number: 50423 }));

    const patient = await database.outsider();
    await patient.query(either('SET lock_timeout = 0', 'SET LOCK_TIMEOUT -1'));
    const late = enter(patient, a, lock).catch((error) => error);
    await eventually(() => database.waiting());
    await expectStatus(204, api.break(lock));
    await app.query('COMMIT');
    expect(await late).toMatchObject(refusal('was broken'));
    await rollBack(patient);
  });

  for (const level of SNAPSHOT_LEVELS) {
    test(`at ${level}, a snapshot from before the grant or the break does not let the holder in`, async () => {
      const a = await api.session('a');
      await begin(app, level);
      await app.query('SELECT note FROM invoices WHERE id = 1');
      const lock = await a.lock('invoices/1');
      await expect(app.query(enterSql(lock.id, a.token))).rejects.toThrow('granted after this transaction began');

      await begin(second, level);
      await second.query('SELECT note FROM invoices WHERE id = 1');
      await expectStatus(204, api.break(lock));
      await expect(second.query(enterSql(lock.id, a.token))).rejects.toThrow(either('has ended', 'was broken'));
    });

    test(`at ${level}, a heartbeat since the snapshot is no obstacle`, async () => {
      const a = await api.session('a');
      const lock = await a.lock('invoices/1');
      await begin(app, level);
      await app.query('SELECT note FROM invoices WHERE id = 1');
      await expectStatus(200, a.post('/v1/session/heartbeat'));
      expect(Number(await app.query(enterSql(lock.id, a.token)))).toBe(lock.fence);
    });
  }

  if (engine === 'mssql') {
    test('is the answer outside a transaction, but IMPLICIT_TRANSACTIONS will do', async () => {
      const a = await api.session('a');
      const lock = await a.lock('invoices/1');
      await expect(app.query(enterSql(lock.id, a.token))).rejects.toThrow('inside the transaction');
      const implicit = await database.outsider();
      await implicit.query('SET IMPLICIT_TRANSACTIONS ON');
      await implicit.query(enterSql(lock.id, a.token));
      await a.unlock(lock);
      await expectHeldOutside(a.tryLock('invoices/1'));
      await rollBack(implicit);
    });
  }
});

describe('an entered transaction', () => {
  // Characters of two, three and four bytes, since SQL and the service must hash a path alike.
  const type = 'Rechnung-ä-請-𠮷';
  const { invoices } = sampleModel.entities;
  const { api, app, second } = useApplication({
    guard: true,
    model: { resources: ['month-end'], entities: { [type]: invoices } },
  });
  const positionsOf = async (id) => (await api.data(`${encodeURI(type)}/${id}`)).positions.map((each) => each.id);
  const setQuantity = (id) => `UPDATE invoice_positions SET quantity = 9 WHERE id = ${id}`;

  test('holds off locks above and below its paths, and not those beside them', async () => {
    const [a, b] = [await api.session('a'), await api.session('b')];
    const [[one, beside], [below]] = [await positionsOf(1), await positionsOf(2)];
    const lock = await a.lock([`${type}/1/positions/${one}`, `${type}/2`]);
    await enter(app, a, lock);
    await a.unlock(lock);
    for (const path of ['1', `1/positions/${one}`, '2', `2/positions/${below}`])
      await expectHeldOutside(b.tryLock(`${type}/${path}`));

    await enter(second, b, await b.lock([`${type}/1/positions/${beside}`, `${type}/20`]));
    await second.query(setQuantity(beside));
    await app.query(setQuantity(one));
  });

  test('holds off a lock on its resource, and not one on another name', async () => {
    const [a, b] = [await api.session('a'), await api.session('b')];
    const lock = await a.lock('month-end/2026%2F12%20%C3%A4');
    await enter(app, a, lock);
    await expectStatus(204, api.break(lock));
    await expectHeldOutside(b.tryLock(lock.paths));
    await b.lock('month-end/2026');
    await app.query('COMMIT');
    await b.lock(lock.paths);
  });

  test('passes the guard for each lock that it entered, and for no other', async () => {
    const a = await api.session('a');
    const [first, next] = [await a.lock(`${type}/1`), await a.lock(`${type}/2`), await a.lock(`${type}/3`)];
    await enter(app, a, first);
    expect(await writeOutcome(second, setNote(1))).toBe('refused');
    await app.query(enterSql(next.id, a.token));
    await app.query(enterSql(first.id, a.token));
    for (const id of [1, 2, 4]) await app.query(setNote(id));
    await expect(app.query(setNote(3))).rejects.toThrow('is locked by a');
  });

  test.each(['COMMIT', 'ROLLBACK'])('leaves nothing on its connection after %s', async (ending) => {
    const [a, b] = [await api.session('a'), await api.session('b')];
    const lock = await a.lock(`${type}/5`);
    await enter(app, a, lock);
    await app.query(setNote(5));
    await app.query(ending);
    expect(await writeOutcome(app, setNote(5))).toBe('refused');
    await expect(app.query(setNote(5))).rejects.toThrow('is locked by a');
    await a.unlock(lock);
    await b.lock(`${type}/5`);
  });
});

describe("in the release's schema, under an account that may create nothing", () => {
  const database = useDatabase();
  const folder = new URL(`../../sql/${engine}/migrations/`, import.meta.url);
  const migration = (name) => readFileSync(new URL(name, folder), 'utf8');

  test("the service serves and names the file, and the DBA's run of it needs no restart and no grant", async () => {
    await database.query(migration('001-leases.sql'));
    const own = [...migration('001-leases.sql').matchAll(/CREATE TABLE (\S+)/g)].map((match) => match[1]);
    const url = await database.account({ [RIGHTS]: [...TABLES, ...own] });
    const warnings = ({ log }) => log.filter(({ message }) => message.includes('002-enter.sql'));

    await withService({ url }, { strategy }, async (api) => {
      const message = expect.stringMatching(`sql/${engine}/migrations/002-enter.sql.*Have a DBA run that file`);
      expect(warnings(api)).toMatchObject([{ level: 'warn', message }]);
      const a = await api.session('a');
      const lock = await a.lock('invoices/1');
      await expectStatus(200, a.save(lock, { path: 'invoices/1', data: { note: 'served' } }, true));

      await database.query(migration('002-enter.sql'));
      await enter(database, a, lock);
      await a.unlock(lock);
      await expectHeldOutside(a.tryLock('invoices/1'));
      await rollBack(database);
    });
    for (const name of readdirSync(folder).sort().slice(2)) await database.query(migration(name));
    await withService({ url }, { strategy }, (api) =>
      expect(api.log.filter(({ message }) => message.includes('.sql'))).toEqual([]),
    );
  });
});
