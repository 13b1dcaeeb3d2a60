import { expectStatus } from '../../support/api.js';
import { either, types, useDatabase } from '../../support/database.js';
import { strategies, useService } from '../../support/service.js';
import { change, create, key, listed, lockAndSave, refusal, remove, rowsOf } from './schema-cases.js';

const { id, text } = types;

describe.each(strategies)('`key` under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key}, label ${text(10)} NULL);
    CREATE TABLE box_tags (box_id int NOT NULL REFERENCES boxes (id), tag_id int NOT NULL, note ${text(10)} NULL);
    CREATE INDEX box_tags_box ON box_tags (box_id);
    CREATE TABLE stickers (box_id int NOT NULL REFERENCES boxes (id), code int NULL, note ${text(10)} NULL);
    CREATE TABLE settings (name ${text(10)} NOT NULL, setting ${text(10)} NULL);`);
  const api = useService(database, {
    strategy,
    model: {
      entities: {
        boxes: {
          table: 'boxes',
          children: {
            tags: { table: 'box_tags', key: ['box_id', 'tag_id'] },
            stickers: { table: 'stickers', key: ['code'] },
          },
        },
        settings: { table: 'settings', key: ['name'] },
      },
    },
  });
  let a, b;
  beforeEach(async () => ([a, b] = [await api.session('a'), await api.session('b')]));

  const refused = (statuses, request) =>
    refusal(database, ['boxes', 'box_tags', 'stickers', 'settings'], statuses, request);

  /** Writes by the version that a read gives. If the read is refused already, that is the reply. */
  async function afterRead(path, write) {
    const read = await api.get(`/v1/entities/${path}`);
    return read.status === 200 ? write(read.body.version) : read;
  }

  test('the rows of a join table are read, locked, edited and deleted by it', async () => {
    const { path } = await create(api, 'boxes', { id: 1, tags: [{ tag_id: 2 }, { tag_id: 1 }] });
    const tags = [{ tag_id: 2, note: 'kept' }, { tag_id: 3 }];
    expect((await change(api, path, { tags })).tags).toMatchObject(tags);

    const lock = await a.lock(`${path}/tags/1,2`);
    await expectStatus(423, b.tryLock(path));
    expect(await database.blocks('DELETE FROM box_tags WHERE tag_id = 2')).toBe(strategy === 'transaction');
    await expectStatus(200, lockAndSave(b, { path: `${path}/tags/1,3`, delete: true }));
    await expectStatus(200, a.save(lock, { path: `${path}/tags/1,2`, data: { note: 'edited' } }));
    expect(await database.query('SELECT * FROM box_tags WHERE box_id = 1')).toEqual([[1, 2, 'edited']]);
    await expectStatus(204, remove(api, path));
  });

  test('a root is listed and written by it', async () => {
    for (const name of ['b', 'a']) await create(api, 'settings', { name });
    expect(await listed(api, 'settings')).toEqual(['settings/a', 'settings/b']);
    expect(await change(api, 'settings/a', { setting: 'on' })).toEqual({ name: 'a', setting: 'on' });
    await refused(422, () => api.change('settings/a', { name: 'c' }));
    await expectStatus(204, remove(api, 'settings/b'));
  });

  test('no write makes a key match two rows, or none', async () => {
    await create(api, 'settings', { name: 'once' });
    await refused(409, () => api.create('settings', { name: 'once' }));
    await refused([409, 422], () => api.create('boxes', { id: 2, tags: [{ tag_id: 1 }, { tag_id: 1 }] }));
    await create(api, 'boxes', { id: 2, stickers: [{ code: 2 }] });
    await refused([409, 422], () => api.create('boxes', { id: 3, stickers: [{ code: 2 }] }));
    await refused(422, () => api.create('boxes', { id: 3, stickers: [{ note: 'no key' }] }));
  });

  test('of simultaneous creates with one key, one goes through', async () => {
    const replies = await Promise.all([1, 2, 3, 4].map(() => api.create('settings', { name: 'raced' })));
    expect(replies.map((reply) => reply.status).sort()).toEqual([201, 409, 409, 409]);
  });

  test('a key that matches two rows is refused, and writes nothing', async () => {
    await database.query(`INSERT INTO boxes (id) VALUES (4); INSERT INTO box_tags VALUES (4, 1, 'x'), (4, 1, 'y');
      INSERT INTO settings VALUES ('twice', 'x'), ('twice', 'y')`);
    for (const [path, data] of [
      ['boxes/4', { label: 'edited', tags: [{ tag_id: 1, note: 'z' }] }],
      ['boxes/4/tags/4,1', { note: 'z' }],
      ['settings/twice', { setting: 'z' }],
    ])
      await refused(422, () => afterRead(path, (version) => api.put(path, data, version)));
    for (const path of ['boxes/4/tags/4,1', 'settings/twice'])
      await refused(422, () => afterRead(path, (version) => api.remove(path, version)));
  });

  test("a key that also matches another entity's row never writes that one", async () => {
    await database.query(
      `INSERT INTO boxes (id) VALUES (5), (6); INSERT INTO stickers VALUES (5, 5, 'x'), (6, 5, 'y')`,
    );
    for (const stickers of [[{ code: 5, note: 'z' }], []])
      await refused(422, () => afterRead('boxes/5', (version) => api.put('boxes/5', { stickers }, version)));
  });
});

describe.each(strategies)('`parentForeignKey` under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE addresses (id ${id} PRIMARY KEY, city ${text(10)} NULL);
    CREATE TABLE address_lines (id ${id} PRIMARY KEY, address_id int NOT NULL REFERENCES addresses (id), line ${text(10)} NULL);
    CREATE TABLE shops (id ${key}, revision int NOT NULL DEFAULT 0, address_id int NULL REFERENCES addresses (id) ON DELETE CASCADE);
    CREATE UNIQUE INDEX one_shop ON shops (address_id) ${either('', 'WHERE address_id IS NOT NULL')};
    CREATE TABLE screens (maker ${text(10)} NOT NULL, serial int NOT NULL, inches int NULL, PRIMARY KEY (maker, serial));
    CREATE TABLE tills (id ${id} PRIMARY KEY, shop_id int NOT NULL REFERENCES shops (id), screen_maker ${text(10)} NOT NULL,
      screen_serial int NOT NULL, FOREIGN KEY (screen_maker, screen_serial) REFERENCES screens (maker, serial));
    INSERT INTO addresses (city) VALUES ('nobody''s'), ('nobody''s');`);
  const screenKey = ['screen_maker', 'screen_serial'];
  const api = useService(database, {
    strategy,
    model: {
      entities: {
        shops: {
          table: 'shops',
          maintained: { revision: 'counter' },
          children: {
            address: {
              table: 'addresses',
              parentForeignKey: ['address_id'],
              children: { lines: { table: 'address_lines' } },
            },
            tills: {
              table: 'tills',
              unique: [screenKey],
              children: { screen: { table: 'screens', parentForeignKey: screenKey } },
            },
          },
        },
      },
    },
  });
  const tables = ['addresses', 'address_lines', 'shops', 'screens', 'tills'];
  let a, b;
  let n = 0;
  beforeEach(async () => ([a, b] = [await api.session('a'), await api.session('b')]));

  const shop = (data = { address: { city: 'Bonn', lines: [{ line: 'first' }] } }) =>
    create(api, 'shops', { id: ++n, ...data });
  const till = (serial) => ({ screen: { maker: 'acme', serial, inches: 15 } });
  const refused = (statuses, request) => refusal(database, tables, statuses, request);

  test('the part is the row that the parent points at, not the one with the same key', async () => {
    const { path, data } = await shop();
    expect(data.address).toMatchObject({ id: data.address_id, city: 'Bonn', lines: [{ line: 'first' }] });
    expect(data.address_id).not.toBe(data.id);
    expect(await api.data(`${path}/address`)).toEqual(data.address);
    expect(await change(api, path, data)).toEqual(data);

    const bare = await shop({});
    expect(bare.data).toMatchObject({ address_id: null, address: null });
    await expectStatus(404, api.get(`/v1/entities/${bare.path}/address`));
  });

  test('it is created and deleted with its parent, at any level', async () => {
    const before = await rowsOf(database, tables);
    const { path, data } = await shop({ address: { lines: [{}] }, tills: [till(1), till(2)] });
    expect(data.tills).toMatchObject([1, 2].map((serial) => ({ screen_serial: serial, ...till(serial) })));
    await change(api, path, { tills: [data.tills[1], till(3)] });
    expect((await database.query('SELECT serial FROM screens ORDER BY serial')).flat()).toEqual([2, 3]);
    await expectStatus(204, remove(api, path));
    expect(await rowsOf(database, tables)).toEqual(before);
  });

  test('it is locked with its parent, and can be locked and saved alone', async () => {
    const { path, data } = await shop();
    const whole = await a.lock(path);
    const write = `UPDATE addresses SET city = 'x' WHERE id = ${data.address_id}`;
    expect(await database.blocks(write)).toBe(strategy === 'transaction');
    await expectStatus(423, b.tryLock(`${path}/address`));
    await a.unlock(whole);

    const line = `${path}/address/lines/${data.address.lines[0].id}`;
    const lock = await b.lock(`${path}/address`);
    for (const other of [path, line]) await expectStatus(423, a.tryLock(other));
    await expectStatus(200, b.save(lock, { path: `${path}/address`, data: { city: 'Ulm' } }));
    await expectStatus(200, lockAndSave(a, { path: line, data: { line: 'second' } }));
    expect(await api.data(path)).toMatchObject({
      revision: data.revision + 2,
      address: { id: data.address_id, city: 'Ulm', lines: [{ line: 'second' }] },
    });
  });

  test('it is part of the version', async () => {
    const { path, data, version } = await shop();
    await database.query(`UPDATE addresses SET city = 'moved' WHERE id = ${data.address_id}`);
    await refused(412, () => api.put(path, { address: { city: 'stale' } }, version));
  });

  test.each([
    ['null', (path) => api.change(path, { address: null })],
    ['null beside the old columns', async (path) => api.change(path, { ...(await api.data(path)), address: null })],
    ['an optimistic delete', (path) => remove(api, `${path}/address`)],
    ['a delete under its own lock', (path) => lockAndSave(a, { path: `${path}/address`, delete: true })],
  ])('%s removes it and keeps the parent, and an object adds one again', async (_, request) => {
    const { path, data } = await shop();
    expect([200, 204]).toContain((await request(path)).status);
    const bare = await api.data(path);
    expect(bare).toMatchObject({ address_id: null, address: null, revision: data.revision + 1 });
    expect(await database.query(`SELECT id FROM addresses WHERE id = ${data.address_id}`)).toEqual([]);
    const again = await change(api, path, { ...bare, address: { city: 'Ulm' } });
    expect(again).toMatchObject({ address: { id: again.address_id, city: 'Ulm' }, revision: data.revision + 2 });
  });

  test('a part that its parent requires can be neither left out nor removed', async () => {
    const { path, data } = await shop({ tills: [till(10)] });
    await refused(422, () => api.change(path, { tills: [...data.tills, {}] }));
    await refused(422, () => api.change(path, { tills: [{ id: data.tills[0].id, screen: null }] }));
    await refused(422, () => remove(api, `${path}/tills/${data.tills[0].id}/screen`));
  });

  test("a parent cannot take another's part", async () => {
    const owner = await shop({ address: { city: 'Bonn' }, tills: [till(20)] });
    const { path } = await shop({});
    for (const data of [
      { address_id: owner.data.address_id },
      { address: { ...owner.data.address, city: 'taken' } },
      { tills: [{ screen_maker: 'acme', screen_serial: 20 }] },
      { tills: [till(20)] },
    ])
      await refused([409, 422], () => api.change(path, data));
  });
});
