// A held row has one path. These are the ways to a second that need no write to the row.
import { eventually, expectStatus } from '../../support/api.js';
import { clockOf, passTime } from '../../support/clock.js';
import { either, engine, useDatabase } from '../../support/database.js';
import { startService, withService } from '../../support/service.js';
import { testIf } from '../../support/sql-server.js';

const strategy = 'lease';
const heartbeat = (session) => expectStatus(200, session.post('/v1/session/heartbeat'));

describe('a migration that changes the type of a key', () => {
  const database = useDatabase('CREATE TABLE others (id int NOT NULL PRIMARY KEY); INSERT INTO others VALUES (7)');
  let count = 0;

  /** A table with the row 7, and a function that gives its key another type. */
  async function createTable() {
    const table = `t${++count}`;
    await database.query(`CREATE TABLE ${table} (id int NOT NULL, n int NULL); INSERT INTO ${table} VALUES (7, 0)`);
    const entities = { [table]: { table, key: ['id'] }, others: { table: 'others' } };
    const alter = (type) => database.query(`ALTER TABLE ${table} ALTER COLUMN id ${either('TYPE', '')} ${type}`);
    return { table, alter, options: { strategy, model: { entities } } };
  }

  test('ends the lease whose path it changes and says so, before the row is granted under its new path', async () => {
    const { table, alter, options } = await createTable();
    await withService(database, options, async (api) => {
      const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((user) => api.session(user)));
      const [old, untouched] = [await a.lock(`${table}/7`), await a.lock('others/7')];
      const waiting = b.lock(`${table}/7`, { waitMs: 60_000 });
      await api.waiters(old, 1);
      await alter('decimal(9, 2)');
      await passTime(database, 2000);
      expect((await waiting).paths).toEqual([`${table}/7.00`]);
      await expectStatus(423, c.tryLock(`${table}/7`));
      expect(await heartbeat(a)).toMatchObject({
        locks: [{ id: untouched.id }],
        ended: [{ id: old.id, reason: 'broken', message: `a migration has changed the key of ${table}/7` }],
      });
    });
  });

  test.each([
    ['int', 'decimal(9, 2)', '7.00'],
    ['bigint', 'decimal(9, 2)', '7.00'],
    ['decimal(9, 2)', 'decimal(9, 3)', '7.000'],
  ])('from %s to %s is noticed by the next grant, so that none has the old path', async (before, after, key) => {
    const { table, alter, options } = await createTable();
    await alter(before);
    await withService(database, options, (late) =>
      // While the clock stands, no instance looks at the catalogue by itself.
      clockOf(database).stopped(async () => {
        const [a, b] = [await late.session('a'), await late.session('b')];
        await a.unlock(await a.lock(`${table}/7`));
        await alter(after);
        const lock = await a.lock(`${table}/7`);
        expect(lock.paths).toEqual([`${table}/${key}`]);
        await withService(database, options, (fresh) => expectStatus(423, b.via(fresh).tryLock(`${table}/7`)));
      }),
    );
  });

  test('ends that lease too if no instance was running at the time', async () => {
    const { table, alter, options } = await createTable();
    const before = await startService(database, options);
    const a = await before.session('a');
    const old = await a.lock(`${table}/7`);
    await before.stop();
    await alter('decimal(9, 2)');
    await withService(database, options, async (api) => {
      expect(await heartbeat(a.via(api))).toMatchObject({ locks: [], ended: [{ id: old.id, reason: 'broken' }] });
    });
  });

  test('leaves a lease whose path is still right', async () => {
    const { table, alter, options } = await createTable();
    await withService(database, options, async (api) => {
      const [a, b] = [await api.session('a'), await api.session('b')];
      const lock = await a.lock(`${table}/7`);
      await alter('bigint');
      await passTime(database, 2000);
      await eventually(() => api.service.describe().entities[table].columns[0].kind === 'bigint');
      expect((await expectStatus(423, b.tryLock(`${table}/7`))).holders).toMatchObject([{ id: lock.id }]);
    });
  });
});

