import { jest } from '@jest/globals';
import { Transaction } from '../../dist/database/transaction.js';
import { eventually, expectStatus } from '../support/api.js';
import { babelfish, either, engine, useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';
import { testIf } from '../support/sql-server.js';

// Rows that another transaction is writing. SQL Server's reads wait for them by default, which must close no circle.

const PATIENCE = either('SET lock_timeout = 60000', 'SET LOCK_TIMEOUT 60000');
const addPosition = (invoice) =>
  `INSERT INTO invoice_positions (invoice_id, description, quantity, unit_price) VALUES (${invoice}, 'outside', 1, 1)`;

/** Replaces some of a running service's builders, until the returned function is called. */
function withBuilders(api, replace) {
  const { dialect } = api.service.context.database;
  const { rows } = dialect;
  dialect.rows = { ...rows, ...replace(rows) };
  return () => (dialect.rows = rows);
}

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  // Babelfish's reads never wait, but it runs the statements that are for a server whose reads do.
  beforeAll(() => babelfish && withBuilders(api, () => ({ readsWait: () => true })));

  test("a save goes through while another application's new row is uncommitted, and the next one notices it", async () => {
    const [a, outsider] = [await api.session('a'), await database.outsider()];
    const lock = await a.lock('invoices/1');
    const { positions } = lock.entities[0].data;
    await outsider.query(`BEGIN TRANSACTION; ${addPosition(1)}`);
    await outsider.query(PATIENCE);
    const finish = () => outsider.query(`UPDATE invoices SET customer = 'outside' WHERE id = 1; COMMIT`);
    // Under `transaction` it then waits for the holder, who must not wait for it in turn.
    const finishing = strategy === 'transaction' && finish();
    if (finishing) await eventually(async () => (await database.waiting()) === 1);
    const change = { path: 'invoices/1', data: { positions: positions.slice(1) } };
    const [saved] = (await expectStatus(200, a.save(lock, change))).entities;
    expect(saved.data.positions).toEqual(positions.slice(1));
    await (finishing || finish());
    await expectStatus(412, api.put('invoices/1', { positions: [] }, saved.version));
    expect((await api.data('invoices/1')).positions.at(-1).description).toBe('outside');
  });

  test('a read that has skipped a row which the holder saw is repeated without skipping', async () => {
    const a = await api.session('a');
    const lock = await a.lock('invoices/2');
    const { positions, total } = lock.entities[0].data;
    const restore = withBuilders(api, ({ select }) => ({
      readsWait: () => true,
      select: (type, path, options) =>
        select(type, path, options.skipBusy && options.hold === 'exclusive' ? { ...options, limit: 1 } : options),
    }));
    const saving = a.save(lock, { path: 'invoices/2', data: { note: 'whole' } }).finally(restore);
    expect((await expectStatus(200, saving)).entities[0].data).toMatchObject({ note: 'whole', positions, total });
  });
});

