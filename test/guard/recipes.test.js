// Runs the SQL of docs/own-sql.md under the guard, with the locks that the page tells the reader to take.
import { sampleModel } from '../../dist/sample/sample.js';
import { page } from '../examples/shop.js';
import { expectStatus } from '../support/api.js';
import { either, sampleSql } from '../support/database.js';
import { begin, rollBack } from '../support/enter.js';
import { writeOutcome } from '../support/guard.js';
import { TABLES, useApplication } from './application.js';

const { database, api, app } = useApplication({
  guard: true,
  schema: `${sampleSql}
    CREATE TABLE folders (id int NOT NULL PRIMARY KEY, parent_id int NULL REFERENCES folders (id));
    INSERT INTO folders VALUES (1, NULL), (2, 1), (3, 2), (4, 1);`,
  model: { resources: ['tree'], entities: { ...sampleModel.entities, folders: { table: 'folders' } } },
  tables: [...TABLES, 'folders'],
});
const [save, move, split, tree, batch] = Array.from(page.matchAll(/^```sql postgres\n(.*?)^```/gms), ([, sql]) => sql);
let a, b;
beforeEach(async () => ([a, b] = [await api.session('a'), await api.session('b')]));

/** Changes a recipe for SQL Server as the page says. */
const asTransactSql = (sql) =>
  sql.replace(/SELECT (entity_lock\.\w+)\((.*?)\)/g, 'EXEC $1 $2').replace(' RECURSIVE', '');

async function run(recipe, paths) {
  const { id } = await a.lock(paths);
  const sql = recipe.replaceAll('$1, $2', `'${id}', '${a.token}'`);
  await begin(app);
  await app.query(either(sql, asTransactSql(sql)));
  await app.query('COMMIT');
}

const positionsOf = async (id) => (await api.data(`invoices/${id}`)).positions;

test('a save is stored, and ends its lock', async () => {
  await run(save, 'invoices/7');
  expect([(await api.data('invoices/7')).note, await api.locks()]).toEqual(['checked', []]);
});

test('a position moves only if both invoices are ours', async () => {
  await b.lock('invoices/2');
  await expect(run(move, 'invoices/1')).rejects.toThrow('is locked by b');
  await rollBack(app);
  await api.reset();
  await run(move, ['invoices/1', 'invoices/2']);
  expect((await positionsOf(2)).map(({ id }) => id)).toContain(1);
});

test('an invoice is split', async () => {
  const prices = async (id) => (await positionsOf(id)).map((position) => position.unit_price);
  await run(split, 'invoices/3');
  const added = await database.value(`SELECT id FROM invoices WHERE number = 'INV-1003-B'`);
  expect(await prices(added)).toEqual(['95.00', '180.00']);
  expect(await prices(3)).toEqual(['4.99', '39.90', '12.50']);
});

test('a folder moves, one move at a time, and never below itself', async () => {
  const paths = ['folders/2', 'tree/folders'];
  const parent = () => database.value('SELECT parent_id FROM folders WHERE id = 2');
  await database.query('UPDATE folders SET parent_id = 3 WHERE id = 4');
  await run(tree, paths);
  expect(await parent()).toBe(1);

  await database.query('UPDATE folders SET parent_id = 1 WHERE id = 4');
  await a.lock(paths);
  await expectStatus(423, b.tryLock(['folders/4', 'tree/folders']));
  await api.reset();
  await run(tree, paths);
  expect(await parent()).toBe(4);
});

test('a batch passes over a held invoice, which would otherwise abort it', async () => {
  await b.lock('invoices/9');
  expect(await writeOutcome(app, batch.replace(/ WHERE.*/s, ''))).toBe('refused');
  await app.query(batch);
  expect(await database.query(`SELECT id FROM invoices WHERE COALESCE(note, '') <> 'reminded'`)).toEqual([[9]]);
});
