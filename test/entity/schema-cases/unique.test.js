import { expectStatus } from '../../support/api.js';
import { babelfish, either, types, useDatabase } from '../../support/database.js';
import { startProxy } from '../../support/proxy.js';
import { strategies, useService, withService } from '../../support/service.js';
import { change, create, describeOnPostgres, flag, key, lockAndSave, refusal, rowsOf } from './schema-cases.js';

const { id, text, caseBlind } = types;
const child = (name, columns) =>
  `CREATE TABLE ${name} (id ${key}, box_id int NOT NULL REFERENCES boxes (id), ${columns});`;
const modelOf = (...tables) => ({
  entities: { boxes: { table: 'boxes', children: Object.fromEntries(tables.map((table) => [table, { table }])) } },
});

/** Rows with the keys `first`, `first + 1` and so on, and these values in one column. */
const rows = (column, values, first = 1) => values.map((value, at) => ({ id: first + at, [column]: value }));

describe.each(strategies)('unique values that change places under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key}, label ${text(10)} NOT NULL UNIQUE);
    CREATE TABLE items (id ${id} PRIMARY KEY, box_id int NOT NULL REFERENCES boxes (id), pos int NOT NULL,
      main ${flag} NOT NULL DEFAULT '0', UNIQUE (box_id, pos));
    CREATE UNIQUE INDEX one_main ON items (box_id) WHERE main = '1';
    ${child('checked', 'pos int NOT NULL CHECK (pos >= 1), UNIQUE (box_id, pos)')}
    ${child('extremes', 'pos smallint NOT NULL UNIQUE')}
    ${child('amounts', 'pos decimal(3, 2) NOT NULL UNIQUE')}
    ${child('codes', `code ${text(2)} NOT NULL UNIQUE`)}
    ${child('names', `name ${caseBlind(10)} NOT NULL UNIQUE`)}
    ${child('days', 'due date NULL UNIQUE')}
    ${child('cells', 'x int NOT NULL UNIQUE, y int NOT NULL UNIQUE')}
    CREATE TABLE people (id ${key});
    INSERT INTO people VALUES (1), (2);
    ${child('seats', 'person_id int NOT NULL REFERENCES people (id), CONSTRAINT one_seat UNIQUE (person_id)')}
    ${child('desks', 'person_id int NULL REFERENCES people (id), UNIQUE (box_id, person_id)')}`);
  const tables = ['items', 'checked', 'extremes', 'amounts', 'codes', 'names', 'days', 'cells', 'seats', 'desks'];
  const api = useService(database, { strategy, model: modelOf(...tables) });
  let a;
  let boxes = 0;
  beforeEach(async () => (a = await api.session('a')));

  const box = (data) => create(api, 'boxes', { id: ++boxes, label: `box ${boxes}`, ...data });
  const positions = (length) => Array.from({ length }, (_, at) => ({ pos: at + 1 }));

  test.each([3, 2500])('%i lines shift for a new one at the top, shift back, and are reversed', async (length) => {
    const { path, data } = await box({ items: positions(length) });
    const shifted = [...data.items.map((item) => ({ ...item, pos: item.pos + 1 })), { pos: 1 }];
    expect((await change(api, path, { items: shifted })).items).toMatchObject(shifted);
    expect((await change(api, path, { items: data.items })).items).toEqual(data.items);
    const items = data.items.map((item) => ({ ...item, pos: length + 1 - item.pos }));
    expect((await expectStatus(200, lockAndSave(a, { path, data: { items } }))).entities[0].data.items).toEqual(items);
  });

  test('a shift takes as many round trips for 300 lines as for 3', async () => {
    const proxy = await startProxy(database);
    await withService({ url: proxy.url }, { strategy, model: modelOf('items') }, async (counted) => {
      async function roundTrips(length) {
        const { path } = await box({ items: positions(length) });
        const { data, version } = await counted.read(path);
        const items = [...data.items.map((item) => ({ ...item, pos: item.pos + 1 })), { pos: 1 }];
        const before = proxy.roundTrips;
        await expectStatus(200, counted.put(path, { items }, version));
        return proxy.roundTrips - before;
      }
      // Background work and new connections can only add to a count, so the least of several is the true one.
      const least = async (length) =>
        Math.min(await roundTrips(length), await roundTrips(length), await roundTrips(length));
      const [few, many] = [await least(3), await least(300)];
      // The proxy counts a long request twice where the server answers its start before its end has come.
      expect(many).toBeLessThan(few + 30);
    }).finally(proxy.close);
  });

  test('two lines swap through their own paths', async () => {
    const { path, data } = await box({ items: positions(3) });
    const paths = data.items.map((item) => `${path}/items/${item.id}`);
    await (await api.session('b')).lock(paths[2]);
    const changes = [2, 1].map((pos, at) => ({ path: paths[at], data: { pos } }));
    await expectStatus(200, a.save(await a.lock(paths.slice(0, 2)), changes));
    expect((await api.data(path)).items.map((item) => item.pos)).toEqual([2, 1, 3]);
  });

  test('two roots swap in one save', async () => {
    const [one, other] = [await box(), await box()];
    const changes = [
      { path: one.path, data: { label: other.data.label } },
      { path: other.path, data: { label: one.data.label } },
    ];
    expect((await expectStatus(200, a.save(await a.lock([one.path, other.path]), changes))).entities).toMatchObject(
      changes,
    );
  });

  // Babelfish's sys.indexes has no filters.
  (babelfish ? test.skip : test)(
    'the flag of a partial index moves to a later row, an earlier one and a new one',
    async () => {
      const { path, data } = await box({ items: [{ pos: 1, main: true }, { pos: 2 }] });
      const flagged = (...flags) => flags.map((main, at) => ({ ...(data.items[at] ?? { pos: 3 }), main }));
      for (const items of [flagged(false, true), flagged(true, false), flagged(false, false, true)])
        expect((await change(api, path, { items })).items).toMatchObject(items);
      await refusal(database, ['items'], 409, () => api.change(path, { items: flagged(true, true) }));
    },
  );

  test.each([
    ['that a check keeps positive', 'checked', 'pos', [1, 2, 3]],
    ['at both ends of their type', 'extremes', 'pos', [-32768, 32767, 0]],
    ['that are decimals', 'amounts', 'pos', ['9.99', '0.00', '1.50']],
    ['that fill their short text column', 'codes', 'code', ['zz', '00', '~1']],
    ['that are case-blind', 'names', 'name', ['a', 'B', 'c']],
    ['that are dates or null', 'days', 'due', ['2024-01-01', '2024-01-02', '2024-01-03']],
    // Where nulls are equal, this takes one statement, and Babelfish checks that row by row.
    ...(babelfish ? [] : [['that are references or null', 'desks', 'person_id', [1, 2]]]),
  ])('values %s are rotated', async (_, table, column, values) => {
    const { path } = await box({ [table]: rows(column, values) });
    const rotated = rows(column, [...values.slice(1), values[0]]);
    expect((await change(api, path, { [table]: rotated }))[table]).toMatchObject(rotated);
  });

  test("a row takes over another's value in another spelling", async () => {
    const { path } = await box({ names: rows('name', ['x', 'y'], 11) });
    const names = rows('name', ['Y', 'X'], 11);
    expect((await change(api, path, { names })).names).toMatchObject(names);
  });

  test("a free value is not one that another entity's row has", async () => {
    const { path } = await box({ extremes: rows('pos', [101, 102], 11) });
    const neighbour = await box({ extremes: rows('pos', [-102, -101, -2, -1, 99, 100, 103, 104, 105], 21) });
    const extremes = rows('pos', [102, 101], 11);
    expect((await change(api, path, { extremes })).extremes).toMatchObject(extremes);
    expect((await api.read(neighbour.path)).version).toBe(neighbour.version);
  });

  test('two indexes ask for opposite orders', async () => {
    const cell = (id, x, y) => ({ id, x, y });
    const { path } = await box({ cells: [cell(1, 1, 1), cell(2, 2, 2)] });
    const cells = [cell(1, 2, 3), cell(2, 3, 1)];
    expect((await change(api, path, { cells })).cells).toMatchObject(cells);
  });

  test('a real duplicate beside a swap is refused, leaves no value in between, and keeps the lock', async () => {
    const { path, data } = await box({ items: positions(3) });
    const lock = await a.lock(path);
    const save = (...order) =>
      a.save(lock, { path, data: { items: data.items.map((item, at) => ({ ...item, pos: order[at] })) } });
    const before = await rowsOf(database, ['items']);
    expect((await expectStatus(409, save(2, 1, 1))).columns).toEqual(['box_id', 'pos']);
    await expectStatus(200, save(1, 2, 3));
    expect(await rowsOf(database, ['items'])).toEqual(before);
  });

  test('required references have no value in between, so only an engine that checks by statement swaps them', async () => {
    const { path } = await box({ seats: rows('person_id', [1, 2]) });
    const { status, body } = await api.change(path, { seats: rows('person_id', [2, 1]) });
    const stored = (await api.data(path)).seats.map((seat) => seat.person_id);
    if (status === either(undefined, 200)) return expect(stored).toEqual([2, 1]);
    expect([status, stored, body.detail]).toEqual([409, [1, 2], expect.stringContaining('one_seat')]);
  });
});

describeOnPostgres.each(strategies)("PostgreSQL's own unique indexes under %s", (strategy) => {
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key});
    ${child('days', 'due date NOT NULL UNIQUE DEFERRABLE INITIALLY IMMEDIATE')}
    ${child('names', 'name text NOT NULL')}
    CREATE UNIQUE INDEX ON names (box_id, lower(name));
    ${child('slots', 'pos int, UNIQUE NULLS NOT DISTINCT (box_id, pos)')}
    ${child('items', 'pos int NOT NULL, note int, UNIQUE (box_id, pos)')}
    CREATE TABLE trail (what text);
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO trail VALUES (TG_LEVEL); RETURN NULL; END $$;
    CREATE TRIGGER each_row AFTER UPDATE ON items FOR EACH ROW EXECUTE FUNCTION note();
    CREATE TRIGGER each_statement AFTER UPDATE ON items EXECUTE FUNCTION note();`);
  const api = useService(database, { strategy, model: modelOf('days', 'names', 'slots', 'items') });
  let boxes = 0;

  test.each([
    ['a deferrable constraint', 'days', 'due', ['2024-01-01', '2024-01-02']],
    ['an index on an expression', 'names', 'name', ['a', 'B']],
    ['an index in which nulls are equal', 'slots', 'pos', [1, null, 2]],
  ])('values are rotated under %s', async (_, table, column, values) => {
    const { path } = await create(api, 'boxes', { id: ++boxes, [table]: rows(column, values) });
    const rotated = rows(column, [...values.slice(1), values[0]]);
    expect((await change(api, path, { [table]: rotated }))[table]).toMatchObject(rotated);
  });

  /** How often the triggers fire when each of so many lines is edited. */
  async function firings(length, edit) {
    const items = rows('pos', [...Array(length).keys()], ++boxes * 1000);
    const { path } = await create(api, 'boxes', { id: boxes, items });
    await database.query('TRUNCATE trail');
    await change(api, path, { items: items.map((item) => ({ ...item, ...edit(item) })) });
    return Object.fromEntries(await database.query('SELECT what, COUNT(*)::int FROM trail GROUP BY what'));
  }

  test('an edit that needs no step in between writes each row once', async () => {
    expect(await firings(3, () => ({ note: 1 }))).toEqual({ ROW: 3, STATEMENT: 1 });
    expect(await firings(3, ({ pos }) => ({ pos: pos + 10 }))).toEqual({ ROW: 3, STATEMENT: 1 });
  });
});
