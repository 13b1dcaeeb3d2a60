import { randomUUID } from 'node:crypto';
import { expectStatus } from '../../support/api.js';
import { either, types, useDatabase } from '../../support/database.js';
import { strategies, useService } from '../../support/service.js';
import { change, create, key, lockAndSave, moment, refusal, remove, rowsOf } from './schema-cases.js';

const { text, uuid } = types;
const LONG_AGO = '2001-01-01T00:00:00';

const stamps = `lock_version int NOT NULL, created_at ${moment} NOT NULL, updated_at ${moment} NOT NULL,
  created_by ${text(20)} NULL, updated_by ${text(20)} NULL`;
const maintained = {
  lock_version: 'counter',
  created_at: 'createdAt',
  updated_at: 'updatedAt',
  created_by: 'createdBy',
  updated_by: 'updatedBy',
};

const schema = `
${either(`DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET timezone = ''Asia/Tokyo''', current_database()); END $$;`, '')}
CREATE TABLE boxes (id ${key}, label ${text(20)} NULL, main_id int NULL, ${stamps});
CREATE TABLE items (id ${key}, box_id int NOT NULL REFERENCES boxes (id), pos int NOT NULL, deleted_at ${moment} NULL, ${stamps},
  UNIQUE (box_id, pos));
CREATE TABLE parts (id ${key}, item_id int NOT NULL REFERENCES items (id), label ${text(20)} NULL);
ALTER TABLE boxes ADD FOREIGN KEY (main_id) REFERENCES items (id);
CREATE TABLE files (id ${uuid} NOT NULL PRIMARY KEY, label ${text(20)} NULL, revision bigint NULL,
  touched ${either('timestamptz', 'datetimeoffset')} NULL);
CREATE TABLE pages (id ${uuid} NOT NULL PRIMARY KEY, file_id ${uuid} NOT NULL REFERENCES files (id), label ${text(20)} NULL);`;

const model = {
  entities: {
    boxes: {
      table: 'boxes',
      maintained,
      children: {
        items: { table: 'items', maintained, softDelete: 'deleted_at', children: { parts: { table: 'parts' } } },
      },
    },
    files: {
      table: 'files',
      maintained: { id: 'uuid', revision: 'counter', touched: 'updatedAt' },
      children: { pages: { table: 'pages', maintained: { id: 'uuid' } } },
    },
  },
};

describe.each(strategies)('maintained columns under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  let a, b, path, first, second;
  let n = 0;

  beforeEach(async () => {
    [a, b] = [await api.session('a'), await api.session('b')];
    n += 10;
    [path, first, second] = [`boxes/${n}`, `boxes/${n}/items/${n}`, `boxes/${n}/items/${n + 1}`];
    const columns = Object.keys(maintained).join(', ');
    const old = `0, '${LONG_AGO}', '${LONG_AGO}', 'founder', 'founder'`;
    await database.query(`
      INSERT INTO boxes (id, ${columns}) VALUES (${n}, ${old});
      INSERT INTO items (id, box_id, pos, ${columns}) VALUES (${n}, ${n}, 1, ${old}), (${n + 1}, ${n}, 2, ${old});
      INSERT INTO parts (id, item_id) VALUES (${n}, ${n})`);
  });

  const utcNow = async () =>
    Date.parse(
      (await database.value(either('SELECT to_json(now())', 'SELECT CONVERT(varchar(23), SYSUTCDATETIME(), 126)'))) +
        either('', 'Z'),
    );
  /** A time zone's mistake is at least a quarter of an hour. */
  const expectNow = async (time) => expect(Math.abs(Date.parse(time) - (await utcNow()))).toBeLessThan(300_000);
  const counters = async () => {
    const box = await api.data(path);
    return [box, ...box.items].map((row) => row.lock_version);
  };
  const save = async (session, path, data) =>
    (await expectStatus(200, lockAndSave(session, { path, data }))).entities[0];

  test("an ORM's stale copy matches no row after a save", async () => {
    await save(a, path, { label: 'saved' });
    await database.query(`UPDATE boxes SET label = 'stale', lock_version = 1 WHERE id = ${n} AND lock_version = 0`);
    expect(await api.data(path)).toMatchObject({ label: 'saved', lock_version: 1 });
  });

  test('a change moves the counter, the time and the user of its row and those above, and of no other', async () => {
    const saved = await save(a, path, { items: [{ id: n, parts: [{ id: n, label: 'x' }] }, { id: n + 1 }] });
    const { data, version } = await api.read(path);
    expect(saved).toEqual({ path, data, version });
    for (const row of [data, data.items[0]]) {
      expect(row).toMatchObject({ lock_version: 1, updated_by: 'a', created_at: LONG_AGO, created_by: 'founder' });
      await expectNow(`${row.updated_at}Z`);
    }
    expect(data.items[1]).toMatchObject({ lock_version: 0, updated_at: LONG_AGO, updated_by: 'founder' });
    await save(b, path, { label: 'only the root' });
    expect(await counters()).toEqual([2, 1, 0]);
  });

  test('a save that changes nothing moves nothing', async () => {
    const before = await rowsOf(database, ['boxes', 'items']);
    await save(a, path, await api.data(path));
    await save(a, first, { pos: '1' });
    await change(api, path, {});
    expect(await rowsOf(database, ['boxes', 'items'])).toEqual(before);
  });

  test('they move once, however many changes and steps the save has', async () => {
    const changes = [
      { path: first, data: { pos: 2 } },
      { path: second, data: { pos: 1 } },
    ];
    await expectStatus(200, a.save(await a.lock(path), changes));
    expect(await counters()).toEqual([1, 1, 1]);
    await expectStatus(
      200,
      a.save(
        await a.lock([first, second]),
        changes.map(({ path }, at) => ({ path, data: { pos: at + 1 } })),
      ),
    );
    expect(await counters()).toEqual([2, 2, 2]);
  });

  test('adding and deleting a row moves those above, and a soft delete moves the row too', async () => {
    await change(api, first, { parts: [{ id: n }, { id: n + 1 }] });
    expect(await counters()).toEqual([1, 1, 0]);
    await expectStatus(204, remove(api, `${first}/parts/${n}`));
    expect(await counters()).toEqual([2, 2, 0]);
    await expectStatus(200, lockAndSave(a, { path: second, delete: true }));
    expect(await counters()).toEqual([3, 2]);
    expect(await database.query(`SELECT lock_version, updated_by FROM items WHERE id = ${n + 1}`)).toEqual([[1, 'a']]);
  });

  test('holders of two children both save, at once and again, and each save moves the root', async () => {
    const locks = [await a.lock(`${first}/parts/${n}`), await b.lock(second)];
    for (const round of [1, 2]) {
      await Promise.all([
        expectStatus(200, a.save(locks[0], { path: locks[0].paths[0], data: { label: `round ${round}` } }, true)),
        expectStatus(200, b.save(locks[1], { path: second, data: { pos: 10 + round } }, true)),
      ]);
    }
    expect(await counters()).toEqual([4, 2, 2]);
  });

  test("a child's save adds to the counter that the root has by then", async () => {
    const lock = await a.lock(first);
    await database.query(`UPDATE boxes SET lock_version = 7 WHERE id = ${n}`);
    await expectStatus(200, a.save(lock, { path: first, data: { pos: 5 } }));
    expect(await counters()).toEqual([8, 1, 0]);
  });

  test("an optimistic write names its caller, and its reply's version is good for the next", async () => {
    const saved = await expectStatus(200, a.change(path, { label: 'x' }));
    expect(saved.data.updated_by).toBe('a');
    const again = await api.service.update(path, { ...saved.data, label: 'y' }, saved.version, { user: 'job' });
    expect(again.data).toMatchObject({ lock_version: 2, updated_by: 'job' });
  });

  test('a new row is filled in, alike with and without a step in between', async () => {
    const plain = await create(a, 'boxes', { id: n + 1 });
    const { data } = await create(a, 'boxes', { id: n + 2, main_id: n + 2, items: [{ id: n + 2, pos: 1 }] });
    expect([0, 1]).toContain(plain.data.lock_version);
    for (const row of [data, data.items[0]]) {
      expect(row).toMatchObject({ created_by: 'a', updated_by: 'a', lock_version: plain.data.lock_version });
      await expectNow(`${row.created_at}Z`);
      await expectNow(`${row.updated_at}Z`);
    }
  });

  test.each([
    ['lock_version', 5],
    ['created_at', '2002-02-02T00:00:00'],
    ['updated_at', '2002-02-02T00:00:00'],
    ['created_by', 'forged'],
    ['updated_by', 'forged'],
  ])('%s is read-only, in a new row too', async (column, value) => {
    for (const request of [
      () => api.change(path, { [column]: value }),
      () => api.create('boxes', { id: n + 1, [column]: value }),
    ])
      expect((await refusal(database, ['boxes'], 422, request)).errors[0].pointer).toBe(`/data/${column}`);
    const { columns } = api.service.describe().entities.boxes;
    expect(columns.find(({ name }) => name === column).readOnly).toBe(true);
  });

  test('a refused save moves nothing', async () => {
    await refusal(database, ['boxes', 'items'], 409, () => lockAndSave(a, { path: first, data: { pos: 2 } }));
  });

  test('a uuid is made for each new row that brings none, reaches the children, and cannot be changed', async () => {
    const own = randomUUID();
    const { path, data } = await create(api, 'files', { pages: [{ label: 'x' }, { id: null }, { id: own }] });
    const ids = [data.id, ...data.pages.map((page) => page.id)];
    expect([new Set(ids).size, ids.includes(own), path]).toEqual([4, true, `files/${data.id}`]);
    expect(data.pages.map((page) => page.file_id)).toEqual([data.id, data.id, data.id]);
    expect((await create(api, 'files', { id: own })).path).toBe(`files/${own}`);
    await refusal(database, ['files'], 422, () => api.change(path, { id: randomUUID() }));
  });

  test('a counter that is null or beyond 53 bits grows by one, and a time with a zone is the present instant', async () => {
    const { path, data } = await create(api, 'files', {});
    for (const [stored, next] of [
      ['NULL', '1'],
      ['9007199254740992', '9007199254740993'],
    ]) {
      await database.query(`UPDATE files SET revision = ${stored}, touched = NULL WHERE id = '${data.id}'`);
      const saved = await change(api, path, { label: next });
      expect(saved.revision).toBe(next);
      await expectNow(saved.touched);
    }
  });
});
