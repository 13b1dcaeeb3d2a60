import { eventually, expectStatus, sleep } from '../support/api.js';
import { babelfish, either, engine, useDatabase } from '../support/database.js';
import { startService, strategies, useService, withService } from '../support/service.js';

const noteOn = (path, note) => ({ path, data: { note } });
const onPostgres = engine === 'postgres' ? test : test.skip;

describe.each(strategies)('a lock is held or reported lost, under %s', (strategy) => {
  const database = useDatabase();

  // SQL Server has no statement time-out of its own.
  onPostgres("the server's statement time-out refuses the save, and the lock stays", async () => {
    await database.query(`CREATE TABLE owners (id int PRIMARY KEY); INSERT INTO owners VALUES (1);
      CREATE TABLE boxes (id int PRIMARY KEY, owner_id int REFERENCES owners,
        seconds int CHECK (pg_sleep(seconds)::text = ''));
      INSERT INTO boxes VALUES (1, NULL, 0)`);
    const outsider = await database.outsider();
    await database.query(`ALTER DATABASE ${database.name} SET statement_timeout = '1s'`);
    await withService(database, { strategy, model: { entities: { boxes: { table: 'boxes' } } } }, async (api) => {
      const a = await api.session('a');
      const lock = await a.lock('boxes/1');
      const change = { path: 'boxes/1', data: { owner_id: 1 } };
      await outsider.query('BEGIN; SELECT FROM owners FOR UPDATE');
      expect([423, 503]).toContain((await a.save(lock, change)).status);
      await outsider.query('ROLLBACK');
      const slow = { path: 'boxes/1', data: { seconds: 60 } };
      expect((await expectStatus(503, a.save(lock, slow))).detail).toContain('statement timeout');
      expect(await api.locks()).toMatchObject([{ id: lock.id }]);
      expect(await database.blocks('UPDATE boxes SET owner_id = NULL')).toBe(strategy === 'transaction');
      await expectStatus(200, a.save(lock, change));
    }).finally(() => database.query(`ALTER DATABASE ${database.name} RESET statement_timeout`));
  });

  // Babelfish ignores TABLOCKX.
  (babelfish ? test.skip : test)('requests that will not wait share one lock time-out on a locked table', () =>
    withService(database, { strategy, lockTimeoutMs: 700 }, async (api) => {
      const sessions = await Promise.all(['a', 'b', 'c'].map((user) => api.service.openSession({ user })));
      const { database: own } = api.service.context;
      const outsider = await database.outsider();
      await outsider.query(
        either('BEGIN; LOCK TABLE invoices', 'BEGIN TRANSACTION; SELECT TOP (1) id FROM invoices WITH (TABLOCKX)'),
      );
      let tries = 0;
      const { rows } = own.dialect;
      own.dialect.rows = { ...rows, select: (type, ...rest) => ((tries += !type.link), rows.select(type, ...rest)) };
      // For an admin, the search for the holder would count as tries.
      const asked = sessions.map(({ token }) =>
        api.service.lock(token, { paths: ['invoices/1'], waitMs: 0 }, undefined, { admin: false }),
      );
      const refusals = (await Promise.allSettled(asked)).map(({ reason }) => reason.details.external);
      await outsider.query('ROLLBACK');
      expect([refusals, tries]).toEqual([[true, true, true], 1]);
      await api.service.lock(sessions[0].token, { paths: ['invoices/1'] });
    }),
  );

  test('a request does not wait for ever behind a save that is still running', async () => {
    let busy = true;
    let entered = false;
    async function hook({ query }) {
      for (entered = true; busy;) await query`SELECT 1`.then(() => sleep(50));
    }
    const options = { strategy, databaseTimeoutMs: 3000, lockTimeoutMs: 500, beforeSave: { invoices: hook } };
    await withService(database, options, async (api) => {
      const a = await api.session('a');
      const lock = await a.lock('invoices/2');
      const first = a.save(lock, noteOn('invoices/2', 'first'), true);
      await eventually(() => entered);
      const second = await a.save(lock, noteOn('invoices/2', 'second')).finally(() => (busy = false));
      expect([second.status, second.body.code]).toEqual([503, 'capacity']);
      await expectStatus(200, first);
      await a.unlock(lock);
      expect((await api.data('invoices/2')).note).toBe('first');
    });
  });

  test('a shutdown cuts off a save that outlasts the time-out, and nothing of it stays', async () => {
    let queries = 0;
    async function hook({ query }) {
      for (; ; queries++) await query`UPDATE invoices SET customer = 'cut off' WHERE id = 3`.then(() => sleep(50));
    }
    const options = { strategy, databaseTimeoutMs: 3000, lockTimeoutMs: 500, beforeSave: { invoices: hook } };
    await withService(database, options, async (api) => {
      const a = await api.session('a');
      const saving = a.save(await a.lock('invoices/3'), noteOn('invoices/3', 'cut off'));
      await eventually(() => queries > 0);
      await api.service.close();
      expect(['lock-lost', 'database-unavailable']).toContain((await saving).body.code);
    });
    expect(await database.query(`SELECT id FROM invoices WHERE 'cut off' IN (note, customer)`)).toEqual([]);
  });
});

