import { requireLocked } from '../../dist/entity/write/locked-rows.js';
import { eventually, expectStatus } from '../support/api.js';
import { either, types, useDatabase } from '../support/database.js';
import { useApplications } from '../support/other-applications.js';
import { strategies, useService } from '../support/service.js';
import { change, create, key, lockAndSave, refusal } from './schema-cases/schema-cases.js';

const schema = `
CREATE TABLE addresses (id ${key}, city ${types.text(10)} NULL);
CREATE TABLE invoices (id ${key}, address_id int NULL REFERENCES addresses (id));
CREATE UNIQUE INDEX invoices_address ON invoices (address_id) WHERE address_id IS NOT NULL;
CREATE TABLE customers (id ${key});
CREATE TABLE orders (id ${key}, customer_id int NULL REFERENCES customers (id) ON DELETE SET NULL, n int NULL);
CREATE INDEX orders_customer ON orders (customer_id);
CREATE TABLE carts (id ${key});
CREATE TABLE lines (id ${key}, cart_id int NOT NULL REFERENCES carts (id), n int NOT NULL);
CREATE INDEX lines_cart ON lines (cart_id);
CREATE TABLE people (id ${key});
CREATE TABLE phones (id ${key}, person_id int NOT NULL REFERENCES people (id), kind int NOT NULL, number int NULL);
CREATE INDEX phones_person ON phones (person_id);
CREATE INDEX phones_number ON phones (number);`;

const phones = (kind) => ({ table: 'phones', where: { kind }, unique: [['number']] });
const model = {
  entities: {
    invoices: { table: 'invoices', children: { address: { table: 'addresses', parentForeignKey: ['address_id'] } } },
    customers: { table: 'customers' },
    orders: { table: 'orders' },
    carts: { table: 'carts', children: { lines: { table: 'lines' } } },
    people: { table: 'people', children: { home: phones(1), work: phones(2) } },
  },
};

test('the writer refuses a row that the present transaction has not locked', () => {
  const transaction = { era: Symbol() };
  const stored = (lockedIn) => ({ cells: [], lockedIn, path: { text: 'carts/1' } });
  const writing = (row) => () => requireLocked(transaction, { rows: [{ row }] });
  expect(writing(stored(transaction.era))).not.toThrow();
  for (const row of [stored(undefined), stored(Symbol()), { parent: stored(undefined) }])
    expect(writing(row)).toThrow('carts/1, which its transaction has not locked');
});

