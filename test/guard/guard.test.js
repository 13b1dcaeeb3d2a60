import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { passTime } from '../support/clock.js';
import { either, engine, types, useDatabase } from '../support/database.js';
import { installGuard, writeOutcome } from '../support/guard.js';
import { strategies, useService } from '../support/service.js';

const { text, caseBlind, uuid } = types;
const KEY = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11';
const moment = either('timestamptz', 'datetimeoffset(3)');

const schema = `
CREATE TABLE heads (id int NOT NULL PRIMARY KEY, holder ${text(20)} NULL);
CREATE TABLE items (id int NOT NULL PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id) ON DELETE CASCADE, n int NULL);
CREATE TABLE "item's parts" (id int NOT NULL PRIMARY KEY, item_id int NOT NULL REFERENCES items (id) ON DELETE CASCADE, n int NULL);
CREATE TABLE odd (a ${caseBlind(10)} NOT NULL, b ${uuid} NOT NULL, c ${moment} NOT NULL, d decimal(5, 2) NOT NULL,
  e ${either('bytea', 'varbinary(4)')} NOT NULL, f ${either('boolean', 'bit')} NOT NULL, n int NULL, PRIMARY KEY (a, b, c, d, e, f));
INSERT INTO heads (id) VALUES (1), (2), (3);
INSERT INTO items (id, head_id) VALUES (11, 1), (12, 1), (21, 2);
INSERT INTO "item's parts" (id, item_id) VALUES (111, 11), (211, 21);
INSERT INTO odd VALUES (N'Ω/é', '${KEY}', '2024-01-02T03:04:05.5+01:00', 0.5, ${either(`'\\x00ff'`, '0x00FF')}, '1', 0);`;

const model = {
  entities: {
    heads: { table: 'heads', children: { items: { table: 'items', children: { parts: { table: "item's parts" } } } } },
    odd: { table: 'odd' },
  },
};

