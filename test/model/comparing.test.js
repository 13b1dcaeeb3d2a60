import { Database } from '../../dist/database/database.js';
import { sql } from '../../dist/database/statement.js';
import { change, describeOnPostgres, key, lockAndSave } from '../entity/schema-cases/schema-cases.js';
import { expectStatus } from '../support/api.js';
import { either, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';

// every-type.test.js tries each type alone. These are the uses that need locks, model settings or several tables.

const schema = `
  CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext; CREATE EXTENSION hstore SCHEMA ext;
  CREATE TYPE size AS ENUM ('small', 'large'); CREATE DOMAIN box_size AS size;
  CREATE TYPE weight AS (amount numeric(6, 2), unit text);
  CREATE TABLE owners (code ext.citext PRIMARY KEY, name text);
  CREATE TABLE boxes (name ext.citext PRIMARY KEY, owner ext.citext REFERENCES owners, size box_size, version int,
    facts jsonb, shelves int4range, tags ext.hstore, words text[]);
  CREATE TABLE items (id ${key}, box ext.citext NOT NULL REFERENCES boxes, kind ext.citext, tags ext.hstore, weight weight UNIQUE);
  CREATE TABLE labels (id ${key}, box varchar(20) NOT NULL, tags ext.hstore);
  CREATE TABLE loans (id ${key}, box ext.citext REFERENCES boxes ON DELETE CASCADE);
  INSERT INTO owners VALUES ('Ada', 'Ada Ltd');
  INSERT INTO boxes VALUES ('North', 'ADA', 'large', 0, '{"a": 1, "b": [1.0, 100]}', '[1,5)');
  INSERT INTO boxes (name) VALUES ('South'), ('Wide');
  INSERT INTO items VALUES (1, 'North', 'Tool', NULL, '(1,)'), (2, 'NORTH', 'TOOL', NULL, '(2,)'), (3, 'North', 'part', NULL, NULL);
  INSERT INTO labels VALUES (1, 'north');
  INSERT INTO loans VALUES (1, 'SOUTH');`;

const model = {
  entities: {
    boxes: {
      table: 'boxes',
      readOnly: ['facts', 'shelves'],
      maintained: { version: 'counter' },
      references: { owner: { label: ['name'] } },
      children: {
        tools: { table: 'items', where: { kind: 'tool' } },
        labels: { table: 'labels', foreignKey: ['box'] },
      },
    },
    loans: { table: 'loans' },
  },
};

describeOnPostgres.each(strategies)('types off the search path, under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  const ids = (rows) => rows.map(({ id }) => id);

  test('a link and a `where` find every spelling, and a lock holds those rows', async () => {
    const lock = await (await api.session('a')).lock('boxes/NORTH');
    const [{ path, data }] = lock.entities;
    expect([path, ids(data.tools), ids(data.labels)]).toEqual(['boxes/North', [1, 2], [1]]);
    await expectStatus(423, (await api.session('b')).tryLock('boxes/north/tools/2'));
    if (strategy === 'transaction') expect(await database.blocks('DELETE FROM items WHERE id = 2')).toBe(true);
  });

  test('a cascade finds a held row that refers in another spelling', async () => {
    await (await api.session('a')).lock('loans/1');
    await expectStatus(423, api.remove('boxes/South', (await api.read('boxes/South')).version));
  });

  test('a reference is looked up in any spelling, and a domain over an enum is filtered', async () => {
    const { items } = await expectStatus(200, api.get('/v1/references/boxes/owner?value=ADA&value=nobody'));
    expect(items).toEqual([{ value: 'Ada', label: 'Ada Ltd' }]);
    const page = await expectStatus(200, api.get('/v1/entities/boxes?filter[size]=large'));
    expect(page.items.map(({ path }) => path)).toEqual(['boxes/North']);
  });

  test('a value that would be stored alike is no change, also in a read-only column', async () => {
    const { version } = await api.read('boxes/North');
    const put = (data) =>
      fetch(`${api.url}/v1/entities/boxes/North`, {
        method: 'PUT',
        headers: { 'Content-Type': 'application/json', 'If-Match': `"${version}"` },
        body: `{"data": ${data}}`,
      });
    const same = await put('{"facts": {"b": [1.0, 1e2], "a": 1}, "shelves": "[1,4]"}');
    expect(await same.json()).toMatchObject({ version });
    for (const data of [
      '{"facts": {"a": 1, "b": [1, 100]}}',
      '{"facts": {"a": 1, "b": [100, 1.0]}}',
      '{"shelves": "[1,5]"}',
    ])
      expect((await put(data)).status).toBe(422);
  });

  test('of values in several tables, the one that its type cannot read is named, and the lock stands', async () => {
    const a = await api.session('a');
    const lock = await a.lock('boxes/North');
    const save = (tool, label) => {
      const data = {
        tools: [
          { id: 1, tags: 'a=>1' },
          { id: 2, tags: tool },
        ],
        labels: [{ id: 1, tags: label }],
      };
      return a.save(lock, { path: 'boxes/North', data });
    };
    const pointers = async (reply) => (await expectStatus(422, reply)).errors.map(({ pointer }) => pointer);
    expect(await pointers(save('colour: red', 'b=>2'))).toEqual(['/changes/0/data/tools/1/tags']);
    expect(await pointers(save('b=>2', 'colour: red'))).toEqual(['/changes/0/data/labels/0/tags']);
    await expectStatus(200, save('b=>2', 'c=>3'));
  });

  test('composites with a null field are swapped under their unique index', async () => {
    const tools = [
      { id: 1, weight: '(2.00,)' },
      { id: 2, weight: '(1.00,)' },
    ];
    expect((await change(api, 'boxes/North', { tools })).tools).toMatchObject(tools);
  });

  test('a long array of quoted elements is read whole', async () => {
    await database.query(`UPDATE boxes SET words = array_fill('a b'::text, ARRAY[400000]) WHERE name = 'Wide'`);
    const { words } = (await api.service.read('boxes/Wide')).data;
    expect([words.length, new Set(words)]).toEqual([400_000, new Set(['a b'])]);
  });
});

describe.each(strategies)('a padded text, under %s', (strategy) => {
  const database = useDatabase(`CREATE TABLE codes (id ${key}, code char(5) NULL, version int NULL);
    ${either('', '\nGO\n')} INSERT INTO codes VALUES (1, 'AB', 0)`);
  const api = useService(database, {
    strategy,
    model: { entities: { codes: { table: 'codes', maintained: { version: 'counter' } } } },
  });

  test('is the same without its padding, and is not made too long by it', async () => {
    const a = await api.session('a');
    const save = (code) => lockAndSave(a, { path: 'codes/1', data: { code } });
    const stored = async (code) => (await expectStatus(200, save(code))).entities[0].data;
    expect(await stored('AB')).toEqual({ id: 1, code: 'AB   ', version: 0 });
    expect(await stored('XAB   ')).toEqual({ id: 1, code: 'XAB  ', version: 1 });
    await expectStatus(422, save('AB   C'));
  });
});

describeOnPostgres("the service's statements", () => {
  const database = useDatabase('SELECT 1');

  test.each(['false', 'true'])('never set off the JIT compiler, with pgbouncer=%s', async (pooled) => {
    await database.query(`ALTER DATABASE ${database.name} SET jit = on`);
    const opened = await Database.open(`${database.url}?pgbouncer=${pooled}`, 1, { lock: 15_000, reply: 60_000 });
    expect((await opened.query(sql('SHOW jit')).finally(() => opened.close())).rows).toEqual([['off']]);
  });
});
