import { expectStatus } from '../../support/api.js';
import { useDatabase } from '../../support/database.js';
import { strategies, useService } from '../../support/service.js';
import { change, create, describeOnPostgres, key, lockAndSave, moment, refusal, remove } from './schema-cases.js';

const tree = (table, children, more) => ({ table, children, ...more });
const leaves = (...tables) => Object.fromEntries(tables.map((table) => [table, { table }]));

describeOnPostgres.each(strategies)('a required reference under a deferrable RESTRICT, under %s', (strategy) => {
  const restrict = 'ON DELETE RESTRICT ON UPDATE RESTRICT DEFERRABLE';
  const ofBox = 'box_id int NOT NULL REFERENCES boxes';
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key});
    CREATE TABLE bays (id ${key}, ${ofBox}, code int NOT NULL UNIQUE);
    CREATE TABLE signs (id ${key}, ${ofBox}, code int NOT NULL CONSTRAINT sign_bay REFERENCES bays (code) ${restrict});
    CREATE TABLE twins (id ${key}, ${ofBox}, code text NOT NULL UNIQUE, other text NOT NULL REFERENCES twins (code) ${restrict});
    CREATE TABLE hens (id ${key}, egg_id int NOT NULL);
    CREATE TABLE eggs (id ${key}, hen_id int NOT NULL REFERENCES hens);
    ALTER TABLE hens ADD FOREIGN KEY (egg_id) REFERENCES eggs ${restrict};
    CREATE TABLE seen (code int, box_id int);
    CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$
      BEGIN INSERT INTO seen SELECT NEW.code, (SELECT box_id FROM bays WHERE code = NEW.code); RETURN NEW; END $$;
    CREATE TRIGGER see BEFORE UPDATE ON signs FOR EACH ROW EXECUTE FUNCTION see();`);
  const entities = { boxes: tree('boxes', leaves('bays', 'signs', 'twins')), hens: tree('hens', leaves('eggs')) };
  const api = useService(database, { strategy, model: { entities } });
  const coded = (first, ...codes) => codes.map((code, at) => ({ id: first + at, code }));

  test("stays while its target is replaced, and meets no other entity's row on the way", async () => {
    const { path } = await create(api, 'boxes', { id: 1, bays: coded(1, 1), signs: coded(1, 1) });
    await create(api, 'boxes', { id: 2, bays: coded(2, 2) });
    const next = { bays: coded(3, 1), signs: coded(1, 1) };
    expect(await change(api, path, { bays: next.bays })).toMatchObject(next);
    expect(await database.query('SELECT code, box_id FROM seen ORDER BY code DESC')).toEqual([
      [3, null],
      [1, 1],
    ]);
  });

  test('follows its target through a swap, and is still checked', async () => {
    const { path } = await create(api, 'boxes', { id: 3, bays: coded(11, 11, 12), signs: coded(11, 11, 12) });
    const problem = await refusal(database, ['bays', 'signs'], 422, () =>
      api.change(path, { bays: coded(11, 12, 11), signs: coded(11, 12, 99) }),
    );
    expect(problem.detail).toContain('sign_bay');
    const next = { bays: coded(11, 12, 11), signs: coded(11, 12, 11) };
    expect(await change(api, path, next)).toMatchObject(next);
  });

  test('rows that refer to each other swap their texts', async () => {
    const twins = (one, other) => [
      { id: 1, code: one, other },
      { id: 2, code: other, other: one },
    ];
    const { path } = await create(api, 'boxes', { id: 4, twins: twins('a', 'b') });
    expect((await change(api, path, { twins: twins('b', 'a') })).twins).toMatchObject(twins('b', 'a'));
  });

  test('a circle of them is deleted', async () => {
    const { path } = await create(api, 'hens', { id: 1, egg_id: 1, eggs: [{ id: 1 }] });
    await expectStatus(204, remove(api, path));
    expect(await database.query('SELECT id FROM hens UNION ALL SELECT id FROM eggs')).toEqual([]);
  });
});

describe.each(strategies)('a referential action on the row above a locked child, under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE albums (id ${key}, cover_id int NULL, revision int NOT NULL);
    CREATE TABLE photos (id ${key}, album_id int NOT NULL REFERENCES albums (id));
    ALTER TABLE albums ADD CONSTRAINT cover FOREIGN KEY (cover_id) REFERENCES photos (id) ON DELETE SET NULL;`);
  const albums = tree('albums', leaves('photos'), { maintained: { revision: 'counter' } });
  const api = useService(database, { strategy, model: { entities: { albums } } });

  test("SET NULL applies, beside a sibling's holder, unless the lock covers that row", async () => {
    const { path } = await create(api, 'albums', { id: 1, cover_id: 1, photos: [{ id: 1 }, { id: 2 }] });
    const problem = await refusal(database, ['albums', 'photos'], 422, () => api.change(path, { photos: [{ id: 2 }] }));
    expect(problem.detail).toContain('constraint cover');

    const [a, b] = [await api.session('a'), await api.session('b')];
    const sibling = await b.lock(`${path}/photos/2`);
    await expectStatus(200, lockAndSave(a, { path: `${path}/photos/1`, delete: true }));
    await expectStatus(200, b.save(sibling, { path: `${path}/photos/2`, data: {} }));
    expect(await api.data(path)).toMatchObject({ cover_id: null, revision: 1, photos: [{ id: 2 }] });
  });
});