describe.each(strategies)('the guard under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  const cli = useCli();
  const guard = (action) =>
    cli.run(['guard', action, '--database-url', database.url, '--config', cli.file(JSON.stringify(model))]);
  let a, outsider;
  beforeAll(() => installGuard(database, model));
  beforeEach(async () => {
    a = await api.session('50% holder');
    outsider ??= await database.outsider();
  });

  const outcome = (write, connection = outsider) => writeOutcome(connection, write, /is locked by 50%+ holder/);
  const stopped = strategy === 'lease' ? 'refused' : 'waited';

  test.each([
    `UPDATE heads SET holder = 'x' WHERE id = 1`,
    'DELETE FROM heads WHERE id = 1',
    'UPDATE items SET n = 1',
    'INSERT INTO items (id, head_id) VALUES (22, 2), (13, 1)',
    'UPDATE items SET head_id = 1 WHERE id = 21',
    'UPDATE items SET head_id = 2 WHERE id = 12',
    `INSERT INTO "item's parts" (id, item_id) VALUES (121, 12)`,
    `DELETE FROM "item's parts" WHERE id = 111`,
  ])('%s is stopped under a lock, and passes without', async (write) => {
    const lock = await a.lock('heads/1');
    expect(await outcome(write)).toBe(stopped);
    await a.unlock(lock);
    expect(await outcome(write)).toBe('passed');
  });

  test("a child's lock guards its own subtree only", async () => {
    await a.lock('heads/1/items/11');
    for (const write of [
      `UPDATE heads SET holder = 'x' WHERE id = 1`,
      'UPDATE items SET n = 1 WHERE id = 12',
      'INSERT INTO items (id, head_id) VALUES (13, 1), (22, 2)',
    ]) {
      expect(await outcome(write)).toBe('passed');
    }
    expect(await outcome(`INSERT INTO "item's parts" (id, item_id) VALUES (112, 11)`)).toBe(stopped);
    expect(await outcome('DELETE FROM heads WHERE id = 1')).toBe(stopped);
  });

  test("the holder's saves pass, and so do creates and optimistic writes beside the lock", async () => {
    const lock = await a.lock('heads/3');
    await expectStatus(
      200,
      a.save(lock, { path: 'heads/3', data: { holder: 'a', items: [{ id: 31, parts: [{ id: 311 }] }] } }, true),
    );
    expect(await outcome('DELETE FROM items WHERE id = 31')).toBe(stopped);
    await expectStatus(201, api.create('heads', { id: 4, items: [{ id: 41 }] }));
    await expectStatus(200, api.change('heads/4', { items: [] }));
    await expectStatus(200, a.save(lock, { path: 'heads/3', delete: true }));
  });

  test('a key of any type is recognised, whatever the settings of the other session', async () => {
    const [{ path }] = (await expectStatus(200, api.get('/v1/entities/odd'))).items;
    await a.lock(path, { mode: 'shared' });
    const settings = either(
      `SET LOCAL timezone = 'Asia/Tokyo'; SET LOCAL datestyle = 'German'; SET LOCAL bytea_output = 'escape';`,
      '',
    );
    expect(await outcome(`${settings} UPDATE odd SET n = 1`)).toBe(stopped);
  });

  test('a write that begins no transaction is guarded too', async () => {
    await a.lock('heads/1');
    const stop = strategy === 'lease' ? /is locked by/ : /lock.*time/i;
    await expect(outsider.query('INSERT INTO items (id, head_id) VALUES (13, 1)')).rejects.toThrow(stop);
    await outsider.query('UPDATE items SET n = 7 WHERE id = 21');
    expect(await database.query('SELECT id FROM items WHERE id = 13 OR n = 7')).toEqual([[21]]);
  });

  test('an insert that is not yet committed holds off a lock', async () => {
    await outsider.query('BEGIN TRANSACTION; INSERT INTO items (id, head_id) VALUES (23, 2)');
    expect((await expectStatus(423, a.tryLock('heads/2'))).external).toBe(true);
    await outsider.query('ROLLBACK');
  });

  test('an expired lock stops nothing', async () => {
    await a.lock('heads/2');
    await passTime(database, 301_000);
    expect(await outcome('INSERT INTO items (id, head_id) VALUES (23, 2)')).toBe('passed');
    expect(await api.locks()).toEqual([]);
  });

  test("an application with no rights on the service's schema is guarded and keeps working", async () => {
    const limited = await database.outsider(
      await database.account({ 'SELECT, UPDATE': ['heads', 'items'], INSERT: ['items'] }),
    );
    await a.lock('heads/1');
    expect(await outcome('INSERT INTO items (id, head_id) VALUES (13, 1)', limited)).toBe(stopped);
    expect(await outcome('INSERT INTO items (id, head_id) VALUES (22, 2)', limited)).toBe('passed');
    if (strategy === 'lease')
      await expect(limited.query('SELECT * FROM entity_lock.sessions')).rejects.toThrow(/permission/i);
  });

  if (engine === 'postgres') {
    test("a parent's delete is stopped where foreign keys do not cascade", async () => {
      await a.lock('heads/1/items/11/parts/111');
      expect(await outcome('SET LOCAL session_replication_role = replica; DELETE FROM heads WHERE id = 1')).toBe(
        stopped,
      );
    });

    test('TRUNCATE is stopped too', async () => {
      await a.lock('heads/2');
      expect(await outcome(`TRUNCATE "item's parts"`)).toBe(stopped);
    });
  }

  test('remove takes it away, and what print prints installs it', async () => {
    async function insertUnderLock() {
      const lock = await a.lock('heads/1');
      const result = await outcome('INSERT INTO items (id, head_id) VALUES (13, 1)');
      await a.unlock(lock);
      return result;
    }
    expect((await guard('remove')).code).toBe(0);
    expect(await insertUnderLock()).toBe('passed');
    await database.query((await guard('print')).stdout);
    expect(await insertUnderLock()).toBe(stopped);
    expect(await guard('install')).toEqual({ code: 0, stdout: 'Installed the guard on 4 table(s).\n', stderr: '' });
  });
});
