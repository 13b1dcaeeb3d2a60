import { eventually as poll, expectStatus } from '../support/api.js';
import { clockOf } from '../support/clock.js';
import { babelfish, either, engine, types, useDatabase } from '../support/database.js';
import { strategies, withService } from '../support/service.js';
import { change, key, lockAndSave } from '../entity/schema-cases/schema-cases.js';

const { text } = types;
const time = either('timestamp', 'datetime2');

const schema = `
DROP TABLE IF EXISTS loans; DROP TABLE IF EXISTS items; DROP TABLE IF EXISTS boxes;
${either('', 'GO')}
CREATE TABLE boxes (id ${key}, price numeric(10, 4) NULL, label ${text(20)} NULL, due ${time}(6) NULL, amount int NULL,
  weight float NULL, spare int NULL, secret int NULL);
CREATE TABLE items (id ${key}, box_id int NOT NULL REFERENCES boxes (id), pos int NOT NULL, price numeric(10, 4) NULL, spare int NULL);
CREATE TABLE loans (id ${key}, box_id int NULL);
${either('', 'GO')}
INSERT INTO boxes (id) VALUES (1), (2);
INSERT INTO items (id, box_id, pos) VALUES (1, 1, 1), (2, 1, 2);
INSERT INTO loans VALUES (1, 2);`;

const model = {
  entities: {
    boxes: { table: 'boxes', hidden: ['secret'], children: { items: { table: 'items' } } },
    loans: { table: 'loans' },
  },
};

const retype = (table, column, type) => `ALTER TABLE ${table} ALTER COLUMN ${column} ${either('TYPE', '')} ${type}`;

/** Babelfish gives an unknown column no error number of its own, so the service cannot tell it from a bad value. */
const testWithError207 = babelfish ? test.skip : test;

/** Repeats a request while it is told to try again, and returns the first other reply. None may be a 500. */
const settled = (request) =>
  poll(async () => {
    const reply = await request();
    expect(reply.body).not.toMatchObject({ code: 'internal' });
    return reply.status !== 503 && (reply.status !== 409 || reply.body.code === 'duplicate') && reply;
  });

