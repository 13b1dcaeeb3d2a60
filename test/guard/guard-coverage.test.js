import { expectStatus } from '../support/api.js';
import { either, engine, types, useDatabase } from '../support/database.js';
import { installGuard, writeOutcome } from '../support/guard.js';
import { strategies, useService } from '../support/service.js';

const { text } = types;
const key = 'id int NOT NULL PRIMARY KEY';
const time = either('timestamp', 'datetime');
const onPostgres = engine === 'postgres' ? test : test.skip;

const schema = `
  CREATE TABLE lids (${key}, n int NULL);
  CREATE TABLE boxes (${key}, lid_id int NULL REFERENCES lids (id), deleted_at ${time} NULL, n int NULL);
  CREATE TABLE crates (code varchar(9) NOT NULL PRIMARY KEY, since ${time} NOT NULL, n int NULL);
  CREATE TABLE items (${key}, box_id int NOT NULL REFERENCES boxes (id), n int NULL);
  CREATE TABLE memos (${key}, owner_type ${text(9)} NULL, box_id int NULL, crate ${text(9)} NULL, gone ${either('boolean', 'bit')} NULL, n int NULL);
  CREATE TABLE tags (item_id int NOT NULL, name ${text(9)} NOT NULL);
  INSERT INTO lids (id) VALUES (1), (2), (3);
  INSERT INTO boxes (id, lid_id, deleted_at) VALUES (1, 1, NULL), (2, 2, NULL), (3, NULL, NULL);
  INSERT INTO crates (code, since) VALUES ('c', '2024-01-02T00:00:00');
  INSERT INTO items (id, box_id) VALUES (11, 1), (21, 2), (31, 3);
  INSERT INTO memos (id, owner_type, box_id, crate, gone) VALUES
    (1, 'Box', 1, NULL, NULL), (2, 'Crate', 1, 'c', NULL), (3, 'Other', 1, NULL, NULL), (4, 'Box', 1, NULL, '1'), (5, NULL, 1, NULL, NULL);
  INSERT INTO tags VALUES (11, 'a'), (21, 'a');
  ${either(
    `CREATE TABLE moves (id int, year int, box_id int NOT NULL REFERENCES boxes, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
     CREATE TABLE moves_1 PARTITION OF moves FOR VALUES IN (1);
     CREATE TABLE moves_2 PARTITION OF moves FOR VALUES IN (2) PARTITION BY HASH (id);
     CREATE TABLE moves_2_all PARTITION OF moves_2 FOR VALUES WITH (MODULUS 1, REMAINDER 0);
     INSERT INTO moves VALUES (1, 1, 2), (2, 2, 1);
     CREATE TABLE spans (during tstzrange PRIMARY KEY, n int);
     INSERT INTO spans VALUES ('[2024-01-02 03:00+00,)', 0);`,
    '',
  )}`;

const memos = (type, column) => ({
  table: 'memos',
  foreignKey: [column],
  where: { owner_type: type },
  softDelete: 'gone',
});
const model = {
  entities: {
    boxes: {
      table: 'boxes',
      softDelete: 'deleted_at',
      unique: [['lid_id']],
      children: {
        lid: { table: 'lids', parentForeignKey: ['lid_id'] },
        items: {
          table: 'items',
          children: { tags: { table: 'tags', key: ['item_id', 'name'], foreignKey: ['item_id'] } },
        },
        memos: memos('Box', 'box_id'),
        ...(engine === 'postgres' && { moves: { table: 'moves' } }),
      },
    },
    crates: { table: 'crates', where: { since: '2024-01-02T00:00:00' }, children: { memos: memos('Crate', 'crate') } },
    ...(engine === 'postgres' && { spans: { table: 'spans' } }),
  },
};

describe.each(strategies)('what the guard covers under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  const stopped = strategy === 'lease' ? 'refused' : 'waited';
  let a, outsider;
  const outcome = (write) => writeOutcome(outsider, write);

  beforeAll(async () => {
    await installGuard(database, model);
    outsider = await database.outsider();
  });
  beforeEach(async () => (a = await api.session('holder')));

  const memo = (values) => `INSERT INTO memos (id, owner_type, box_id, crate, gone) VALUES (9, ${values})`;
  const softly = `UPDATE boxes SET deleted_at = '2024-01-01T00:00:00' WHERE id = 1`;
  const replica = 'SET LOCAL session_replication_role = replica;';

  test.each([
    ['boxes/1', 'UPDATE memos SET n = 1 WHERE id = 1'],
    ['boxes/1', memo(`'Box', 1, NULL, NULL`)],
    ['boxes/1', `UPDATE memos SET owner_type = 'Box' WHERE id = 3`],
    ['boxes/1', `UPDATE memos SET owner_type = 'Box' WHERE id = 5`],
    ['boxes/1', `UPDATE memos SET gone = '0' WHERE id = 4`],
    ['boxes/1', `UPDATE memos SET gone = '1' WHERE id = 1`],
    ['boxes/1', 'UPDATE lids SET n = 1 WHERE id = 1'],
    ['boxes/1', `INSERT INTO tags VALUES (11, 'b')`],
    ['crates/c', memo(`'Crate', NULL, 'c', NULL`)],
    ['boxes/1/lid', 'UPDATE boxes SET lid_id = 3 WHERE id = 1'],
    ['boxes/1/items/11/tags/11,a', 'DELETE FROM items WHERE id = 11'],
    ['boxes/1/items/11/tags/11,a', softly],
    ['boxes/1/items/11/tags/11,a', 'UPDATE items SET box_id = 2 WHERE id = 11'],
    ['boxes/1/lid', 'UPDATE boxes SET lid_id = 1 WHERE id = 3'],
    ['boxes/1', 'INSERT INTO boxes (id, lid_id) VALUES (4, 1)'],
    ['crates/c/memos/2', `UPDATE crates SET since = '2025-01-01T00:00:00'`],
    ...either(
      [
        ['boxes/1', `${replica} INSERT INTO items VALUES (12, 1)`],
        ['boxes/1', `${replica} INSERT INTO moves_1 VALUES (3, 1, 1)`],
        ['boxes/1', 'INSERT INTO moves_1 VALUES (3, 1, 1)'],
        ['boxes/1', 'DELETE FROM moves_2'],
        ['boxes/1', 'UPDATE moves SET year = 1'],
        ['boxes/1', 'CREATE TABLE moves_3 PARTITION OF moves FOR VALUES IN (3); INSERT INTO moves_3 VALUES (3, 3, 1)'],
        ['boxes/1/items/11/tags/11,a', `${replica} UPDATE items SET box_id = 2 WHERE id = 11`],
        ['boxes/1', `${replica} TRUNCATE moves_2_all`],
        ['boxes/1', 'TRUNCATE moves_2'],
        ['boxes/1', 'TRUNCATE moves'],
        ['boxes/1/moves/2,2', 'TRUNCATE moves_2_all'],
        [
          'boxes/1',
          `SET LOCAL search_path = ''; SET LOCAL row_security = off; INSERT INTO public.items VALUES (12, 1)`,
        ],
      ],
      [],
    ),
  ])('a lock on %s stops: %s', async (path, write) => {
    const lock = await a.lock(path);
    expect(await outcome(write)).toBe(stopped);
    await a.unlock(lock);
    expect(await outcome(write)).toBe('passed');
  });

  test.each([
    ['boxes/1', 'UPDATE memos SET n = 1 WHERE id = 2'],
    ['boxes/1', 'UPDATE memos SET n = 1 WHERE id = 3'],
    ['boxes/1', 'DELETE FROM memos WHERE id = 4'],
    ['boxes/1', memo(`'Other', 1, NULL, NULL`)],
    ['boxes/1', memo(`'Crate', 1, 'c', NULL`)],
    ['boxes/1', memo(`'Box', 1, NULL, '1'`)],
    ['boxes/1', 'UPDATE lids SET n = 1 WHERE id = 2'],
    ['boxes/1', 'INSERT INTO lids (id) VALUES (4)'],
    ['boxes/1/lid', 'UPDATE boxes SET n = 1 WHERE id = 1'],
    ['boxes/2/items/21', softly],
  ])('a lock on %s lets pass: %s', async (path, write) => {
    await a.lock(path);
    expect(await outcome(write)).toBe('passed');
  });

  test("the writer's formats for dates and text change nothing", async () => {
    await a.lock('crates/c');
    const other = await database.outsider();
    await other.query(either(`SET datestyle = 'SQL, DMY'`, 'SET DATEFORMAT dmy; SET CONCAT_NULL_YIELDS_NULL OFF'));
    expect(await writeOutcome(other, memo(`'Crate', NULL, 'c', NULL`))).toBe(stopped);
  });

  test("the holder's own save passes through every kind of place", async () => {
    const data = { lid: { id: 5 }, items: [{ id: 31, tags: [{ name: 'x' }] }], memos: [{ id: 30 }] };
    const lock = await a.lock('boxes/3');
    await expectStatus(200, a.save(lock, { path: 'boxes/3', data }, true));
    await expectStatus(200, a.save(lock, { path: 'boxes/3', data: { lid: null, items: [], memos: [] } }, true));
    await expectStatus(200, a.save(lock, { path: 'boxes/3', delete: true }));
  });

  onPostgres("a key that is printed in a time zone is recognised in the writer's", async () => {
    await a.lock((await expectStatus(200, api.get('/v1/entities/spans'))).items[0].path);
    expect(await outcome(`SET LOCAL timezone = 'Asia/Tokyo'; UPDATE spans SET n = 1`)).toBe(stopped);
  });

  // Under `transaction`, the server's own table locks decide.
  if (strategy === 'lease') {
    onPostgres('a partition without a locked row can be truncated, and so can one that was detached', async () => {
      await a.lock('boxes/1');
      expect(await outcome('TRUNCATE moves_1')).toBe('passed');
      expect(await outcome('ALTER TABLE moves DETACH PARTITION moves_2; TRUNCATE moves_2')).toBe('passed');
      expect(await outcome('ALTER TABLE moves DETACH PARTITION moves_2; DELETE FROM moves_2')).toBe('passed');
    });
  }
});
