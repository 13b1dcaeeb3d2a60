import { readFileSync } from 'node:fs';
import { jest } from '@jest/globals';
import { MssqlConnection } from '../../dist/dialects/mssql/connection.js';
import { PostgresConnection } from '../../dist/dialects/postgres/connection.js';
import { eventually, expectStatus } from '../support/api.js';
import { babelfish, either, engine, useDatabase } from '../support/database.js';
import { allowForBabelfish, named, ownLogin, useApplications } from '../support/other-applications.js';
import { strategies, useService, withService } from '../support/service.js';
import { testIf } from '../support/sql-server.js';

const schema = `
  CREATE TABLE heads (id int PRIMARY KEY, code int NOT NULL UNIQUE, n int NOT NULL DEFAULT 0);
  CREATE TABLE lines (id int PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id), n int NOT NULL DEFAULT 0);
  CREATE INDEX ix_lines ON lines (head_id);
  INSERT INTO heads (id, code) VALUES (1, 1), (2, 2), (3, 3), (4, 4);
  INSERT INTO lines (id, head_id) VALUES (11, 1), (12, 1), (21, 2);`;
const model = {
  resources: ['month-end'],
  entities: { heads: { table: 'heads', children: { lines: { table: 'lines' } } } },
};
const router = { apiKeys: ['plain'], adminKeys: ['admin'] };

const onPostgres = testIf(engine === 'postgres');
const seek = either('', ' WITH (FORCESEEK)');
const write = (table, id) =>
  either(
    `UPDATE ${table} SET n = n + 1 WHERE id = ${id}`,
    `UPDATE t SET n = n + 1 FROM ${table} AS t${seek} WHERE id = ${id}`,
  );
const share = (id) =>
  either(
    `SELECT n FROM heads WHERE id = ${id} FOR SHARE`,
    `SELECT n FROM heads AS h WITH (REPEATABLEREAD, ROWLOCK) WHERE id = ${id}`,
  );
const namesOf = (sessions) => sessions?.map(({ application }) => application);

/** A busy machine may miss the deadline for names, and the reply then has none or only some. */
async function expectOutside(request, names) {
  let refusal;
  await eventually(async () => {
    refusal = await expectStatus(423, request());
    return refusal.outside?.length >= names.length;
  }, 60_000);
  expect([refusal.external, namesOf(refusal.outside)]).toEqual([true, names]);
  return refusal.outside;
}

const blockingOf = (caller, lock) =>
  eventually(async () => (await expectStatus(200, caller.get(`/v1/locks/${lock.id}`))).blocking);

/** Records each round trip to the database, until `stop` is called. */
function recordRoundTrips() {
  const { mock, mockRestore } = jest.spyOn(either(PostgresConnection, MssqlConnection).prototype, 'send');
  const trips = () => mock.calls.map(([statements]) => statements);
  const isLookUp = ({ text }) => /pg_blocking_pids|blocking_session_id/.test(text);
  return {
    get trips() {
      return trips();
    },
    lookUps: () => trips().filter((statements) => statements.some(isLookUp)).length,
    stop: mockRestore,
  };
}