describe.each(strategies)('migrations while serving under %s', (strategy) => {
  const database = useDatabase('SELECT 1');
  beforeEach(() => database.query(schema));

  /** Polls, and between two tries lets the service take its regular look at the catalogue. */
  const eventually = (condition) =>
    poll(async () => (await condition()) || void (await clockOf(database).advance(2000)));

  /** Runs a test on a service that has read, locked and saved with the first schema. */
  const serving = (test) =>
    withService(database, { strategy, model }, async (api) => {
      const a = await api.session('a');
      const data = { price: '1', label: 'x', items: [{ id: 1, price: '1' }, { id: 2 }] };
      await expectStatus(200, lockAndSave(a, { path: 'boxes/1', data }));
      await test(api, a);
    });

  /** An optimistic write from the present version, until it gets a lasting answer. */
  const write = (api, path, data) =>
    settled(async () => {
      const read = await api.get(`/v1/entities/${path}`);
      if (read.status !== 200) return read;
      const reply = await (data ? api.put(path, data, read.body.version) : api.remove(path, read.body.version));
      // The version covers the columns, so it may change with the catalogue.
      return reply.status === 412 ? { status: 409, body: reply.body } : reply;
    });
  const read = async (api, path) =>
    (
      await expectStatus(
        200,
        settled(() => api.get(`/v1/entities/${path}`)),
      )
    ).data;

  test.each([
    ['price', 'numeric(10, 2)', '1.2345', '1.23'],
    ['price', 'int', '1.5', 2],
    ['label', text(3), 'abc   ', 'abc'],
    ['due', `${time}(0)`, '2024-01-01T00:00:00.6', '2024-01-01T00:00:01'],
    ['due', 'date', '2024-01-01T12:00:00', '2024-01-01'],
    ['weight', 'real', 0.123456789012, 0.5],
    ['amount', 'smallint', 40000, 4000],
  ])('after %s becomes %s, %j is refused and never altered', (column, type, misfit, fit) =>
    serving(async (api) => {
      const stored = () => database.query(`SELECT ${column} FROM boxes WHERE id = 2`);
      const { version } = await api.read('boxes/2');
      await database.query(retype('boxes', column, type));
      expect([409, 412, 422, 503]).toContain((await api.put('boxes/2', { [column]: misfit }, version)).status);
      // Until the catalogue is read again, the database's own refusal may point only at the row.
      await eventually(async () => {
        const problem = await expectStatus(422, write(api, 'boxes/2', { [column]: misfit }));
        return problem.errors[0].pointer === `/data/${column}`;
      });
      expect(await stored()).toEqual([[null]]);
      expect((await expectStatus(200, write(api, 'boxes/2', { [column]: fit }))).data[column]).toBe(fit);
    }),
  );

  test('a create is the first request after a child column has narrowed', () =>
    serving(async (api) => {
      await database.query(retype('items', 'price', 'numeric(10, 2)'));
      const data = { id: 3, items: [{ id: 3, pos: 1, price: '1.2345' }] };
      await expectStatus(
        422,
        settled(() => api.create('boxes', data)),
      );
      expect(await database.query('SELECT id FROM boxes WHERE id = 3')).toEqual([]);
    }));

  test('a widened column is read whole, and takes the wider values', () =>
    serving(async (api) => {
      await database.query(`${retype('boxes', 'price', 'numeric(14, 6)')}; ${retype('boxes', 'amount', 'bigint')}`);
      await database.query('UPDATE boxes SET price = 1.234567, amount = 9007199254740993 WHERE id = 2');
      const data = { price: '1.234567', amount: '9007199254740993' };
      expect(await read(api, 'boxes/2')).toMatchObject(data);
      expect((await expectStatus(200, write(api, 'boxes/1', data))).data).toMatchObject(data);
    }));

  testWithError207.each([
    ['a read', (api) => api.get('/v1/entities/boxes/1'), 200],
    ['a list', (api) => api.get('/v1/entities/boxes'), 200],
    ['a lock', (_, a) => a.tryLock('boxes/1'), 201],
    ['a create', (api) => api.create('boxes', { id: 3, items: [{ id: 3, pos: 1 }] }), 201],
  ])('%s is served after columns are dropped', (_, request, status) =>
    serving(async (api, a) => {
      await database.query('ALTER TABLE boxes DROP COLUMN spare; ALTER TABLE items DROP COLUMN spare');
      const body = await expectStatus(
        status,
        settled(() => request(api, a)),
      );
      expect(JSON.stringify(body)).not.toContain('spare');
      await expectStatus(200, api.get('/readyz'));
    }),
  );

  test('an added column is served, though no request fails to show that it is there', () =>
    serving(async (api) => {
      await database.query('ALTER TABLE items ADD colour int NOT NULL DEFAULT 7');
      await eventually(async () => (await read(api, 'boxes/1')).items[0].colour === 7);
      expect((await change(api, 'boxes/1/items/1', { colour: 8 })).colour).toBe(8);
      const { entities } = await expectStatus(200, api.get('/v1/entities'));
      expect(entities.boxes.children.items.columns.at(-1).name).toBe('colour');
    }));

  test('a new unique index is planned for', () =>
    serving(async (api) => {
      await database.query('CREATE UNIQUE INDEX positions ON items (box_id, pos)');
      const items = [2, 1].map((pos, at) => ({ id: at + 1, pos }));
      await eventually(async () => (await write(api, 'boxes/1', { items })).status === 200);
      expect((await read(api, 'boxes/1')).items).toMatchObject(items);
    }));

  test('a new cascade spares a held entity', () =>
    serving(async (api, a) => {
      await database.query('ALTER TABLE loans ADD FOREIGN KEY (box_id) REFERENCES boxes (id) ON DELETE CASCADE');
      await expectStatus(
        201,
        settled(() => a.tryLock('loans/1')),
      );
      expect((await expectStatus(423, write(api, 'boxes/2'))).holders).toMatchObject([{ user: 'a' }]);
    }));

  test.each([
    ['secret', 'ALTER TABLE boxes DROP COLUMN secret', 'ALTER TABLE boxes ADD secret int NULL'],
    ['items', 'DROP TABLE items', `CREATE TABLE items (id ${key}, box_id int NOT NULL REFERENCES boxes (id))`],
  ])('without %s the model does not fit: the service says so until it is back', (name, remove, restore) =>
    serving(async (api) => {
      await database.query(remove);
      expect([200, 503]).toContain((await api.get('/v1/entities/boxes/1')).status);
      const unready = await eventually(async () => {
        const reply = await api.get('/readyz');
        return reply.status === 503 && reply.body;
      });
      expect(unready.detail).toContain(name);
      expect([200, 503]).toContain((await api.get('/v1/entities/boxes/1')).status);
      await expectStatus(200, api.get('/healthz'));

      await database.query(restore);
      await eventually(async () => (await api.get('/readyz')).status === 200);
      await expectStatus(200, write(api, 'boxes/1', { label: 'back' }));
    }),
  );

  test("another application's tables and foreign keys are no change of the catalogue", () =>
    serving(async (api) => {
      const other = await database.outsider();
      const pair = (prefix, name) => `CREATE ${prefix} TABLE ${name}_heads (id ${key});
        CREATE ${prefix} TABLE ${name}_lines (id ${key}, head int REFERENCES ${name}_heads (id) ON DELETE CASCADE)`;
      await clockOf(database).stopped(async () => {
        await other.query(pair('', 'imported'));
        if (engine === 'postgres') await other.query(pair('TEMP', 'scratch'));
        await expectStatus(204, api.remove('boxes/2', (await api.read('boxes/2')).version));
        await clockOf(database).advance(2000);
      });
      await other.query('DROP TABLE imported_lines; DROP TABLE imported_heads');
      expect(api.log.filter(({ message }) => message.includes('catalogue'))).toEqual([]);
    }));

  test('a lock on tables that the migration leaves alone carries on', () =>
    serving(async (api, a) => {
      const lock = await a.lock('loans/1');
      await database.query('ALTER TABLE items DROP COLUMN spare');
      await read(api, 'boxes/1');
      await expectStatus(423, (await api.session('b')).tryLock('loans/1'));
      await expectStatus(
        200,
        settled(() => a.save(lock, { path: 'loans/1', data: { box_id: 1 } })),
      );
    }));

  // Under `transaction`, a migration waits for the locks on its table.
  (strategy === 'lease' ? test : test.skip)(
    'a lease on the altered table carries on, and its save alters no value',
    () =>
      serving(async (api, a) => {
        const lock = await a.lock('boxes/2');
        await database.query(`${retype('boxes', 'price', 'numeric(10, 2)')}; ALTER TABLE boxes DROP COLUMN spare`);
        let version;
        const save = (price) =>
          settled(async () => {
            const reply = await a.save(lock, { path: 'boxes/2', data: { price }, version });
            if (reply.body.code === 'changed-outside') [{ version }] = reply.body.entities;
            return reply;
          });
        await expectStatus(422, save('1.2345'));
        await expectStatus(423, (await api.session('b')).tryLock('boxes/2'));
        expect((await expectStatus(200, save('1.23'))).entities[0].data.price).toBe('1.23');
      }),
  );

  testWithError207('requests that run during a series of migrations get no 500 and alter no value', () =>
    serving(async (api) => {
      let migrating = true;
      const statuses = new Set();
      async function edit(path) {
        for (let round = 1; migrating; round++) {
          const read = await api.get(`/v1/entities/${path}`);
          const price = `${round}.2345`;
          const reply = read.status === 200 ? await api.put(path, { price }, read.body.version) : read;
          statuses.add(reply.status);
          if (reply.status === 200) expect(reply.body.data.price).toBe(price);
        }
      }
      async function migrate() {
        for (const scale of [2, 4, 2, 4]) {
          await database.query(retype('boxes', 'price', `numeric(10, ${scale})`));
          statuses.delete(scale === 4 ? 200 : 422);
          await poll(() => statuses.has(scale === 4 ? 200 : 422));
        }
      }
      await Promise.all([edit('boxes/1'), edit('boxes/2'), migrate().finally(() => (migrating = false))]);
      expect([...statuses].filter((status) => ![200, 409, 412, 422, 423, 503].includes(status))).toEqual([]);
    }),
  );
});
