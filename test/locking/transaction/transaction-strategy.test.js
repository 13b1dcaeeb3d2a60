import { eventually, expectStatus } from '../../support/api.js';
import { passTime } from '../../support/clock.js';
import { either, engine, useDatabase } from '../../support/database.js';
import { startProxy } from '../../support/proxy.js';
import { useService, withService } from '../../support/service.js';

describe('the transaction strategy', () => {
  const database = useDatabase();
  const api = useService(database);

  test('other applications can read a locked entity, but not change any row of it', async () => {
    const a = await api.session('a');
    const lock = await a.lock('invoices/1');
    const writes = [
      `UPDATE invoices SET note = 'x' WHERE id = 1`,
      'UPDATE invoice_positions SET quantity = 9 WHERE id = 3',
      'DELETE FROM invoice_positions WHERE id = 1',
    ];
    for (const write of writes) expect(await database.blocks(write)).toBe(true);
    expect(await database.blocks('SELECT * FROM invoice_positions WHERE invoice_id = 1')).toBe(false);
    expect(await database.blocks('UPDATE invoice_positions SET quantity = 9 WHERE id = 4')).toBe(false);
    await a.unlock(lock);
    for (const write of writes) expect(await database.blocks(write)).toBe(false);
  });

  describe('with an application waiting for the rows', () => {
    const path = 'invoices/4';
    let a, lock, outsideWrite;
    beforeEach(async () => {
      a = await api.session('a');
      lock = await a.lock(path);
      const outsider = await database.outsider();
      await outsider.query(either('SET lock_timeout = 30000', 'SET LOCK_TIMEOUT 30000'));
      outsideWrite = outsider.query(`UPDATE invoices SET note = CONCAT(note, ', then outside') WHERE id = 4`);
      await eventually(async () => (await database.waiting()) === 1);
    });

    async function finalNote() {
      await a.unlock(lock);
      await outsideWrite;
      return database.value('SELECT note FROM invoices WHERE id = 4');
    }

    test('it does not slip in at a refused save', async () => {
      const positions = [{ description: 'd', quantity: 0, unit_price: 1 }];
      await expectStatus(422, a.save(lock, { path, data: { note: 'refused', positions } }));
      await expectStatus(200, a.save(lock, { path, data: { note: 'holder' } }));
      expect(await finalNote()).toBe('holder, then outside');
    });

    // PostgreSQL keeps no queue from one version of a row to the next, so either side can win.
    test('no update is lost, whoever gets the rows after the commit of keepLock', async () => {
      await expectStatus(200, a.save(lock, { path, data: { note: 'first' } }, true));
      const { status, body } = await a.save(lock, { path, data: { note: 'second' } });
      const outsiderWon = [409, 'first, then outside', 'first, then outside'];
      const holderWon = [200, 'second', 'second, then outside'];
      expect([outsiderWon, holderWon]).toContainEqual([status, body.entities[0].data.note, await finalNote()]);
    });
  });

  test('it adds nothing to the database', async () => {
    const tables = await database.query(
      `SELECT table_name FROM information_schema.tables WHERE table_schema IN ('public', 'dbo', 'entity_lock') AND table_type = 'BASE TABLE' ORDER BY 1`,
    );
    expect(tables.flat().sort()).toEqual(['invoice_positions', 'invoices']);
  });

  test("another instance's lock shows as external, and readers share across instances", () =>
    withService(database, {}, async (other) => {
      const [here, there] = [await api.session('a'), await other.session('b')];
      await here.lock('invoices/1/positions/1');
      expect((await expectStatus(423, there.tryLock('invoices/1'))).external).toBe(true);
      await there.lock('invoices/1/positions/2');
      await here.lock('invoices/2', { mode: 'shared' });
      expect((await expectStatus(423, there.tryLock('invoices/2'))).external).toBe(true);
      await there.lock('invoices/2', { mode: 'shared' });
    }));

  test('the reaper never interrupts a save', async () => {
    await withService(database, { beforeSave: { invoices: () => passTime(database, 60_000) } }, async (own) => {
      const session = await own.session('a', 60);
      const lock = await session.lock('invoices/5');
      await expectStatus(200, session.save(lock, { path: 'invoices/5', data: { note: 'slow' } }));
      await expectStatus(401, session.post('/v1/session/heartbeat'));
      expect((await own.data('invoices/5')).note).toBe('slow');
    });
  });

  describe('when connections fail', () => {
    let proxy;
    beforeEach(async () => (proxy = await startProxy(database)));
    afterEach(() => proxy.close());
    const through = (test) => withService({ url: proxy.url }, { databaseTimeoutMs: 3000, lockTimeoutMs: 500 }, test);

    test.each(['cut', 'silence'])('%s: the probe reports connection-lost', (fault) =>
      through(async (own) => {
        const [session, events] = [await own.session('a'), await own.events()];
        const lock = await session.lock('invoices/6');
        proxy[fault]();
        expect((await events.next('released')).reason).toBe('connection-lost');
        expect((await expectStatus(409, session.save(lock, []))).reason).toBe('connection-lost');
        await eventually(async () => (await session.tryLock('invoices/6')).status === 201);
      }),
    );

    test('the probe keeps an idle lock alive beyond the time-out', () =>
      through(async (own) => {
        const session = await own.session('a');
        const lock = await session.lock('invoices/6');
        // The server ends a transaction that is idle for the time-out, by its own clock.
        const [before, timeOut] = [proxy.roundTrips, Date.now() + 3000];
        await eventually(() => Date.now() > timeOut + 200 && proxy.roundTrips > before + 4);
        await expectStatus(200, session.save(lock, []));
      }));

    test('readiness follows the database, and the service recovers by itself', () =>
      through(async (own) => {
        await expectStatus(200, own.get('/readyz'));
        proxy.refusing = true;
        proxy.cut();
        await expectStatus(503, own.get('/readyz'));
        await expectStatus(200, own.get('/healthz'));
        expect((await expectStatus(503, own.get('/v1/entities/invoices/1'))).code).toBe('database-unavailable');
        proxy.refusing = false;
        await eventually(async () => (await own.get('/readyz')).status === 200);
        await own.read('invoices/1');
      }));

    // The proxy must be able to read the traffic.
    (engine === 'postgres' || /encrypt=(false|no)/i.test(process.env.ENTITY_LOCK_TEST_DATABASE_URL) ? test : test.skip)(
      'a commit without an answer is outcome-unknown',
      () =>
        through(async (own) => {
          const session = await own.session('a');
          const lock = await session.lock('invoices/7');
          proxy.cutAfter = (bytes) => bytes.includes('COMMIT\0') || bytes.includes('COMMIT TRAN', 0, 'utf16le');
          const problem = await expectStatus(503, session.save(lock, { path: 'invoices/7', data: { note: 'maybe' } }));
          expect(problem.code).toBe('outcome-unknown');
          expect(await database.value('SELECT note FROM invoices WHERE id = 7')).toBe('maybe');
          expect((await expectStatus(409, session.save(lock, []))).reason).toBe('unknown');
        }),
    );
  });
});
