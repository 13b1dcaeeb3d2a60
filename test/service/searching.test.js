import { LockClient } from '../../dist/client/index.js';
import { expectStatus } from '../support/api.js';
import { either, types, useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';

const text = types.text(40);
const n = (value) => `${either('', 'N')}'${value}'`;
const [LOCAL, ZONED] = either(['timestamp', 'timestamptz'], ['datetime2(6)', 'datetimeoffset(6)']);
// Berlin's 31 March 2024 has 23 hours. Sao Paulo's 4 November 2018 has no midnight.
const TIMES = [
  ['2024-03-30 23:59:59.999999', '2024-03-30 22:59:59.999999'],
  ['2024-03-31 00:00:00', '2024-03-30 23:00:00'],
  ['2024-03-31 23:59:59.999999', '2024-03-31 21:59:59.999999'],
  ['2024-04-01 00:00:00', '2024-03-31 22:00:00'],
  ['2018-11-03 23:59:59', '2018-11-04 02:59:59'],
  ['2018-11-04 01:00:00', '2018-11-04 03:00:00'],
];
const database = useDatabase(`
  CREATE TABLE visits (id int NOT NULL PRIMARY KEY, at_local ${LOCAL} NULL, at_zoned ${ZONED} NULL);
  INSERT INTO visits VALUES ${TIMES.map(([local, utc], id) => `(${id}, '${local}', '${utc} +00:00')`)}, (9, NULL, NULL);
  CREATE TABLE customers (id int NOT NULL PRIMARY KEY, tenant int NOT NULL, first_name ${text} NULL, last_name ${text} NULL, gone date NULL);
  CREATE TABLE depots (org int NOT NULL, nr int NOT NULL, name ${text} NULL, PRIMARY KEY (org, nr));
  CREATE TABLE sales (
    id int NOT NULL PRIMARY KEY, tenant int NOT NULL, note ${text} NULL, depot int NULL,
    customer_id int NULL REFERENCES customers (id), payer_id int NULL REFERENCES customers (id),
    FOREIGN KEY (tenant, depot) REFERENCES depots (org, nr)
  );
  INSERT INTO customers (id, tenant, first_name, last_name) VALUES (1, 1, 'Sample', ${n('Köhlerei')}), (2, 1, ${n('Łódź')}, ${n('Cafe\u0301s')}),
    (3, 2, 'Secret', 'Works'), (4, 1, 'Closed', 'Shop'), ${Array.from({ length: 30 }, (_, at) => `(${100 + at}, 1, 'Same 100', ${at % 3 ? 'NULL' : "'x'"})`)};
  UPDATE customers SET gone = '2020-01-01' WHERE id = 4;
  INSERT INTO depots VALUES (1, 1, 'Ours'), (2, 1, 'Theirs');
  INSERT INTO sales VALUES (1, 1, 'urgent', 1, 1, 2), (2, 1, '50% off', NULL, 2, NULL), (3, 1, NULL, NULL, 3, NULL),
    (4, 1, NULL, NULL, 4, NULL), (5, 2, NULL, 1, 3, NULL);`);
const scope = { tenant: 'claims.tid' };
const label = ['first_name', 'last_name'];
const entities = {
  visits: { table: 'visits' },
  customers: { table: 'customers', scope, softDelete: 'gone' },
  sales: {
    table: 'sales',
    scope,
    list: { columns: ['note', 'customer_id', 'depot'] },
    references: { customer_id: { label }, payer_id: { label }, depot: { label: 'name' } },
  },
};
const api = useService(database, { model: { entities } });
const client = (claims) => new LockClient({ url: api.url, claims });
const ids = async (type, query, claims) => (await client(claims).list(type, query)).items.map(({ data }) => data.id);

describe.each(['at_local', 'at_zoned'])('with a time zone, a date on %s means its whole day', (column) => {
  test.each([
    ['eq', '2024-03-31', 'Europe/Berlin', [1, 2]],
    ['ne', '2024-03-31', 'Europe/Berlin', [0, 3, 4, 5, 9]],
    ['lt', '2024-03-31', 'Europe/Berlin', [0, 4, 5]],
    ['lte', '2024-03-31', 'Europe/Berlin', [0, 1, 2, 4, 5]],
    ['gt', '2024-03-31', 'Europe/Berlin', [3]],
    ['gte', '2024-03-31', 'Europe/Berlin', [1, 2, 3]],
    ['eq', '2018-11-04', 'America/Sao_Paulo', [5]],
    ['lte', '9999-12-31', 'UTC', [0, 1, 2, 3, 4, 5]],
    ['gt', '9999-12-31', 'UTC', []],
    ['lt', '0001-01-01', 'Asia/Tokyo', []],
  ])('%s %s in %s', async (is, date, timeZone, expected) => {
    expect(await ids('visits', { filter: { [column]: { [is]: date } }, timeZone })).toEqual(expected);
  });
});

test('without a time zone a date means midnight, and a time always means itself', async () => {
  expect(await ids('visits', { filter: { at_local: '2024-03-31' } })).toEqual([1]);
  expect(await ids('visits', { filter: { at_local: '2024-03-31T00:00' }, timeZone: 'UTC' })).toEqual([1]);
});

test.each([
  ['customers', 'köhlerei  SAMPLE', [1]],
  ['customers', 'kohler', [1]],
  ['customers', 'KÖH Sämple', [1]],
  ['customers', 'lodz cafe', [2]],
  // The stored accent is a character of its own, which only PostgreSQL is known to pass over.
  ...either([['customers', 'cafés', [2]]], []),
  ['customers', 'sample cafe', []],
  ['customers', '語', []],
  ['sales', 'sample kohlerei', [1]],
  ['sales', 'URGENT ours sample', [1]],
  ['sales', 'lodz', [2]],
  ['sales', 'secret', []],
  ['sales', 'closed', []],
  ['sales', 'theirs', []],
])(
  'a search of %s for "%s" finds each word in a column or a shown label that the tenant may see',
  async (type, q, expected) => {
    expect(await ids(type, { q }, { tid: 1 })).toEqual(expected);
  },
);

test("a back end finds a label through its own tenant's key alone", async () => {
  expect([await ids('sales', { q: 'theirs' }), await ids('sales', { q: 'secret' })]).toEqual([[5], [3, 5]]);
});

test.each([
  ['RGE', [1]],
  ['% o', [2]],
  [['50', 'off'], [2]],
  ['_', []],
  ['', [1, 2]],
])('the filter "contains" %j', async (contains, expected) => {
  expect(await ids('sales', { filter: { note: { contains } } })).toEqual(expected);
});

test.each([1, 7])('a look-up pages through equal labels, %i at a time, after the row with that key', async (limit) => {
  const values = [];
  for (let after, more = true; more;) {
    const page = await client().lookUp('sales', 'customer_id', { q: '100', limit, after });
    values.push(...page.items.map(({ value }) => value));
    ({ more, next: after } = page);
  }
  const all = Array.from({ length: 30 }, (_, at) => 100 + at);
  expect(values).toEqual([...all.filter((id) => id % 3 === 1), ...all.filter((id) => id % 3 !== 1)]);
});

test.each([
  ['entities/visits?timeZone=Berlin', 'is not a time zone'],
  ['entities/visits?timeZone=UTC&filter[at_zoned]=2024-02-30', 'a date that exists'],
  ['entities/sales?filter[id][contains]=1', '"contains" is for text'],
  [`entities/sales?filter[note][contains]=${'x'.repeat(201)}`, '200'],
  ['references/sales/customer_id?after=x', '"after" must be'],
  [`references/sales/customer_id?after=${btoa('[0,1]')}`, '"after" must be'],
])('a mistake is named (%#)', async (route, detail) => {
  expect((await expectStatus(400, api.get(`/v1/${route}`))).detail).toContain(detail);
});