/** The documented query, with which a DBA finds the lock behind a connection. */
const DBA_QUERY = new RegExp(`\`\`\`sql ${engine}\\n(SELECT.*?)\`\`\``, 's').exec(
  readFileSync(new URL('../../docs/inspection.md', import.meta.url), 'utf8'),
)[1];

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase(schema);
  let inHook;
  const options = { strategy, model, router, lockTimeoutMs: 1500, beforeSave: { heads: () => inHook?.() } };
  const api = useService(database, options);
  const begin = useApplications(database, () => api.reset());
  let admin, plain;
  beforeAll(() => {
    [admin, plain] = ['admin', 'plain'].map((key) => api.with({ Authorization: `Bearer ${key}` }));
  });
  beforeEach(() => allowForBabelfish(api));
  afterEach(() => (inHook = undefined));

  const labelled = async (lock) => (await database.query(DBA_QUERY)).filter((row) => row.includes(lock.id)).length;

  describe('outside', () => {
    test('names who holds the rows of a lock, with login and beginning, and no other transaction', async () => {
      const a = await admin.session('a');
      await begin('neighbour', `${write('heads', 2)}; ${write('lines', 21)}`);
      await begin('reader', 'SELECT n FROM heads WHERE id = 1');
      const before = Date.now();
      await begin('billing', write('lines', 12));
      const after = Date.now();
      const [holder] = await expectOutside(() => a.tryLock('heads/1'), ['billing']);
      expect(holder.login).toBe(ownLogin(database));
      // SQL Server rounds its times to 3 ms.
      expect(Date.parse(holder.since)).toBeGreaterThan(before - 20);
      expect(Date.parse(holder.since)).toBeLessThan(after + 20);
      await expectOutside(() => a.tryLock('heads/1/lines/12', { mode: 'shared', waitMs: 300 }), ['billing']);
      await a.lock('heads/1/lines/11');
    });

    test('names the holders in each table and of each path, the oldest first', async () => {
      await begin('billing', write('lines', 21));
      await begin('stock', write('heads', 3));
      const a = await admin.session('a');
      await expectOutside(() => a.tryLock(['heads/3', 'heads/4', 'heads/2']), ['billing', 'stock']);
    });

    test('names the holder, and not who waits for it', async () => {
      await begin('billing', write('heads', 1));
      await (await begin('stock')).waitIn(write('heads', 1));
      const a = await admin.session('a');
      await expectOutside(() => a.tryLock('heads/1'), ['billing']);
    });

    test('names a transaction that took the row under a savepoint', async () => {
      await begin('neighbour', write('heads', 2));
      await begin(
        'billing',
        either(`SAVEPOINT s; ${write('heads', 1)}; RELEASE s`, `SAVE TRANSACTION s; ${write('heads', 1)}`),
      );
      const a = await admin.session('a');
      await expectOutside(() => a.tryLock('heads/1'), ['billing']);
    });

    testIf(!babelfish)('names who has locked the whole table', async () => {
      await begin('migration', either('LOCK TABLE lines', 'SELECT COUNT(*) FROM lines WITH (TABLOCKX)'));
      const a = await admin.session('a');
      await expectOutside(() => a.tryLock('heads/1'), ['migration']);
    });

    onPostgres("names all who share a row or hold rows of one table, and not a foreign key's check", async () => {
      await begin('inserter', 'INSERT INTO lines (id, head_id) VALUES (13, 1)');
      await begin('billing', write('lines', 11));
      await begin('stock', write('lines', 12));
      const a = await admin.session('a');
      await expectOutside(() => a.tryLock('heads/1'), ['billing', 'stock']);
      await begin('reader', share(1));
      await begin('neighbour', share(1));
      await expectOutside(() => a.tryLock('heads/1'), ['billing', 'stock', 'reader', 'neighbour']);
      await expectOutside(() => a.tryLock('heads/1', { mode: 'shared' }), ['billing', 'stock']);
    });

    test('is in the refusal of an optimistic write and of a delete, and in the library', async () => {
      const { version } = await admin.read('heads/1');
      await begin('billing', write('lines', 11));
      await expectOutside(() => admin.put('heads/1', { n: 5 }, version), ['billing']);
      await expectOutside(() => admin.remove('heads/1', version), ['billing']);
      const inLibrary = (caller) =>
        api.service.update('heads/1', { n: 5 }, version, caller).catch((error) => error.details);
      expect(namesOf(await eventually(async () => (await inLibrary()).outside))).toEqual(['billing']);
      expect(await inLibrary({ admin: false })).toEqual({ holders: [], external: true });
    });

    test('names whom a save, an update or a create waited for outside its entity', async () => {
      const a = await admin.session('a');
      const [lock, { version }] = [await a.lock('heads/1'), await admin.read('heads/3')];
      await begin('neighbour', write('heads', 2));
      await begin('import', 'INSERT INTO heads (id, code) VALUES (9, 9)');
      await expectOutside(() => a.save(lock, { path: 'heads/1', data: { code: 9 } }), ['import']);
      await expectOutside(() => admin.put('heads/3', { code: 9 }, version), ['import']);
      await expectOutside(() => admin.create('heads', { id: 8, code: 9 }), ['import']);
      expect(await labelled(lock)).toBe(strategy === 'transaction' ? 1 : 0);
    });

    test("names who holds a row of a save's own entity, and never the lock itself", async () => {
      const a = await admin.session('a');
      const lock = await a.lock('heads/4');
      await database.query('INSERT INTO lines (id, head_id) VALUES (41, 4)');
      const billing = await begin('billing', write('lines', 41));
      await expectOutside(() => a.save(lock, { path: 'heads/4', data: { n: 1 } }), ['billing']);
      await expectOutside(() => a.tryLock('heads/4'), ['billing']);
      await billing.end();
      await database.query('DELETE FROM lines WHERE id = 41');
    });

    // On SQL Server, a lease's grant passes a shared lock.
    test.each(strategy === 'lease' && engine === 'mssql' ? ['exclusive'] : ['exclusive', 'shared'])(
      "names another instance's %s lock under transaction",
      (mode) =>
        withService({ url: named(database.url, 'second') }, { model }, async (other) => {
          await (await other.session('b')).lock('heads/1', { mode });
          const a = await admin.session('a');
          await expectOutside(() => a.tryLock('heads/1'), ['second']);
        }),
    );

    test('names another instance that holds a resource, whose connections carry the label', () =>
      withService({ url: named(database.url, 'second') }, { model }, async (other) => {
        const b = await other.session('b');
        const [alone, mixed] = [await b.lock('month-end/11'), await b.lock(['heads/1', 'month-end/12'])];
        expect([await labelled(alone), await labelled(mixed)]).toEqual([1, 2]);
        const a = await admin.session('a');
        await expectOutside(() => a.tryLock(['heads/3', 'month-end/10', 'month-end/11']), ['second']);
        await expectOutside(() => a.tryLock('month-end/12'), ['second']);
        await other.reset();
        expect([await labelled(alone), await labelled(mixed)]).toEqual([0, 0]);
      }));
  });

  describe('blocking', () => {
    /** Runs `test` while the lock's connection holds its rows: under `lease`, that is during a save. */
    async function whileHolding(session, lock, test) {
      if (strategy === 'transaction') return test();
      let outcome;
      // On PostgreSQL the hook may begin before the rows are locked.
      const held = () => eventually(() => database.blocks(write('heads', 1)));
      inHook = () => (outcome = held().then(test)).catch(() => {});
      await expectStatus(200, session.save(lock, { path: lock.paths[0], data: { n: Date.now() % 1000 } }));
      return outcome;
    }

    test("lists who waits for a lock's rows, also in a queue, and not who waits for them in turn", async () => {
      const a = await admin.session('a');
      const [lock, idle] = [await a.lock('heads/1'), await a.lock('heads/3')];
      expect(await blockingOf(admin, lock)).toEqual([]);
      const [billing, stock, reports, neighbour] = [
        await begin('billing', write('heads', 2)),
        await begin('stock'),
        await begin('reports'),
        await begin('neighbour'),
      ];
      await whileHolding(a, lock, async () => {
        const before = Date.now();
        await billing.waitIn(write('lines', 11));
        await stock.waitIn(write('lines', 11));
        await reports.waitIn(write('heads', 1));
        await neighbour.waitIn(write('heads', 2));
        const blocking = await blockingOf(admin, lock);
        expect(namesOf(blocking)).toEqual(['billing', 'stock', 'reports']);
        expect(blocking[0].login).toBe(ownLogin(database));
        expect(Date.parse(blocking[0].since)).toBeGreaterThan(before - 20);
        for (const list of [() => admin.locks(), async () => (await api.service.locks()).items]) {
          const listed = await eventually(() => list().then((locks) => locks[0].blocking && locks));
          expect(listed.map((each) => [each.id, namesOf(each.blocking)])).toEqual([
            [lock.id, ['billing', 'stock', 'reports']],
            [idle.id, []],
          ]);
        }
        expect(await plain.locks()).toEqual(
          [0, 1].map(() => expect.not.objectContaining({ blocking: expect.anything() })),
        );
        expect((await plain.get(`/v1/locks/${lock.id}`)).body).not.toHaveProperty('blocking');
      });
    });

    test("the server's list of sessions shows the lock while it holds rows, and nothing of it afterwards", async () => {
      const a = await admin.session('a');
      const lock = await a.lock('heads/1');
      await whileHolding(a, lock, async () => expect(await labelled(lock)).toBe(1));
      await a.unlock(lock);
      expect(await labelled(lock)).toBe(0);

      inHook = undefined;
      const next = await a.lock('heads/1');
      const held = strategy === 'transaction' ? 1 : 0;
      await expectStatus(409, a.save(next, { path: 'heads/1', data: { code: 2 } }));
      expect(await labelled(next)).toBe(held);
      await expectStatus(200, a.save(next, { path: 'heads/1', data: { n: 1001 } }, true));
      expect(await labelled(next)).toBe(held);
      await expectStatus(200, a.save(next, { path: 'heads/1', data: {} }));
      expect(await labelled(next)).toBe(0);
    });
  });

  describe('the cost', () => {
    let recording;
    beforeEach(() => (recording = recordRoundTrips()));
    afterEach(() => recording.stop());

    test('a grant that meets nobody makes no look-up, and has no round trip for its label', async () => {
      const lock = await (await admin.session('a')).lock('heads/1');
      const labelling = recording.trips.filter((trip) =>
        trip.some(({ values }) => values[0]?.endsWith(` lock ${lock.id}`)),
      );
      const locksRows = (trip) => trip.some(({ text }) => /FOR NO KEY UPDATE|UPDLOCK/.test(text));
      expect([recording.lookUps(), labelling.map(locksRows)]).toEqual([0, strategy === 'transaction' ? [true] : []]);
    });

    test('who is no admin causes no look-up, and neither does a wait that ends in a grant', async () => {
      const billing = await begin('billing', write('heads', 1));
      expect(await expectStatus(423, (await plain.session('a')).tryLock('heads/1'))).not.toHaveProperty('outside');
      const granted = (await admin.session('b')).lock('heads/1', { waitMs: 60_000 });
      const tries = () => recording.trips.filter((trip) => trip.some(({ text }) => text.includes('NOWAIT'))).length;
      await eventually(() => tries() > 14);
      await billing.end();
      await granted;
      expect(recording.lookUps()).toBe(0);
    });

    test('a look-up that fails or hangs leaves the names out, and the reply as it was', async () => {
      const { dialect } = api.service.context.database;
      const { sessions } = dialect;
      api.service.inspector.deadlineMs = 500;
      const a = await admin.session('a');
      const lock = await a.lock('heads/3');
      const billing = await begin('billing', write('heads', 1));
      // It waits for as long as the other application's transaction lasts.
      const patiently = either(
        'DO $$ BEGIN SET LOCAL lock_timeout = 0; PERFORM pg_advisory_xact_lock(7); END $$',
        `SET LOCK_TIMEOUT -1; DECLARE @none int; ${share(1).replace('SELECT ', 'SELECT @none = ')}`,
      );
      if (engine === 'postgres') await billing.query('SELECT pg_advisory_xact_lock(7)');
      try {
        for (const text of ['SELECT 1 / 0', patiently]) {
          dialect.sessions = { ...sessions, list: { text, values: [] } };
          const refusal = await expectStatus(423, a.tryLock('heads/1'));
          expect([refusal.external, refusal.outside]).toEqual([true, undefined]);
          expect(await expectStatus(200, admin.get(`/v1/locks/${lock.id}`))).not.toHaveProperty('blocking');
        }
        expect(await database.waiting()).toBe(1);
      } finally {
        dialect.sessions = sessions;
        await billing.end();
      }
    });
  });

  testIf(engine === 'mssql')('a trigger does not find the label in CONTEXT_INFO', async () => {
    await database.query(`
      CREATE TABLE seen (info varbinary(4))
      GO
      CREATE TRIGGER note_context ON lines AFTER UPDATE AS INSERT INTO seen VALUES (CAST(CONTEXT_INFO() AS varbinary(4)))`);
    const a = await admin.session('a');
    await expectStatus(200, a.save(await a.lock('heads/2'), { path: 'heads/2/lines/21', data: { n: 77 } }));
    await database.query('DROP TRIGGER note_context');
    expect((await database.query('SELECT info FROM seen')).map(([info]) => Boolean(info?.some(Boolean)))).toEqual([
      false,
    ]);
  });

  test('both are left out where the account may not see the sessions, until it is given the documented right', async () => {
    const url = await database.account({ 'SELECT, UPDATE': ['heads', 'lines'] });
    const { username } = new URL(url);
    if (strategy === 'lease') {
      const tables = either('ALL TABLES IN SCHEMA entity_lock', 'SCHEMA::entity_lock');
      if (engine === 'postgres') await database.query(`GRANT USAGE ON SCHEMA entity_lock TO ${username}`);
      await database.query(`GRANT SELECT, INSERT, UPDATE, DELETE ON ${tables} TO ${username}`);
    }
    await withService({ url }, { strategy, model }, async (own) => {
      await begin('billing', write('heads', 1));
      const a = await own.session('a');
      const lock = await a.lock('heads/3');
      expect(await expectStatus(423, a.tryLock('heads/1'))).not.toHaveProperty('outside');
      expect((await own.locks())[0]).not.toHaveProperty('blocking');
      expect(own.log.filter(({ message }) => /failed/.test(message))).toEqual([]);
      if (babelfish) return;
      await database.query(
        either(
          `GRANT pg_read_all_stats TO ${username}`,
          `EXEC master.sys.sp_executesql N'GRANT VIEW SERVER STATE TO ${username}'`,
        ),
      );
      await expectOutside(() => a.tryLock('heads/1'), ['billing']);
      expect(await blockingOf(own, lock)).toEqual([]);
    });
  });
});

(engine === 'postgres' ? describe : describe.skip)('under row security', () => {
  const database = useDatabase(`${schema}
    ALTER TABLE heads ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON heads USING (code::text = current_setting('app.code', true));`);
  const begin = useApplications(database);

  test("the search runs in its caller's context, and another tenant learns nothing", async () => {
    const url = await database.account({ 'SELECT, UPDATE': ['heads', 'lines'] });
    await database.query(`GRANT pg_read_all_stats TO ${new URL(url).username}`);
    const heads = { ...model.entities.heads, scope: { code: 'claims.code' } };
    const identify = ({ headers }) => ({ user: 'a', admin: true, claims: { code: headers.code } });
    const options = { model: { context: { 'app.code': 'claims.code' }, entities: { heads } }, router: { identify } };
    await withService({ url }, options, async (api) => {
      const [own, other] = await Promise.all(['1', '2'].map((code) => api.with({ code }).session('a')));
      await begin('billing', write('lines', 11));
      await begin('stock', write('lines', 12));
      await expectOutside(() => own.tryLock('heads/1'), ['billing', 'stock']);
      expect(await expectStatus(404, other.tryLock('heads/1'))).not.toHaveProperty('outside');
    });
  });
});
