import { expectStatus } from '../support/api.js';
import { types, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';

const schema = `
  CREATE TABLE orders (id int NOT NULL PRIMARY KEY, count int NULL);
  CREATE TABLE covers (order_id int NOT NULL PRIMARY KEY REFERENCES orders (id));
  CREATE TABLE lines (id ${types.id} PRIMARY KEY, order_id int NOT NULL REFERENCES orders (id), n int NULL CHECK (n > 0));
  CREATE TABLE notes (id int NOT NULL PRIMARY KEY, line_id int NOT NULL REFERENCES lines (id));
  CREATE INDEX lines_order ON lines (order_id);
  CREATE INDEX notes_line ON notes (line_id);
  INSERT INTO orders (id) VALUES (1), (2);
  INSERT INTO lines (order_id) VALUES (1), (1);`;
const children = {
  cover: { table: 'covers', one: true },
  lines: { table: 'lines', children: { notes: { table: 'notes' } } },
};
const model = { entities: { orders: { table: 'orders', children } } };
const countLines = ({ data }) => void (data.count = data.lines.length);

describe.each(
  strategies.flatMap((strategy) => [
    [strategy, 'without'],
    [strategy, 'with'],
  ]),
)('adding a row under %s, %s a hook', (strategy, hook) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model, beforeSave: hook === 'with' ? { orders: countLines } : {} });

  test('stores it with its children beside a held sibling, whose holder can still save', async () => {
    const holder = await api.session('holder');
    const lock = await holder.lock('orders/1/lines/1');
    const events = await api.events();
    const { status, headers, body } = await api.create('orders/01/lines', { n: 3, notes: [{ id: 1 }] });
    expect([status, headers.location, body.data]).toEqual([
      201,
      '/v1/entities/orders/1/lines/3',
      { id: 3, order_id: 1, n: 3, notes: [{ id: 1, line_id: 3 }] },
    ]);
    expect((await api.read(body.path)).version).toBe(body.version);
    expect((await events.next('saved')).paths).toEqual([body.path]);
    events.stop();
    expect((await api.data('orders/1')).count).toBe(hook === 'with' ? 3 : null);
    await expectStatus(200, holder.save(lock, { path: 'orders/1/lines/1', data: { n: 1 } }));
  });

  test.each([
    ['orders/1', 'exclusive'],
    ['orders/1', 'shared'],
    ['orders/1/lines/2', 'exclusive'],
  ])("is refused under another's lock on %s (%s)", async (path, mode) => {
    const lock = await (await api.session('holder')).lock(path, { mode });
    const { holders } = await expectStatus(423, api.create('orders/1/lines/2/notes', { id: 9 }));
    expect(holders).toMatchObject([{ id: lock.id }]);
  });

  test('a mistake is named', async () => {
    for (const [path, data, status, detail] of [
      ['orders/9/lines', {}, 404, 'orders/9 does not exist'],
      ['orders/2/lines/1/notes', { id: 8 }, 404, 'orders/2/lines/1 does not exist'],
      ['orders/1/line', {}, 404, 'Did you mean "lines"?'],
      ['orders/1/cover', {}, 400, 'only to a collection'],
      ['orders/1/lines/1', {}, 400, 'only to a collection'],
      ['orders/1/lines', undefined, 400, '/data'],
      ['orders/1/lines', { n: 0 }, 422, '/data'],
      ['orders/1/lines', { order_id: 2 }, 422, '/data/order_id'],
    ])
      expect((await expectStatus(status, api.create(path, data))).detail).toContain(detail);
  });
});