describe.each(strategies)('a delete that cascades to the children, under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE carts (id int PRIMARY KEY);
    CREATE TABLE items (id int PRIMARY KEY, cart_id int NOT NULL REFERENCES carts (id) ON DELETE CASCADE, gone date NULL);
    CREATE INDEX items_cart ON items (cart_id);
    INSERT INTO carts VALUES (1), (2);
    INSERT INTO items VALUES (10, 1, NULL), (20, 2, NULL), (21, 2, '2020-01-01');`);
  const items = { table: 'items', softDelete: 'gone' };
  const api = useService(database, {
    strategy,
    model: { entities: { carts: { table: 'carts', children: { items } } } },
  });

  test('does not take along a child that another application commits meanwhile', async () => {
    const [a, outsider] = [await api.session('a'), await database.outsider()];
    const lock = await a.lock('carts/1');
    await outsider.query('BEGIN TRANSACTION; INSERT INTO items VALUES (11, 1, NULL)');
    const saving = a.save(lock, { path: 'carts/1', delete: true });
    await eventually(async () => (await database.waiting()) === 1);
    await outsider.query('COMMIT');
    expect((await expectStatus(409, saving)).code).toBe('changed-outside');
    expect((await api.data('carts/1')).items).toMatchObject([{ id: 10 }, { id: 11 }]);
  });

  test('is not held up by a row that is no part of the entity', async () => {
    const a = await api.session('a');
    await expectStatus(200, a.save(await a.lock('carts/2'), { path: 'carts/2', delete: true }));
    await expectStatus(404, api.get('/v1/entities/carts/2'));
  });
});

describe('a held lock that lets go of its rows', () => {
  // PostgreSQL's now() is the transaction's beginning, as the stamp of a temporal table is.
  const database = useDatabase(`
    CREATE TABLE memos (id int PRIMARY KEY, n int NOT NULL CHECK (n >= 0));
    CREATE TABLE marks (id int PRIMARY KEY, memo_id int NOT NULL REFERENCES memos (id) ${either(', at timestamptz DEFAULT now()', '')});
    CREATE INDEX marks_memo ON marks (memo_id);
    INSERT INTO memos VALUES (1, 0), (2, 0), (3, 0), (4, 0);`);
  const model = { entities: { memos: { table: 'memos', children: { marks: { table: 'marks' } } } } };
  const write = (id) => `UPDATE memos SET n = 7 WHERE id = ${id}`;

  const withStamps = (test, options) =>
    withService(database, { model, ...options }, async (api) => {
      api.service.context.store.model.get('memos').children[0].table.stampsBegin = true;
      await test(api, await api.session('a'));
    });

  testIf(engine === 'postgres')('for a table that stamps rows: the save has a transaction of its own', () =>
    withStamps(async (api, a) => {
      const lock = await a.lock('memos/1');
      const granted = await database.value('SELECT CAST(clock_timestamp() AS text)');
      await expectStatus(200, a.save(lock, { path: 'memos/1', data: { marks: [{ id: 1 }] } }));
      expect(await database.value(`SELECT at > '${granted}' FROM marks`)).toBe(true);
    }),
  );

  test('for such a table: it holds them again after a refused save, and after one that keeps the lock', () =>
    withStamps(async (api, a) => {
      const lock = await a.lock(['memos/1', 'memos/2']);
      for (const [n, status] of [
        ['x', 422],
        [-1, 422],
        [1, 200],
      ]) {
        await expectStatus(status, a.save(lock, { path: 'memos/1', data: { n } }, true));
        expect([await database.blocks(write(1)), await database.blocks(write(2))]).toEqual([true, true]);
      }
    }));

  /** Saves until an application that waits for the row has got it, since either side can win the gap. */
  async function saveAgainst(text, save) {
    const outsider = await database.outsider();
    await outsider.query(PATIENCE);
    const queued = outsider.query(text);
    await eventually(async () => (await database.waiting()) === 1);
    const reply = await eventually(() => save().then((each) => each.status !== 422 && each));
    await queued;
    return { outsider, reply };
  }

  test('for such a table: an application that writes in the gap makes the save changed-outside', () =>
    withStamps(async (api, a) => {
      const lock = await a.lock('memos/3');
      const { reply } = await saveAgainst(write(3), () => a.save(lock, { path: 'memos/3', data: { n: -1 } }));
      expect(reply.body).toMatchObject({ code: 'changed-outside', entities: [{ data: { n: 7 } }] });
      expect(await database.blocks(write(3))).toBe(true);
    }));

  test('for such a table: one that keeps a row ends the lock as broken', () =>
    withStamps(
      async (api, a) => {
        const lock = await a.lock(['memos/3', 'memos/4']);
        const save = () => a.save(lock, { path: 'memos/3', data: { n: -1 } });
        const { outsider, reply } = await saveAgainst(`BEGIN TRANSACTION; ${write(4)}`, save);
        await outsider.query('ROLLBACK');
        expect(reply.body).toMatchObject({ code: 'lock-lost', reason: 'broken' });
      },
      { lockTimeoutMs: 500 },
    ));

  test('where readers wait: only after a refusal that came after the writes, and it holds them again', () =>
    withService(database, { model }, async (api) => {
      withBuilders(api, () => ({ readsWait: () => true }));
      const a = await api.session('a');
      const lock = await a.lock('memos/2');
      const restart = jest.spyOn(Transaction.prototype, 'restart');
      for (const [n, restarts] of [
        ['x', 0],
        [-1, 1],
      ]) {
        await expectStatus(422, a.save(lock, { path: 'memos/2', data: { n } }));
        expect(restart).toHaveBeenCalledTimes(restarts);
        expect([(await api.data('memos/2')).n, await database.blocks(write(2))]).toEqual([0, true]);
      }
      restart.mockRestore();
      await expectStatus(200, a.save(lock, { path: 'memos/2', data: { n: 1 } }));
    }));
});

describe('display mode without snapshots', () => {
  const database = useDatabase();

  testIf(engine === 'mssql')('holds no row while it waits for another, and gives up at the lock time-out', () =>
    withService(database, { lockTimeoutMs: 3000 }, async (api) => {
      api.service.context.database.dialect.snapshots = false;
      let tries = 0;
      withBuilders(api, ({ select }) => ({
        select: (type, ...rest) => ((tries += !type.link), select(type, ...rest)),
      }));
      const writer = await database.outsider();
      await writer.query(
        `SET LOCK_TIMEOUT 60000; BEGIN TRANSACTION; UPDATE invoice_positions SET quantity = 9 WHERE id = 1`,
      );
      expect(await expectStatus(423, api.get('/v1/entities/invoices/1'))).toMatchObject({ external: true });

      tries = 0;
      const reading = api.data('invoices/1');
      await eventually(() => tries > 2);
      await writer.query(`UPDATE invoices SET note = 'after its position' WHERE id = 1; COMMIT`);
      const { note, positions } = await reading;
      expect([note, positions[0].quantity]).toEqual(['after its position', 9]);
    }),
  );
});

describe('a cascade under lease', () => {
  const database = useDatabase(`
    CREATE TABLE firms (id int PRIMARY KEY);
    CREATE TABLE sites (id int PRIMARY KEY, code int NOT NULL UNIQUE, firm_id int NOT NULL REFERENCES firms (id) ON DELETE CASCADE);
    CREATE INDEX sites_firm ON sites (firm_id);
    CREATE TABLE visits (id int PRIMARY KEY, site_code int NOT NULL REFERENCES sites (code) ON DELETE CASCADE);
    INSERT INTO firms VALUES (1), (2);
    INSERT INTO sites VALUES (1, 10, 1), (2, 20, 2);`);
  const model = { entities: { firms: { table: 'firms' }, visits: { table: 'visits' } } };
  const api = useService(database, { strategy: 'lease', model });

  test('locks the rows on its way so that no new row can refer to them', async () => {
    const { database: own, store } = api.service.context;
    const [{ table, pairs, onward }] = store.model.get('firms').relations.cascades;
    const sites = { table, pairs, tuples: [['1']], columns: [onward[0].pairs[0].referenced], limit: 10 };
    const transaction = await own.begin('write');
    try {
      expect((await transaction.execute(own.dialect.rows.referrers(sites, true))).rows).toEqual([['10', '1']]);
      expect(await database.blocks('INSERT INTO visits VALUES (1, 10)')).toBe(true);
      expect(await database.blocks('INSERT INTO visits VALUES (1, 20)')).toBe(false);
    } finally {
      await transaction.rollback();
    }
    await expectStatus(204, api.remove('firms/1', (await api.read('firms/1')).version));
  });
});