describe.each(strategies)('a save under %s', (strategy) => {
  const database = useDatabase(schema);
  let hook;
  const api = useService(database, { strategy, model, beforeSave: { carts: (context) => hook?.(context) } });
  const begin = useApplications(database);
  afterEach(() => (hook = undefined));

  /** Has another application write a row, and commit once the save waits for it. */
  async function racing(statement, save) {
    const other = await begin('other', statement);
    const reply = save();
    await eventually(async () => (await database.waiting()) > 0);
    await other.query(either('COMMIT; BEGIN', 'COMMIT'));
    return reply;
  }

  test('that deletes a part keeps the pointer that another transaction sets meanwhile', async () => {
    await database.query('INSERT INTO addresses (id) VALUES (10), (11); INSERT INTO invoices VALUES (1, 10)');
    const a = await api.session('a');
    const lock = await a.lock('invoices/1/address');
    const moving = 'UPDATE invoices SET address_id = 11 WHERE id = 1';
    const reply = await racing(moving, () => a.save(lock, { path: 'invoices/1/address', delete: true }));
    expect([reply.status, reply.body.code]).toEqual([409, 'changed-outside']);
    expect(await database.value('SELECT address_id FROM invoices WHERE id = 1')).toBe(11);
    expect(await database.query('SELECT id FROM addresses ORDER BY id')).toEqual([[10], [11]]);
  });

  const addOneToSecond = ({ data }) => void (data.lines[1].n += 1);
  const cart = (id) => create(api, 'carts', { id, lines: [1, 2].map((at) => ({ id: id + at, n: 0 })) });

  test("counts a hook's amendment of a sibling, and another transaction's write to it", async () => {
    await cart(10);
    const a = await api.session('a');
    const lock = await a.lock('carts/10/lines/11');
    hook = addOneToSecond;
    const adding = 'UPDATE lines SET n = n + 100 WHERE id = 12';
    await expectStatus(
      200,
      racing(adding, () => a.save(lock, { path: 'carts/10/lines/11', data: { n: 5 } })),
    );
    expect((await api.data('carts/10')).lines.map(({ n }) => n)).toEqual([5, 101]);
  });

  test('is refused where a hook amends a sibling that another user holds', async () => {
    await cart(20);
    await (await api.session('b')).lock('carts/20/lines/22');
    hook = addOneToSecond;
    const a = await api.session('a');
    const { holders } = await expectStatus(423, lockAndSave(a, { path: 'carts/20/lines/21', data: { n: 5 } }));
    expect(holders.map(({ user }) => user)).toEqual(['b']);
  });

  test('that keeps its lock does not hold its own referential action against the next save', async () => {
    await database.query('INSERT INTO customers VALUES (1), (2); INSERT INTO orders VALUES (1, 1, 0), (2, 2, 0)');
    const a = await api.session('a');
    const lock = await a.lock(['customers/1', 'orders/1']);
    await expectStatus(200, a.save(lock, { path: 'customers/1', delete: true }, true));
    await expectStatus(200, a.save(lock, { path: 'orders/1', data: { n: 1 } }));
    expect(await api.data('orders/1')).toEqual({ id: 1, customer_id: null, n: 1 });

    // A change from outside is still noticed. Under `transaction` the lock keeps it out.
    if (strategy === 'transaction') return;
    const second = await a.lock(['customers/2', 'orders/2']);
    await database.query('UPDATE orders SET n = 9 WHERE id = 2');
    await expectStatus(200, a.save(second, { path: 'customers/2', delete: true }, true));
    await expectStatus(409, a.save(second, { path: 'orders/2', data: { n: 1 } }));
  });

  test('needs a version in each change if its lock read nothing', async () => {
    const { path, version } = await create(api, 'carts', { id: 30, lines: [{ id: 31, n: 0 }] });
    const line = await api.read(`${path}/lines/31`);
    const a = await api.session('a');
    const lock = await a.lock(path, { read: false });
    const setting = (n, version) => ({ path: line.path, data: { n }, version });
    await expectStatus(428, a.save(lock, [{ path, data: {}, version }, setting(1)]));
    await expectStatus(409, a.save(lock, setting(1, 'outdated')));
    const { entities } = await expectStatus(200, a.save(lock, setting(1, version), true));
    await expectStatus(428, a.save(lock, setting(2)));
    await expectStatus(409, a.save(lock, setting(2, line.version)));
    await expectStatus(200, a.save(lock, setting(2, entities[0].version)));
    expect((await api.data(line.path)).n).toBe(2);
  });

  test('holds a `unique` rule over all the places of a table', async () => {
    const { path } = await create(api, 'people', { id: 1, home: [{ id: 1, number: 7 }], work: [{ id: 2, number: 8 }] });
    const numbers = (home, work) => ({ home: [{ id: 1, number: home }], work: [{ id: 2, number: work }] });
    await refusal(database, ['phones'], 409, () => api.change(path, numbers(9, 9)));
    await refusal(database, ['phones'], 409, () => api.change(path, numbers(7, 7)));
    expect(await change(api, path, numbers(8, 7))).toMatchObject(numbers(8, 7));
    const moved = { home: [], work: [{ id: 2 }, { id: 3, number: 8 }] };
    expect(await change(api, path, moved)).toMatchObject(moved);
  });
});
