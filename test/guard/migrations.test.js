// No migration of a guarded table makes another application's writes fail, even on a connection that has fired the guard.
import { babelfish, either, engine, useDatabase } from '../support/database.js';
import { rollBack } from '../support/enter.js';
import { installGuard, writeOutcome } from '../support/guard.js';
import { withService } from '../support/service.js';

const database = useDatabase('CREATE TABLE unused (id int)');
const model = { entities: { heads: { table: 'heads', where: { kind: 1 }, children: { items: { table: 'items' } } } } };
const rename = (table, column, name) =>
  either(
    `ALTER TABLE ${table} RENAME ${column} TO ${name}`,
    `EXEC sp_rename '${table}.${column}', '${name}', 'COLUMN'`,
  );
const untie = 'ALTER TABLE items DROP CONSTRAINT items_head';
let app;

/** Each kind of write to each table. On PostgreSQL, replication has a trigger of its own. */
const writes = (items = 'items') =>
  ['', ...either(['SET LOCAL session_replication_role = replica;'], [])].flatMap((role) =>
    ['heads', items].flatMap((table) =>
      [`INSERT INTO ${table} (n) VALUES (9)`, `UPDATE ${table} SET n = 9`, `DELETE FROM ${table}`].map(
        (write) => role + write,
      ),
    ),
  );
async function outcomes(all) {
  const seen = new Set();
  for (const write of all) seen.add(await writeOutcome(app, write));
  return [...seen];
}

beforeAll(async () => {
  app = await database.outsider();
});
beforeEach(async () => {
  await rollBack(app);
  for (const table of ['items', 'parts', 'heads']) await database.query(`DROP TABLE IF EXISTS ${table}`);
  await database.query(`
    CREATE TABLE heads (id int NOT NULL CONSTRAINT heads_key PRIMARY KEY DEFAULT 9, kind int NULL, n int NULL);
    CREATE TABLE items (id int NOT NULL PRIMARY KEY DEFAULT 9, head_id int NULL, n int NULL,
      CONSTRAINT items_head FOREIGN KEY (head_id) REFERENCES heads (id) ON DELETE CASCADE);
    INSERT INTO heads (id, kind) VALUES (1, 1);
    INSERT INTO items (id, head_id) VALUES (1, 1);`);
  await withService(database, { strategy: 'lease', model }, () => installGuard(database, model));
  expect(await outcomes(writes())).toEqual(['passed']);
});

test.each([
  ['a key is renamed', [rename('heads', 'id', 'code')]],
  ['a link is renamed', [rename('items', 'head_id', 'top_id')]],
  ['a link is dropped', [untie, 'ALTER TABLE items DROP COLUMN head_id']],
  ['a column of `where` is dropped', ['ALTER TABLE heads DROP COLUMN kind']],
  [
    'a table is renamed',
    [either('ALTER TABLE items RENAME TO parts', `EXEC sp_rename 'items', 'parts', 'OBJECT'`)],
    'parts',
  ],
  ['a table is dropped', ['DROP TABLE items'], 'heads'],
  ['a primary key is dropped', [untie, 'ALTER TABLE heads DROP CONSTRAINT heads_key']],
  ...either([['a link can no longer be compared', [untie, 'ALTER TABLE items ALTER head_id TYPE text']]], []),
])('writes pass after %s', async (_name, migration, items = 'items') => {
  for (const statement of migration) await database.query(statement);
  // Babelfish takes COL_LENGTH for a constant, so only a new connection finds that a column is gone.
  if (babelfish) app = await database.outsider();
  expect(await outcomes(writes(items))).toEqual(['passed']);
});

test('after the keys have become bigint, writes pass and a lock is still guarded', async () => {
  const migration = either(
    ['ALTER TABLE heads ALTER id TYPE bigint', 'ALTER TABLE items ALTER id TYPE bigint, ALTER head_id TYPE bigint'],
    [untie, 'ALTER TABLE items ALTER COLUMN head_id bigint'],
  );
  for (const statement of migration) await database.query(statement);
  expect(await outcomes(writes())).toEqual(['passed']);
  const tied = {
    entities: { heads: { ...model.entities.heads, children: { items: { table: 'items', foreignKey: ['head_id'] } } } },
  };
  await withService(database, { strategy: 'lease', model: tied }, async (api) => {
    await (await api.session('a')).lock('heads/1');
    expect(await outcomes(writes().filter((write) => !write.includes('INSERT')))).toEqual(['refused']);
  });
});

(engine === 'postgres' ? test : test.skip)(
  'a table that inherits is guarded against writes through its parent',
  async () => {
    await database.query('CREATE TABLE parts (n int); ALTER TABLE items INHERIT parts');
    await withService(database, { strategy: 'lease', model }, async (api) => {
      await installGuard(database, model);
      await (await api.session('a')).lock('heads/1');
      expect(await outcomes(['UPDATE parts SET n = 1'])).toEqual(['refused']);
    });
  },
);