describe('keepLock under transaction', () => {
  const database = useDatabase();
  const api = useService(database, { lockTimeoutMs: 1000 });

  test('an application that was waiting keeps a row of the second invoice: the lock is reported lost', async () => {
    const [a, events, outsider] = [await api.session('a'), await api.events(), await database.outsider()];
    const lock = await a.lock(['invoices/1', 'invoices/2']);
    await outsider.query(either('SET lock_timeout = 30000', 'SET LOCK_TIMEOUT 30000'));
    const queued = outsider.query(`BEGIN TRANSACTION; UPDATE invoices SET note = 'outside' WHERE id = 2`);
    await eventually(async () => (await database.waiting()) === 1);
    // Either side can get the row after a commit, so the holder saves until the application has it.
    let outsiderWon = false;
    queued.then(() => (outsiderWon = true));
    for (let round = 0; !outsiderWon; round++) {
      await expectStatus(200, a.save(lock, noteOn('invoices/1', `round ${round}`), true));
    }
    expect(await api.locks()).toEqual([]);
    expect((await events.next('broken')).reason).toContain('another application holds some of them');
    expect(await expectStatus(409, a.save(lock, []))).toMatchObject({ code: 'lock-lost', reason: 'broken' });
    await outsider.query('ROLLBACK');
    events.stop();
  });

  test('a save that is refused because another application holds a new child keeps every row', async () => {
    const [a, outsider] = [await api.session('a'), await database.outsider()];
    const lock = await a.lock(['invoices/3', 'invoices/4']);
    await outsider.query(
      `INSERT INTO invoice_positions (invoice_id, description, quantity, unit_price) VALUES (4, 'new', 1, 1)`,
    );
    const id = await database.value(`SELECT id FROM invoice_positions WHERE description = 'new'`);
    await outsider.query(`BEGIN TRANSACTION; UPDATE invoice_positions SET quantity = 2 WHERE id = ${id}`);
    await expectStatus(423, a.save(lock, noteOn('invoices/4', 'refused')));
    await outsider.query('ROLLBACK');
    for (const invoice of [3, 4])
      expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = ${invoice}`)).toBe(true);
    await expectStatus(200, a.save(lock, noteOn('invoices/3', 'saved')));
  });

  test("setting the instance's clock neither ends a lock nor prolongs it", () =>
    withService(database, { maxHold: 1 }, async (brief) => {
      const { now } = Date;
      const a = await api.session('a');
      const lock = await a.lock('invoices/5');
      await (await brief.session('b')).lock('invoices/6');
      try {
        Date.now = () => now() + 86_400_000;
        await expectStatus(200, a.save(lock, []));
        Date.now = () => now() - 86_400_000;
        await eventually(async () => (await brief.locks()).length === 0);
      } finally {
        Date.now = now;
      }
    }));
});

describe('one lease through two instances', () => {
  const database = useDatabase();
  const api = useService(database, { strategy: 'lease' });

  /** Holds up a save in the second instance after it has read the lease, while `meanwhile` runs in the first. */
  async function race(paths, keepLock, meanwhile) {
    let resume;
    const hook = () => (resume ? undefined : new Promise((resolve) => (resume = resolve)));
    const a = await api.session('a');
    const lock = await a.lock(paths);
    const other = await startService(database, { strategy: 'lease', beforeSave: { invoices: hook } });
    try {
      const slow = a.via(other).save(lock, noteOn(paths[0], 'slow'), keepLock);
      await eventually(() => resume);
      await meanwhile(a, lock).finally(resume);
      return { a, lock, reply: await slow };
    } finally {
      await other.stop();
    }
  }

  test("saves of two of its entities keep each other's versions", async () => {
    const save = (a, lock) => expectStatus(200, a.save(lock, noteOn('invoices/2', 'fast'), true));
    const { a, lock, reply } = await race(['invoices/1', 'invoices/2'], true, save);
    await expectStatus(200, reply);
    await expectStatus(200, a.save(lock, [noteOn('invoices/1', 'again'), noteOn('invoices/2', 'again')]));
  });

  test('a save does not bring back a path that the other has deleted', async () => {
    const remove = (a, lock) => expectStatus(200, a.save(lock, { path: 'invoices/4', delete: true }, true));
    await expectStatus(200, (await race(['invoices/3', 'invoices/4'], true, remove)).reply);
    expect(await api.locks()).toMatchObject([{ paths: ['invoices/3'] }]);
  });

  test('a last save is not told that a lease has expired which was only amended', async () => {
    const save = (a, lock) => expectStatus(200, a.save(lock, noteOn('invoices/6', 'fast'), true));
    expect((await race(['invoices/5', 'invoices/6'], false, save)).reply.status).toBe(200);
  });

  test.each([
    ['an unlock', (a, lock) => a.unlock(lock), { code: 'lock-lost', reason: 'released' }],
    ['a last save', (a, lock) => a.save(lock, noteOn('invoices/8', 'last')), { code: 'lock-lost', reason: 'saved' }],
    ['the end of the session', (a) => a.delete('/v1/session'), { code: 'session-expired' }],
  ])('a save with keepLock that %s overtakes writes nothing', async (_what, end, problem) => {
    expect((await race(['invoices/7', 'invoices/8'], true, end)).reply.body).toMatchObject(problem);
    expect((await api.data('invoices/7')).note).not.toBe('slow');
    expect(await api.locks()).toEqual([]);
  });

  test('saves, repeated grants and heartbeats through both leave a lease that fits its entities', () =>
    withService(database, { strategy: 'lease' }, async (other) => {
      const a = await api.session('a');
      const paths = ['invoices/9', 'invoices/10'];
      const lock = await a.lock(paths);
      const workers = [a, a.via(other)].flatMap((caller, index) => [
        (round) => expectStatus(200, caller.save(lock, noteOn(paths[index], `round ${round}`), true)),
        async () => expect([200, 423]).toContain((await caller.tryLock(paths)).status),
        async () => expect((await caller.post('/v1/session/heartbeat')).body.locks).toHaveLength(1),
      ]);
      for (let round = 0; round < 10; round++) await Promise.all(workers.map((work) => work(round)));
      const last = paths.map((path) => noteOn(path, 'last'));
      await expectStatus(200, a.save(lock, last));
    }));

  test('two breaks end it once', () =>
    withService(database, { strategy: 'lease' }, async (other) => {
      const lock = await (await api.session('a')).lock('invoices/11');
      const replies = await Promise.all([api.break(lock), other.break(lock)]);
      expect(replies.map(({ status }) => status).sort()).toEqual([204, 404]);
    }));

  test('a heartbeat never shortens a session', async () => {
    const a = await api.session('a');
    await database.query(`UPDATE entity_lock.sessions SET expires_at = '2999-06-01' WHERE id = '${a.id}'`);
    expect((await expectStatus(200, a.post('/v1/session/heartbeat'))).expiresAt).toMatch(/^2999-/);
  });
});
