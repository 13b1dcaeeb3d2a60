import { LockClient } from '../../dist/client/index.js';
import { createLockService } from '../../dist/index.js';
import { expectStatus } from '../support/api.js';
import { babelfish, either, types, useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';

// Babelfish cannot quote a closing bracket.
const ODD = babelfish ? 'a[b' : 'a][b';
const pick = (values, id, step) => values[Math.floor(id / step) % values.length];
const NAMES = ['Müller', 'MÜLLER & Co', '100% wool', 'a_b', 'axb', '[x] (y)', 'back\\slash!', null];
const rows = Array.from({ length: 60 }, (_, id) => ({
  id,
  size: pick([2, null, 1, 3], id, 1),
  price: pick(['12345678901234567890.02', '12345678901234567890.01', null], id, 2),
  at: pick([null, '2025-01-02T03:04:05.000002', '2025-01-02T03:04:05.000001'], id, 5),
  ratio: pick([0.1, 0.3, null], id, 7),
  name: pick(NAMES, id, 1),
}));
const literal = (value) => (value === null ? 'NULL' : `${either('', 'N')}'${value}'`);
const schema = `
  CREATE TABLE boxes (
    id int NOT NULL PRIMARY KEY, size int NULL, price numeric(22, 2) NULL, at ${either('timestamp', 'datetime2(6)')} NULL,
    ratio real NULL, name ${types.caseBlind(40)} NULL, secret int NULL, doc ${either('json', 'xml')} NULL, "${ODD}" int NULL
  );
  CREATE TABLE pairs (a int NOT NULL, b int NOT NULL, body ${either('text', 'nvarchar(max)')} NULL, PRIMARY KEY (a, b));
  INSERT INTO boxes (id, size, price, at, ratio, name) VALUES ${rows.map((row) => `(${Object.values(row).map(literal)})`)};
  INSERT INTO pairs VALUES (1, 2, '${'b'.repeat(3000)}'), (1, 1, '${'c'.repeat(3000)}'), (2, 1, '${'a'.repeat(3000)}');`;
const boxes = { table: 'boxes', hidden: ['secret'] };
const model = {
  entities: { boxes, pairs: { table: 'pairs', list: { columns: ['body'], search: ['b'], sort: ['-b'] } } },
};

const database = useDatabase(schema);
const api = useService(database, { model });

async function everyPage(type, query, limit) {
  const paths = [];
  for (let after = ''; ;) {
    const { items, next } = await expectStatus(200, api.get(`/v1/entities/${type}?${query}&limit=${limit}${after}`));
    paths.push(...items.map(({ path }) => path.split('/')[1]));
    if (next === null) return paths;
    after = `&after=${encodeURIComponent(next)}`;
  }
}

const found = async (query, limit = 100) => (await everyPage('boxes', query, limit)).map(Number);
const idsOf = (list) => list.map(({ id }) => id);

function sorted(list, sort) {
  const by = (term) => (a, b) => {
    const [one, other] = [a, b].map((row) => row[term.replace('-', '')]);
    if (one === other) return 0;
    if (one === null || other === null) return one === null ? 1 : -1;
    return one < other !== term.startsWith('-') ? -1 : 1;
  };
  return [...sort.split(','), 'id'].reduceRight((result, term) => result.toSorted(by(term)), list);
}

test.each(['size', '-size', '-id', 'price,-at', '-at,size,-price', '-ratio,-id', 'size,-size'])(
  'sort=%s has nulls last, and pages without gaps or repeats',
  async (sort) => {
    expect(await found(`sort=${sort}`, 7)).toEqual(idsOf(sorted(rows, sort)));
  },
);

test.each([
  ['filter[size]=2', ({ size }) => size === 2],
  ['filter[size][ne]=2&filter[size][ne]=3', ({ size }) => size === 1 || size === null],
  ['filter[size][gt]=1&filter[size][lte]=2', ({ size }) => size === 2],
  ['filter[size][null]=true&filter[price][null]=false', ({ size, price }) => size === null && price !== null],
  ['filter[price][lt]=12345678901234567890.02', ({ price }) => price?.endsWith('1')],
  ['filter[at][gte]=2025-01-02T03:04:05.000002', ({ at }) => at?.endsWith('2')],
  ['filter[ratio]=0.1', ({ ratio }) => ratio === 0.1],
  ['filter[name]=AXB', ({ name }) => name === 'axb'],
  [`filter[doc][null]=true&filter[${ODD}][null]=true&filter[id][lt]=3`, ({ id }) => id < 3],
  ...['müll', 'ÜLLER &', '%', '_', '[x', '(y)', '\\', '!', '.'].map((q) => [
    `q=${encodeURIComponent(q)}`,
    ({ name }) => name?.toLowerCase().includes(q.toLowerCase()),
  ]),
])('%s', async (query, keeps) => {
  expect(await found(`${query}&sort=-size`, 9)).toEqual(idsOf(sorted(rows.filter(keeps), '-size')));
});

test.each([
  ['filter[secret]=1', 'boxes has no column "secret".'],
  ['sort=secret', 'boxes has no column "secret".'],
  ['filter[sise]=1', 'Did you mean "size"?'],
  ['filter[size]=big', 'the value for size must be'],
  ['filter[price][lt]=1.001', 'the value for price'],
  ['filter[size][between]=1', '"between" is not a field here'],
  ['filter[size][null]=maybe', 'must be true or false'],
  ['filter=1', 'is not a filter'],
  ['filter[__proto__]=1', 'has no column'],
  ['filter[name]=%00', 'must be text'],
  ['sort=doc', 'cannot be compared'],
  ['sort=size&after=7', '"after" must be'],
  ['q=%00', 'U+0000'],
])('%s is a 400', async (query, detail) => {
  expect((await expectStatus(400, api.get(`/v1/entities/boxes?${query}`))).detail).toContain(detail);
});

test('a cursor is for its order, and outlasts its row', async () => {
  const { items, next } = await api.service.list('boxes', { sort: ['-size'], limit: 2 });
  await expect(api.service.list('boxes', { sort: ['size'], after: next })).rejects.toThrow('in the same order');
  await database.query(`UPDATE boxes SET id = 1000, size = 4 WHERE id = ${items[1].data.id}`);
  const page = await api.service.list('boxes', { sort: ['-size'], limit: 1, after: next });
  await database.query(`UPDATE boxes SET id = ${items[1].data.id}, size = 3 WHERE id = 1000`);
  expect(page.items[0].data.id).toBe(sorted(rows, '-size')[2].id);
});

test("the model's list gives the default order and the columns to search", async () => {
  expect(await everyPage('pairs', '', 1)).toEqual(['1,2', '1,1', '2,1']);
  expect(await everyPage('pairs', 'sort=a', 1)).toEqual(['1,1', '1,2', '2,1']);
  expect(await everyPage('pairs', 'q=2', 1)).toEqual(['1,2']);
  expect(api.service.describe().entities.pairs.list).toEqual(model.entities.pairs.list);
});

test('a long value to sort by does not make a long cursor', async () => {
  expect((await api.service.list('pairs', { sort: ['body'], limit: 1 })).next.length).toBeLessThan(100);
  expect(await everyPage('pairs', 'sort=body', 1)).toEqual(['2,1', '1,2', '1,1']);
});

test('the client and the library take the same query', async () => {
  const query = {
    filter: { size: { ne: [1, 2] }, at: null, [ODD]: { null: true }, ratio: undefined },
    sort: ['-id'],
    q: 'b',
  };
  const expected = rows.filter(({ size, at, name }) => ![1, 2].includes(size) && at === null && name?.includes('b'));
  for (const source of [new LockClient({ url: api.url }), api.service]) {
    expect((await source.list('boxes', query)).items.map(({ data }) => data.id)).toEqual(idsOf(expected).reverse());
    await expect(source.list('boxes', { filter: { at: new Date() } })).rejects.toMatchObject({ code: 'bad-request' });
  }
});

test('check advises on an index for the default order, and its SQL settles that', async () => {
  async function advice() {
    const warnings = [];
    const logger = {
      info() {},
      error() {},
      warn: ({ remedy }, message) => /list's order/.test(message) && warnings.push(remedy),
    };
    await (await createLockService({ databaseUrl: database.url, model, logger })).close();
    return warnings;
  }
  const [remedy] = await advice();
  expect(remedy).toMatch(/\(.b. DESC, .a.\);$/);
  await database.query(remedy);
  expect(await advice()).toEqual([]);
});

test.each([
  [{ columns: ['secret'] }, 'cannot be hidden'],
  [{ sort: ['-sise'] }, 'Did you mean "size"?'],
  [{ sort: ['doc'] }, 'a list cannot be sorted by'],
])('list: %j is refused at start-up', async (list, message) => {
  const mistaken = { entities: { boxes: { ...boxes, list } } };
  await expect(createLockService({ databaseUrl: database.url, model: mistaken })).rejects.toThrow(message);
});
