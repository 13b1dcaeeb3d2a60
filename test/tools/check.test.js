import { loadModel, openDatabase } from '../../dist/service/open-model.js';
import { check } from '../../dist/tools/check/check.js';
import { resolveLimits } from '../../dist/service/settings.js';
import { useCli } from '../support/cli.js';
import { babelfish, either, engine, types, useDatabase } from '../support/database.js';

const { id, text } = types;
const key = 'id int NOT NULL PRIMARY KEY';

const cli = useCli();
const database = useDatabase(`
  CREATE TABLE box (${key}, lock_version int NOT NULL, password ${text(60)} NULL);
  CREATE TABLE memo (${key}, owner_type ${text(9)} NOT NULL, owner_id int NOT NULL, deleted_at ${either('timestamp', 'datetime2')} NULL);
  CREATE INDEX memo_owner ON memo (owner_type, owner_id);
  CREATE TABLE customer (${key});
  CREATE TABLE invoice (${key}, customer_id int NOT NULL REFERENCES customer (id) ON DELETE CASCADE);
  CREATE TABLE visit (${key}, customer_id int NULL REFERENCES customer (id) ON DELETE SET NULL);
  CREATE TABLE article (${key});
  CREATE TABLE invoice_line (${key}, invoice_id int NOT NULL REFERENCES invoice (id) ON DELETE CASCADE, article_id int NOT NULL REFERENCES article (id));
  CREATE TABLE tag (article_id int NOT NULL, name ${text(9)} NOT NULL);
  CREATE TABLE brand (id ${id} UNIQUE, article_id int NOT NULL REFERENCES article (id), name ${text(9)} NOT NULL, PRIMARY KEY (article_id, name));
  CREATE TABLE advert (${key}, brand_id int NOT NULL REFERENCES brand (id));
  CREATE TABLE address (${key});
  CREATE TABLE shop (${key}, address_id int NOT NULL UNIQUE REFERENCES address (id));`);

async function findings(entities, url = database.url) {
  const opened = await openDatabase(url, resolveLimits({}, 'transaction'), 'transaction');
  try {
    const found = await check(opened, await loadModel(opened, { entities }), 1);
    return found.filter(({ problem }) => !/lock escalation|snapshot/i.test(problem));
  } finally {
    await opened.close();
  }
}

const box = { table: 'box', hidden: ['password'], maintained: { lock_version: 'counter' } };
const memos = { table: 'memo', foreignKey: ['owner_id'], where: { owner_type: 'Box' }, softDelete: 'deleted_at' };
const boxWith = (changes) => ({ box: { ...box, children: { memos: { ...memos, ...changes } } } });
const tags = { table: 'tag', key: ['article_id', 'name'], foreignKey: ['article_id'] };
const lines = { table: 'invoice_line' };

test.each([
  ['a version column', { box: { ...box, maintained: {} } }, [/Add maintained: \{ lock_version: counter \} to box/]],
  ['a secret', { box: { ...box, hidden: [] } }, [/Add hidden: \[password\]/]],
  ['a column for deleting', boxWith({ softDelete: undefined }), [/Add softDelete: deleted_at to box\/memos/]],
  ['a polymorphic child', boxWith({ where: {} }), [/several tables.*Add where: \{ owner_type: VALUE \}/]],
  [
    'actions that reach beyond the entity',
    { customer: { table: 'customer' }, invoice: { table: 'invoice', children: { lines } } },
    [/deletes rows of other entities.*: invoice \(customer_id\)/, /changes rows outside the model.*: visit \(/],
  ],
  [
    'a child with another owner',
    { article: { table: 'article', children: { lines } } },
    [/seem to belong to invoice,/],
  ],
  [
    'keys that only the model has',
    { article: { table: 'article', children: { tags } } },
    [/tag \(article_id, name\) is the "key"/, /tag \(article_id\) is not a foreign key to article/],
  ],
  [
    'a key that edits would change',
    { article: { table: 'article', children: { brands: { table: 'brand' } } } },
    [/is \(article_id, name\), but other tables refer to id.*Add key: \[id\] to article\/brands/],
  ],
])('check advises on %s', async (_what, entities, expected) => {
  const advice = (await findings(entities)).filter(({ severity }) => severity === 'advice');
  expect(advice.map(({ problem }) => problem)).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
});

test('a model with the settings that its tables call for has no finding', async () => {
  const shop = { table: 'shop', children: { address: { table: 'address', parentForeignKey: ['address_id'] } } };
  expect(await findings({ ...boxWith({}), shop })).toEqual([]);
});

test('advice is printed as comments, and check still passes', async () => {
  const config = cli.file(JSON.stringify({ entities: { tag: { table: 'tag', key: ['name'] } } }));
  const { code, stdout } = await cli.run(['check', '--database-url', database.url, '--config', config]);
  expect(stdout).toMatch(/^-- Advice: .*is the "key".*\n-- CREATE UNIQUE INDEX/m);
  // Without snapshot isolation, SQL Server has a fault of its own.
  expect(code).toBe(/Snapshot isolation is off/.test(stdout) ? 1 : 0);
});

(babelfish ? test.skip : test)('check reports row security', async () => {
  await database.query(
    either(
      'ALTER TABLE address ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON address USING (id < 3)',
      `CREATE FUNCTION dbo.is_few (@id int) RETURNS TABLE WITH SCHEMABINDING AS RETURN SELECT 1 AS yes WHERE @id < 3
       GO
       CREATE SECURITY POLICY few ADD FILTER PREDICATE dbo.is_few(id) ON dbo.address`,
    ),
  );
  const url = engine === 'postgres' ? await database.account({ ALL: ['address'] }) : database.url;
  expect(await findings({ address: { table: 'address' } }, url)).toMatchObject([
    { severity: 'advice', problem: expect.stringMatching(/Row security .*\(few\)/) },
  ]);
});
