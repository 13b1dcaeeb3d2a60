// A held row keeps its one path: the guard stops every write that would give it another.
import { either, engine, types, useDatabase } from '../support/database.js';
import { installGuard, writeOutcome } from '../support/guard.js';
import { strategies, useService } from '../support/service.js';

const key = 'id int NOT NULL PRIMARY KEY';
const schema = `
  CREATE TABLE addresses (${key});
  CREATE TABLE orders (${key}, code ${types.caseBlind(9)} NOT NULL UNIQUE, n int NULL,
    billing_id int NULL REFERENCES addresses (id));
  CREATE TABLE lines (${key}, order_id int NULL REFERENCES orders (id) ON UPDATE CASCADE ON DELETE SET NULL, n int NULL);
  CREATE TABLE notes (${key}, line_id int NOT NULL REFERENCES lines (id) ${either('DEFERRABLE INITIALLY DEFERRED', '')});
  CREATE TABLE marks (${key}, note_id int NOT NULL REFERENCES notes (id));
  INSERT INTO addresses VALUES (1), (2);
  INSERT INTO orders (id, code, billing_id) VALUES (1, 'a', 1), (2, 'b', NULL);
  INSERT INTO lines (id, order_id) VALUES (1, 1), (2, 1);
  INSERT INTO notes VALUES (1, 1), (2, 2);
  INSERT INTO marks VALUES (1, 1);`;

const model = {
  entities: {
    orders: {
      table: 'orders',
      key: ['code'],
      unique: [['billing_id']],
      children: {
        billing: { table: 'addresses', parentForeignKey: ['billing_id'] },
        lines: { table: 'lines', children: { notes: { table: 'notes', children: { marks: { table: 'marks' } } } } },
      },
    },
  },
};

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  const stopped = strategy === 'lease' ? 'refused' : 'waited';
  const mark = 'orders/a/lines/1/notes/1/marks/1';
  let a, outsider;
  beforeAll(async () => {
    await installGuard(database, model);
    outsider = await database.outsider();
  });
  beforeEach(async () => (a = await api.session('a')));

  test.each([
    ['orders/a/lines/1/notes/1', 'UPDATE lines SET order_id = 2'],
    [mark, 'UPDATE notes SET line_id = 2 WHERE id = 1'],
    [mark, 'UPDATE lines SET order_id = 2 WHERE id = 1'],
    [mark, 'UPDATE lines SET order_id = NULL WHERE id = 1'],
    [mark, `UPDATE orders SET code = 'c' WHERE id = 1`],
    [mark, `UPDATE orders SET code = 'A' WHERE id = 1`],
    [mark, `UPDATE orders SET code = CASE id WHEN 1 THEN 'c' ELSE 'd' END`],
    [mark, 'UPDATE orders SET id = 3 WHERE id = 1'],
    [mark, 'DELETE FROM orders WHERE id = 1'],
    ['orders/a/billing', 'UPDATE orders SET billing_id = 1 WHERE id = 2'],
    ['orders/a', `INSERT INTO orders (id, code, billing_id) VALUES (3, 'c', 1)`],
    ...(engine === 'postgres' ? [[mark, 'DELETE FROM lines WHERE id = 1; INSERT INTO lines VALUES (1, 2)']] : []),
  ])('a lock on %s stops: %s', async (path, write) => {
    const lock = await a.lock(path);
    expect(await writeOutcome(outsider, write)).toBe(stopped);
    await a.unlock(lock);
    expect(await writeOutcome(outsider, write)).toBe('passed');
  });

  test.each([
    'UPDATE lines SET order_id = 2 WHERE id = 2',
    'UPDATE lines SET order_id = order_id, n = 1',
    'UPDATE orders SET billing_id = 2, n = 1 WHERE id = 1',
  ])('a write that leaves the path as it is passes: %s', async (write) => {
    await a.lock(mark);
    expect(await writeOutcome(outsider, write)).toBe('passed');
  });

  test('a move that is not yet committed keeps a lock off the rows below it', async () => {
    await outsider.query('BEGIN TRANSACTION; UPDATE lines SET order_id = 2 WHERE id = 1');
    const { status } = await a.tryLock(mark);
    await outsider.query('ROLLBACK');
    expect(status).toBe(423);
  });
});
