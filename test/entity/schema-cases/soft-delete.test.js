import { expectStatus } from '../../support/api.js';
import { types, useDatabase } from '../../support/database.js';
import { strategies, useService } from '../../support/service.js';
import { change, create, flag, key, listed, lockAndSave, moment, refusal, remove, rowsOf } from './schema-cases.js';

const { id, text } = types;

const schema = `
CREATE TABLE boxes (id ${key}, label ${text(10)} NULL, deleted_at ${moment} NULL);
CREATE TABLE items (id ${key}, box_id int NOT NULL REFERENCES boxes (id), pos int NOT NULL, deleted_at ${moment} NULL);
CREATE UNIQUE INDEX live_positions ON items (box_id, pos) WHERE deleted_at IS NULL;
CREATE TABLE parts (id ${key}, item_id int NOT NULL REFERENCES items (id) ON DELETE CASCADE);
CREATE TABLE lids (id ${id} PRIMARY KEY, box_id int NOT NULL REFERENCES boxes (id), gone ${flag} NOT NULL);
CREATE TABLE tags (id ${key}, box_id int NOT NULL REFERENCES boxes (id), gone ${flag} NULL);
CREATE TABLE crates (id ${key});
CREATE TABLE memos (id ${key}, owner_type ${text(10)} NOT NULL, owner_id int NOT NULL, deleted_at ${moment} NULL);
CREATE TABLE loans (id ${key}, box_id int NOT NULL REFERENCES boxes (id) ON DELETE CASCADE);`;

const model = {
  entities: {
    boxes: {
      table: 'boxes',
      softDelete: 'deleted_at',
      unique: [['label']],
      children: {
        items: { table: 'items', softDelete: 'deleted_at', children: { parts: { table: 'parts' } } },
        lid: { table: 'lids', one: true, softDelete: 'gone' },
        tags: { table: 'tags', softDelete: 'gone' },
      },
    },
    crates: {
      table: 'crates',
      children: {
        memos: { table: 'memos', foreignKey: ['owner_id'], where: { owner_type: 'Crate' }, softDelete: 'deleted_at' },
      },
    },
    loans: { table: 'loans' },
  },
};

describe.each(strategies)('`softDelete` under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  let a, path;
  let n = 0;
  beforeEach(async () => {
    a = await api.session('a');
    n += 10;
    const items = [1, 2].map((pos) => ({ id: n + pos, pos, parts: [{ id: n + pos }] }));
    ({ path } = await create(api, 'boxes', { id: n, label: `box ${n}`, items }));
  });

  const refused = (statuses, request) => refusal(database, ['boxes', 'items', 'parts'], statuses, request);
  const marked = async (table, where) =>
    (await database.query(`SELECT id FROM ${table} WHERE deleted_at IS NOT NULL AND ${where} ORDER BY id`)).flat();

  async function expectAbsent(path) {
    await expectStatus(404, api.get(`/v1/entities/${path}`));
    await expectStatus(404, a.tryLock(path));
    await refused(404, () => api.put(path, {}, 'any'));
    await refused(404, () => api.remove(path, 'any'));
  }

  test.each([
    ['a save that leaves it out', () => api.change(path, { items: [{ id: n + 2 }] })],
    ['an optimistic delete', () => remove(api, `${path}/items/${n + 1}`)],
    ['a delete under its own lock', () => lockAndSave(a, { path: `${path}/items/${n + 1}`, delete: true })],
  ])('%s marks a child, whose rows below stay', async (_, request) => {
    const parts = await rowsOf(database, ['parts']);
    expect([200, 204]).toContain((await request()).status);
    expect(await marked('items', `box_id = ${n}`)).toEqual([n + 1]);
    expect(await rowsOf(database, ['parts'])).toEqual(parts);
    expect((await a.lock(path)).entities[0].data.items).toMatchObject([{ id: n + 2 }]);
    await api.reset();
    await expectAbsent(`${path}/items/${n + 1}`);
    await expectAbsent(`${path}/items/${n + 1}/parts/${n + 1}`);
  });

  test('a deleted root is absent with all below it, and comes back whole when the mark is cleared', async () => {
    const { data } = await api.read(path);
    await expectStatus(204, remove(api, path));
    expect(await marked('boxes', `id = ${n}`)).toEqual([n]);
    expect(await listed(api, 'boxes')).not.toContain(path);
    for (const absent of [path, `${path}/items/${n + 1}`]) await expectAbsent(absent);
    await database.query(`UPDATE boxes SET deleted_at = NULL WHERE id = ${n}`);
    expect(await api.data(path)).toEqual(data);
  });

  test('a marked row is no part of the version or the lock, and is never marked again', async () => {
    const { version } = await api.read(path);
    await database.query(`INSERT INTO items VALUES (${n + 3}, ${n}, 1, '2001-01-01')`);
    const lock = await a.lock(path);
    expect(lock.entities[0].version).toBe(version);
    await expectStatus(200, a.save(lock, { path, data: { items: [] } }));
    expect(await marked('items', `box_id = ${n} AND deleted_at = '2001-01-01'`)).toEqual([n + 3]);
  });

  test("a marked row's key is taken, and does not bring it back", async () => {
    await change(api, path, { items: [] });
    await refused([409, 422], () => api.change(path, { items: [{ id: n + 1, pos: 7 }] }));
    await expectStatus(204, remove(api, path));
    await refused(409, () => api.create('boxes', { id: n }));
  });

  test("a marked row's unique value is free, in the same save and under a rule", async () => {
    const items = [
      { id: n + 2, pos: 1 },
      { id: n + 3, pos: 2 },
    ];
    expect((await change(api, path, { items })).items).toMatchObject(items);
    await expectStatus(409, api.create('boxes', { id: n + 1, label: `box ${n}` }));
    await expectStatus(204, remove(api, path));
    await create(api, 'boxes', { id: n + 1, label: `box ${n}` });
  });

  test('a boolean mark: false and null are alive, and a `one` child may have marked forerunners', async () => {
    await database.query(`INSERT INTO tags VALUES (${n}, ${n}, NULL), (${n + 1}, ${n}, '0'), (${n + 2}, ${n}, '1')`);
    expect((await api.data(path)).tags).toMatchObject([{ id: n }, { id: n + 1 }]);
    for (const lid of [{}, null, {}])
      expect((await change(api, path, { lid, tags: [] })).lid).toEqual(lid && expect.anything());
    const marks = async (table) =>
      (await database.query(`SELECT gone FROM ${table} WHERE box_id = ${n} ORDER BY id`)).flat();
    expect([await marks('lids'), await marks('tags')]).toEqual([
      [true, false],
      [true, true, true],
    ]);
  });

  test("deleting an owner for good marks its own memos, and not another owner's", async () => {
    await database.query(`INSERT INTO memos VALUES (${n}, 'Box', ${n}, NULL)`);
    const crate = await create(api, 'crates', { id: n, memos: [{ id: n + 1 }] });
    expect(crate.data.memos).toMatchObject([{ id: n + 1 }]);
    await expectStatus(204, remove(api, crate.path));
    expect(await marked('memos', `owner_id = ${n}`)).toEqual([n + 1]);
    expect(await database.query(`SELECT id FROM crates WHERE id = ${n}`)).toEqual([]);
  });

  test('a soft delete sets off no cascade, so a holder at its far end is not in the way', async () => {
    const loan = await create(api, 'loans', { id: n, box_id: n });
    await a.lock(loan.path);
    await expectStatus(204, remove(api, path));
    expect((await api.read(loan.path)).version).toBe(loan.version);
  });
});