describe('a table that is renamed', () => {
  const database = useDatabase('CREATE TABLE others (id int NOT NULL PRIMARY KEY); INSERT INTO others VALUES (7)');
  const serving = (...tables) => ({
    strategy,
    model: { entities: Object.fromEntries(tables.map((table) => [table, { table, key: ['id'] }])) },
  });
  const create = (table) => database.query(`CREATE TABLE ${table} (id int NOT NULL); INSERT INTO ${table} VALUES (7)`);
  const rename = (from, to) =>
    database.query(either(`ALTER TABLE ${from} RENAME TO ${to}`, `EXEC sp_rename '${from}', '${to}', 'OBJECT'`));

  /** Leaves a lease on the row 7 of each table, and no instance running. */
  async function leaveLeases(...tables) {
    const api = await startService(database, serving(...tables));
    const session = await api.session('a');
    const locks = [];
    for (const table of tables) locks.push(await session.lock(`${table}/7`));
    await api.stop();
    return { session, locks };
  }

  test.each([
    ['this version', 'bids', () => {}],
    ['a version that stores no ids', 'asks', () => database.query('DELETE FROM entity_lock.key_types')],
  ])('is not served under a new name while a lease of %s holds it', async (_version, table, forgetIds) => {
    await create(table);
    const { locks } = await leaveLeases(table);
    await forgetIds();
    await rename(table, `new_${table}`);
    await expect(startService(database, serving(`new_${table}`))).rejects.toThrow(
      new RegExp(`as ${table}. That table is gone, and may be \\w+.new_${table} now`),
    );
    await database.query(`DELETE FROM entity_lock.locks WHERE id = '${locks[0].id}'`);
    await withService(database, serving(`new_${table}`), async (api) =>
      (await api.session('b')).lock(`new_${table}/7`),
    );
  });

  test('keeps no other table from being served', async () => {
    await create('drafts');
    await create('unrelated');
    await leaveLeases('drafts');
    await rename('drafts', 'sketches');
    await withService(database, serving('unrelated'), async (api) => (await api.session('b')).lock('unrelated/7'));
  });

  test('loses its leases if an empty table takes its name, and says so', async () => {
    await create('tickets');
    const { session, locks } = await leaveLeases('tickets');
    await rename('tickets', 'archive');
    await database.query('CREATE TABLE tickets (id int NOT NULL)');
    await withService(database, serving('tickets', 'archive'), async (api) => {
      expect((await heartbeat(session.via(api))).ended).toMatchObject([{ id: locks[0].id, reason: 'broken' }]);
    });
  });

  test("can keep its type's name once its leases have ended, on any number of instances", async () => {
    await create('memos');
    const { locks } = await leaveLeases('memos', 'others');
    await database.query(`DELETE FROM entity_lock.locks WHERE id = '${locks[0].id}'`);
    await rename('memos', 'notices');
    const options = serving('others');
    options.model.entities.memos = { table: 'notices', key: ['id'] };
    await withService(database, options, async (first) => {
      const a = await first.session('a');
      await a.lock('memos/7');
      await withService(database, options, async (next) =>
        expectStatus(423, (await next.session('b')).tryLock('memos/7')),
      );
    });
  });
});

describe('another place of the same table', () => {
  const database = useDatabase(`
    CREATE TABLE papers (id int NOT NULL PRIMARY KEY, kind int NOT NULL, state int NOT NULL);
    INSERT INTO papers VALUES (1, 1, 1)`);
  const place = (where) => ({ table: 'papers', where });
  const start = (entities) => withService(database, { strategy, model: { entities } }, () => {});
  const both = { offers: place({ kind: 1 }), orders: place({ kind: 2 }) };

  test('is refused in one model, unless no row can be in both', async () => {
    await expect(start({ offers: place({ kind: 1 }), open: place({ state: 1 }) })).rejects.toThrow('is already offers');
    await start(both);
  });

  test.each([
    ['under another name', { quotes: place({ kind: 1 }) }],
    ['with another where', { offers: place({ kind: 2 }), orders: place({ kind: 1 }) }],
    ['beside one that agrees', { orders: place({ kind: 2 }), quotes: place({ kind: 1 }) }],
  ])("is refused in another instance's model while the row is held: %s", async (_how, entities) => {
    const first = await startService(database, { strategy, model: { entities: both } });
    const lock = await (await first.session('a')).lock('offers/1');
    await first.stop();
    await expect(start(entities)).rejects.toThrow('live locks were granted with');
    await withService(database, { strategy, model: { entities: both } }, (api) => expectStatus(204, api.break(lock)));
  });

  testIf(engine === 'postgres')('is refused where it is a partition or an heir of the first', async () => {
    await database.query(`
      CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY RANGE (id);
      CREATE TABLE parted_low PARTITION OF parted FOR VALUES FROM (0) TO (10);
      CREATE TABLE base (id int PRIMARY KEY);
      CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (base)`);
    await expect(start({ all: { table: 'parted' }, low: { table: 'parted_low' } })).rejects.toThrow('parted');
    await expect(start({ all: { table: 'base' }, some: { table: 'heir' } })).rejects.toThrow(/base|heir/);
  });
});