describe.each(strategies)("a child's cascade that comes back to its deleted root, under %s", (strategy) => {
  const database = useDatabase(`
    CREATE TABLE orders (id ${key}, payment_id int NULL);
    CREATE TABLE lines (id ${key}, order_id int NOT NULL REFERENCES orders (id));
    CREATE TABLE payments (id ${key}, line_id int NOT NULL REFERENCES lines (id) ON DELETE CASCADE);
    ALTER TABLE orders ADD FOREIGN KEY (payment_id) REFERENCES payments (id);`);
  const api = useService(database, { strategy, model: { entities: { orders: tree('orders', leaves('lines')) } } });

  test('the root lets go first', async () => {
    const { path } = await create(api, 'orders', { id: 1, lines: [{ id: 1 }] });
    await database.query('INSERT INTO payments VALUES (1, 1); UPDATE orders SET payment_id = 1');
    await expectStatus(204, remove(api, path));
    expect(await database.query('SELECT id FROM orders UNION ALL SELECT id FROM payments')).toEqual([]);
  });
});

describe.each(strategies)('softly deleted rows that a cascade removes, under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE shops (id ${key}, best_id int NULL);
    CREATE TABLE shelves (id ${key}, shop_id int NOT NULL REFERENCES shops (id));
    CREATE TABLE items (id ${key}, shelf_id int NOT NULL REFERENCES shelves (id) ON DELETE CASCADE, deleted_at ${moment} NULL);
    CREATE TABLE sizes (id ${key}, item_id int NOT NULL REFERENCES items (id) ON DELETE CASCADE);
    CREATE TABLE offers (id ${key}, shop_id int NOT NULL REFERENCES shops (id),
      size_id int NOT NULL, CONSTRAINT offer_size FOREIGN KEY (size_id) REFERENCES sizes (id));
    ALTER TABLE shops ADD FOREIGN KEY (best_id) REFERENCES items (id);
    CREATE TABLE lists (id ${key});
    CREATE TABLE owners (id ${key}, list_id int NOT NULL REFERENCES lists (id));
    CREATE TABLE tasks (id ${key}, list_id int NOT NULL REFERENCES lists (id) ON DELETE CASCADE, deleted_at ${moment} NULL,
      owner_id int NOT NULL REFERENCES owners (id), next_id int NULL REFERENCES tasks (id));`);
  const softly = { softDelete: 'deleted_at' };
  const shelves = tree('shelves', { items: tree('items', leaves('sizes'), softly) });
  const entities = {
    shops: tree('shops', { shelves, ...leaves('offers') }),
    lists: tree('lists', { ...leaves('owners'), tasks: { table: 'tasks', ...softly } }),
  };
  const api = useService(database, { strategy, model: { entities } });
  const ids = async (table, from) => (await database.query(`SELECT id FROM ${table} WHERE id >= ${from}`)).flat();

  /** Its offer and its best item are on the first shelf, whose item was deleted earlier. */
  async function shop(n) {
    const shelves = [n, n + 1].map((id) => ({ id, items: [{ id, sizes: [{ id }] }] }));
    const { path } = await create(api, 'shops', { id: n, best_id: n, shelves, offers: [{ id: n, size_id: n }] });
    await expectStatus(204, remove(api, `${path}/shelves/${n}/items/${n}`));
    return path;
  }

  test('rows that would be marked are deleted, in the order of their own references', async () => {
    const tasks = [1, 2].map((id) => ({ id, owner_id: 1, next_id: 3 - id }));
    const { path } = await create(api, 'lists', { id: 1, owners: [{ id: 1 }], tasks });
    await expectStatus(204, remove(api, path));
    expect([await ids('tasks', 1), await ids('owners', 1)]).toEqual([[], []]);
  });

  test('references move away from a row that was deleted earlier, and from a row below it', async () => {
    const path = await shop(10);
    const next = { best_id: 11, shelves: [{ id: 11 }], offers: [{ id: 10, size_id: 11 }] };
    const problem = await refusal(database, ['shops', 'items', 'offers'], 422, () =>
      api.change(path, { ...next, offers: [{ id: 10 }] }),
    );
    expect(problem.detail).toContain('offer_size');
    expect(await change(api, path, next)).toMatchObject(next);
    expect([await ids('items', 10), await ids('sizes', 10)]).toEqual([[11], [11]]);
  });

  test('a root that points at a row that was deleted earlier is deleted', async () => {
    await expectStatus(204, remove(api, await shop(20)));
    expect([await ids('shops', 20), await ids('items', 20)]).toEqual([[], []]);
  });
});

describe.each(strategies)('swaps in two places of one table, under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key});
    CREATE TABLE slots (id ${key}, box_id int NOT NULL REFERENCES boxes (id), side int NOT NULL, code int NOT NULL UNIQUE);`);
  const side = (number) => ({ table: 'slots', where: { side: number } });
  const api = useService(database, {
    strategy,
    model: { entities: { boxes: tree('boxes', { front: side(1), back: side(2) }) } },
  });
  const coded = (first, ...codes) => codes.map((code, at) => ({ id: first + at, code }));

  test('go through different free values', async () => {
    const { path } = await create(api, 'boxes', { id: 1, front: coded(1, 1, 2), back: coded(3, 3, 4) });
    const next = { front: coded(1, 2, 1), back: coded(3, 4, 3) };
    expect(await change(api, path, next)).toMatchObject(next);
  });
});
