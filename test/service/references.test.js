import { parse } from 'yaml';
import { LockClient } from '../../dist/client/index.js';
import { createLockService } from '../../dist/index.js';
import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { babelfish, types, useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const text = types.text(40);
const schema = `
  CREATE TABLE customers (id int NOT NULL PRIMARY KEY, tenant int NOT NULL, first_name ${text} NULL, last_name ${text} NULL, email ${text} NULL, gone date NULL);
  CREATE TABLE contacts (id int NOT NULL PRIMARY KEY, customer_id int NOT NULL REFERENCES customers (id), name ${text} NULL);
  CREATE TABLE articles (id int NOT NULL PRIMARY KEY, tenant int NOT NULL, title ${text} NULL);
  CREATE TABLE depots (org int NOT NULL, nr int NOT NULL, name ${text} NULL, PRIMARY KEY (org, nr));
  CREATE TABLE sales (
    id int NOT NULL PRIMARY KEY, tenant int NOT NULL, customer_id int NULL REFERENCES customers (id),
    contact_id int NULL REFERENCES contacts (id), depot int NULL, note ${text} NULL,
    CONSTRAINT sales_depot FOREIGN KEY (tenant, depot) REFERENCES depots (org, nr)
  );
  CREATE TABLE sale_lines (
    id int NOT NULL PRIMARY KEY, sale_id int NOT NULL REFERENCES sales (id), article_id int NOT NULL, quantity int NULL,
    CONSTRAINT line_article FOREIGN KEY (article_id) REFERENCES articles (id),
    CONSTRAINT quantity_is_positive CHECK (quantity > 0)
  );
  INSERT INTO customers VALUES (1, 1, 'North', 'Depot 3', 'a@example.com', NULL), (2, 1, 'East', 'Depot', NULL, NULL),
    (3, 1, NULL, NULL, NULL, NULL), (4, 1, 'Closed', 'Depot', NULL, '2020-01-01'), (5, 2, 'Other', 'Depot', NULL, NULL);
  INSERT INTO contacts VALUES (1, 1, 'Front desk'), (2, 5, 'Other desk');
  INSERT INTO articles VALUES (1, 1, '100% wool'), (2, 2, 'Other wool');
  INSERT INTO depots VALUES (1, 1, 'Ours'), (2, 1, 'Theirs'), (2, 2, 'Second');
  INSERT INTO sales (id, tenant, customer_id) VALUES (1, 1, 2);`;
const scope = { tenant: 'claims.tid' };
const sales = {
  table: 'sales',
  scope,
  references: {
    customer_id: { label: ['first_name', 'last_name'] },
    contact_id: { label: 'name' },
    depot: { label: 'name' },
  },
  children: { lines: { table: 'sale_lines', references: { article_id: { label: ['title'] } } } },
};
const customers = {
  table: 'customers',
  scope,
  softDelete: 'gone',
  hidden: ['email'],
  children: { contacts: { table: 'contacts' } },
};
const model = { entities: { sales, customers } };
const router = {
  adminKeys: ['key'],
  identify: ({ headers }) => !headers.authorization && { user: 'clerk', claims: { tid: 1 }, types: ['sales'] },
};

const database = useDatabase(schema);
const api = useService(database, { model, router });
const cli = useCli();

async function labels(place, column, query, credential) {
  const { items } = await new LockClient({ url: api.url, credential }).lookUp(place, column, query);
  return items.map(({ value, label }) => `${value} ${label}`);
}

test('a look-up gives labels alone, in their order, also for a type that the caller may not use', async () => {
  expect(await expectStatus(200, api.get('/v1/references/sales/customer_id?limit=2'))).toEqual({
    items: [
      { value: 2, label: 'East Depot' },
      { value: 1, label: 'North Depot 3' },
    ],
    more: true,
    next: expect.any(String),
  });
  expect((await api.get('/v1/entities')).body.entities.sales.columns[2].reference).toEqual({
    label: ['first_name', 'last_name'],
  });
});

test('q finds a key first, then labels with all its words, and never a hidden column', async () => {
  const search = (q) => labels('sales', 'customer_id', { q });
  expect(await search('3')).toEqual(['3 3', '1 North Depot 3']);
  expect(await search(' depot  NOR')).toEqual(['1 North Depot 3']);
  expect([await search('example'), await search('%'), await search('4')]).toEqual([[], [], []]);
});

test.each([
  [
    'a root with a scope',
    'sales',
    'customer_id',
    ['2 East Depot', '1 North Depot 3'],
    ['2 East Depot', '1 North Depot 3', '5 Other Depot'],
  ],
  ['a child of one', 'sales', 'contact_id', ['1 Front desk'], ['1 Front desk', '2 Other desk']],
  ["a table with the scope's column", 'sales/lines', 'article_id', ['1 100% wool'], ['1 100% wool', '2 Other wool']],
  ["a key with the scope's column", 'sales', 'depot', ['1 Ours'], ['2 Second']],
])('the target is %s: a tenant gets its own rows', async (_name, place, column, own, ofBackEnd) => {
  const values = [1, 2, 4, 5];
  expect(await labels(place, column, { values })).toEqual(own);
  expect(await labels(place, column, { values }, 'key')).toEqual(ofBackEnd);
  for (const q of ['Other', 'Theirs', 'Second']) expect(await labels(place, column, { q })).toEqual([]);
});

test.each([
  ['sales/note', 404],
  ['sales.lines/articel_id', 404],
  ['customers/id', 403],
  ['sales/customer_id?value=x', 400],
  ['sales/customer_id?limit=201', 400],
])('%s is refused', (route, status) => expectStatus(status, api.get(`/v1/references/${route}`)));

test.each([
  [{ note: { label: 'name' } }, 'has no foreign key'],
  [{ customer_id: { label: 'email' } }, 'cannot be hidden'],
  [{ customer_id: { label: 'last_nam' } }, 'Did you mean "last_name"?'],
  [{ customer_id: { label: [] } }, 'at least one column'],
])('references: %j is refused at start-up', async (references, message) => {
  const mistaken = { entities: { sales: { ...sales, references }, customers } };
  await expect(createLockService({ databaseUrl: database.url, model: mistaken })).rejects.toThrow(message);
});

test.each(strategies)("a constraint's refusal is a sentence, at its field, under %s", (strategy) =>
  withService(database, { strategy, model }, async (own) => {
    const refusal = async (reply) => (await expectStatus(422, reply)).errors[0];
    const line = { id: 1, article_id: 1 };
    expect(await refusal(own.change('sales/1', { customer_id: 999 }))).toMatchObject({
      pointer: '/data/customer_id',
      detail: 'There is no customer 999',
    });
    expect(await refusal(own.change('sales/1', { depot: 2 }))).toEqual({
      pointer: '/data/depot',
      detail: 'There is no depot 2',
      reason: 'no-target',
      constraint: 'sales_depot',
    });
    // Babelfish fails in its own check of the key to the sale, and that is taken for the first line's refusal.
    if (!babelfish)
      expect(await refusal(own.change('sales/1', { lines: [line, { id: 2, article_id: 7 }] }))).toMatchObject({
        pointer: '/data/lines/1/article_id',
        detail: 'There is no article 7',
      });
    expect((await refusal(own.change('sales/1', { lines: [{ ...line, quantity: 0 }] }))).detail).toBe(
      'This breaks the rule "quantity is positive"',
    );
    await expectStatus(200, own.change('sales/1', { contact_id: 1 }));
    expect((await refusal(own.change('customers/1', { contacts: [] }))).detail).toBe(
      'This contact is still in use: at least one sale refers to it',
    );
  }),
);

test('init proposes them, and its model starts', async () => {
  const proposed = parse((await cli.run(['init', '--root', 'sales', '--database-url', database.url])).stdout);
  expect(proposed.entities.sales.references).toEqual({
    customer_id: { label: ['first_name', 'last_name'] },
    contact_id: { label: ['name'] },
  });
  expect(proposed.entities.sales.children.sale_lines.references).toEqual({ article_id: { label: ['title'] } });
  await (
    await createLockService({
      databaseUrl: database.url,
      model: proposed,
      logger: { info() {}, warn() {}, error() {} },
    })
  ).close();
});
