import { Database } from '../../dist/database/database.js';
import { sql } from '../../dist/database/statement.js';
import { eventually } from '../support/api.js';
import { engine, useDatabase } from '../support/database.js';
import { useService, withService } from '../support/service.js';

// What the code assumes of the engines and their drivers.

const database = useDatabase();
const api = useService(database);
let db;
beforeAll(async () => (db = await Database.open(database.url, 2, { lock: 200, reply: 20_000 })));
database.stops.push(() => db.close());

const note = (id, text) => sql(`UPDATE invoices SET note = '${text}' WHERE id = ${id}`);
const violation = sql('UPDATE invoice_positions SET quantity = 0 WHERE id = 1');

test('a failure in a round trip belongs to its statement, and stops those after it', async () => {
  const transaction = await db.begin('write');
  const settled = await Promise.allSettled(
    [note(1, 'a'), violation, note(2, 'b')].map((each) => transaction.execute(each)),
  );
  expect(settled).toMatchObject([{ value: { count: 1 } }, { reason: { kind: 'invalid' } }, { status: 'rejected' }]);
  expect(await database.blocks(note(2, 'c').text)).toBe(false);
  await expect(transaction.commit()).rejects.toMatchObject({ kind: 'invalid' });
  await transaction.rollback();
  expect(await database.value('SELECT note FROM invoices WHERE id = 1')).toBeNull();
});

test('a rollback to the savepoint keeps the earlier locks, again and again', async () => {
  const transaction = await db.begin('write');
  await transaction.execute(note(3, 'kept'));
  for (let round = 0; round < 2; round++) {
    transaction.savepoint();
    await transaction.execute(note(4, 'taken back'));
    await expect(transaction.execute(violation)).rejects.toThrow();
    await transaction.undo();
    expect(await database.blocks(note(3, 'c').text)).toBe(true);
  }
  await transaction.commit();
  expect(await database.query('SELECT note FROM invoices WHERE id IN (3, 4) ORDER BY id')).toEqual([['kept'], [null]]);
});

test('a lock time-out and a taken advisory lock are busy, and an undo frees the advisory lock', async () => {
  const { control } = db.dialect;
  const holder = await db.begin('write');
  await holder.execute(note(5, 'held'));
  holder.savepoint();
  await holder.execute(control.lockNames(['name'], 'exclusive'));
  holder.onUndo(control.unlockNames(['name']));
  await expect(db.write(note(5, 'x'))).rejects.toMatchObject({ kind: 'busy' });
  await expect(db.write(control.lockNames(['other', 'name'], 'shared'))).rejects.toMatchObject({ kind: 'busy' });
  await holder.undo();
  await db.write(control.lockNames(['name'], 'exclusive'));
  await holder.rollback();
});

test('a locked row does not stop an insert that refers to it', async () => {
  await (await api.session('a')).lock('invoices/6');
  expect(
    await database.blocks(
      `INSERT INTO invoice_positions (invoice_id, description, quantity, unit_price) VALUES (6, 'd', 1, 1)`,
    ),
  ).toBe(false);
});

(engine === 'postgres' ? describe : describe.skip)('PostgreSQL', () => {
  test('the server frees the rows of a transaction that is not probed', async () => {
    const frozen = await Database.open(database.url, 1, { lock: 100, reply: 1000 });
    const transaction = await frozen.begin('write');
    await transaction.execute(note(7, 'frozen'));
    await eventually(async () => !(await database.blocks(note(7, 'x').text)));
    await expect(transaction.commit()).rejects.toThrow();
    await transaction.rollback();
    await frozen.close();
  });

  test('with pooler=transaction nothing outlasts a transaction', async () => {
    const url = `${database.url}${database.url.includes('?') ? '&' : '?'}pooler=transaction`;
    const pooled = await Database.open(url, 1, { lock: 123, reply: 20_000 });
    const { rows } = await pooled.query(
      sql(`SELECT current_setting('lock_timeout'), (SELECT count(*) FROM pg_prepared_statements)`),
    );
    expect(rows).toEqual([['123ms', '0']]);
    await pooled.close();
    await withService({ url }, { strategy: 'lease' }, async (own) => (await own.session('a')).lock('invoices/8'));
  });

  test('a prepared statement that a changed column has made stale is prepared again', async () => {
    await database.query('CREATE TABLE widened (a int)');
    const single = await Database.open(database.url, 1, { lock: 100, reply: 20_000 });
    await single.query(sql('SELECT a FROM widened'));
    await database.query('ALTER TABLE widened ALTER a TYPE bigint');
    await single.query(sql('SELECT a FROM widened')).catch(() => {});
    expect((await single.query(sql('SELECT a FROM widened'))).rows).toEqual([]);
    await single.close();
  });
});
