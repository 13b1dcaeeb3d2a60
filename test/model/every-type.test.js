import { Database } from '../../dist/database/database.js';
import { buildModel } from '../../dist/model/build/build-model.js';
import { sourceOfConfig } from '../../dist/model/file/config.js';
import { babelfish, createDatabase, either, engine } from '../support/database.js';
import { startService } from '../support/service.js';
import { extensions, mssqlSamples, ownTypes, postgresSamples } from './type-samples.js';

// Every type that the server has is tried plain, as a domain and in an array. The extensions lie off the search path,
// where a bare "=" does not find their operators. What can be compared, and in which order, the database is asked itself.

const postgres = engine === 'postgres';
const samples = either(postgresSamples, mssqlSamples);
const GARBAGE = ['no: (such] "thing', '\\', ''];

const SERVER_TYPES = either(
  `SELECT typname, format('%I.%I', nspname, typname), typarray <> 0 FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace
   WHERE nspname IN ('pg_catalog', 'ext') AND typtype <> 'p' AND NOT EXISTS (SELECT FROM pg_type e WHERE e.typarray = t.oid)
     AND (typrelid = 0 OR typrelid IN (SELECT oid FROM pg_class WHERE relkind = 'c'))`,
  // A rowversion and a vector have tests of their own.
  `SELECT name, name, 0 FROM sys.types WHERE is_user_defined = 0 AND name NOT IN ('timestamp', 'rowversion', 'vector')`,
);

/** SQL Server allows no alias for these. */
const NO_ALIAS = ['xml', 'json', 'sysname', 'hierarchyid', 'geography', 'geometry'];
/** The database can sort these, but the service filters by none of them. */
const NOT_COMPARED = either(
  ['jsonb', 'prices', 'int2vector', 'pg_node_tree', 'pg_ndistinct', 'pg_dependencies', 'pg_mcv_list'],
  ['sql_variant', 'hierarchyid'],
);
const FLOATS = either(['float4', 'float8'], ['real', 'float']);
/** Babelfish sorts what Microsoft's server refuses to. */
const UNSORTED = ['text', 'ntext', 'image', 'xml', 'json', 'geography', 'geometry'];

let database, api, catalogue;
/** By the name of a type: the columns of its table, and whether they can be compared and be keys. */
const found = new Map();

const sorts = async (name, type) =>
  postgres
    ? database.query(`SELECT NULL::${type} ORDER BY 1`).then(
        () => true,
        () => false,
      )
    : !UNSORTED.includes(name);

async function createTables(name, sqlName, hasArray) {
  const type = samples[name]?.[2]?.type ?? sqlName;
  const hasDomain = postgres || !NO_ALIAS.includes(name);
  const domain = hasDomain ? `d_${name}` : type;
  const columns = { plain: type, domain, ...(hasArray && { plains: `${type}[]`, domains: `${domain}[]` }) };
  const compared = !NOT_COMPARED.includes(name) && (await sorts(name, type));
  const keyed = compared && !FLOATS.includes(name) && samples[name]?.length > 0;
  const declared = Object.entries(columns).map(([column, each]) => `"${column}" ${each} NULL`);
  if (hasDomain)
    await database.query(either(`CREATE DOMAIN ${domain} AS ${type}`, `CREATE TYPE ${domain} FROM ${type}`));
  await database.query(`CREATE TABLE v_${name} (id int PRIMARY KEY, n int NULL, ${declared.join(', ')})`);
  if (keyed) {
    await database.query(`CREATE TABLE k_${name} (code ${type} NOT NULL PRIMARY KEY, n int NULL);
      CREATE TABLE c_${name} (code ${domain} NOT NULL PRIMARY KEY, parent ${domain} NOT NULL, n int NULL)`);
  }
  found.set(name, { columns: Object.keys(columns), compared, keyed });
}

beforeAll(async () => {
  const installed = extensions.map((name) => `CREATE EXTENSION ${name} SCHEMA ext;`).join('');
  database = await createDatabase(either(`CREATE SCHEMA ext; ${installed} ${ownTypes}`, 'SELECT 1'));
  if (postgres) await database.query(`ALTER DATABASE ${database.name} SET timezone = 'UTC'`);
  for (const row of await database.query(SERVER_TYPES)) await createTables(...row);
  const entities = {};
  for (const [name, { keyed }] of found) {
    entities[`v_${name}`] = { table: `v_${name}`, maintained: { n: 'counter' }, unique: keyed ? [['domain']] : [] };
    if (keyed)
      entities[`k_${name}`] = {
        table: `k_${name}`,
        children: { parts: { table: `c_${name}`, foreignKey: ['parent'] } },
      };
  }
  api = await startService(database, { model: { entities } });
  const opened = await Database.open(database.url, 1, { lock: 15_000, reply: 60_000 });
  catalogue = { opened, ...(await opened.dialect.readCatalogue(opened.query)) };
}, 300_000);

afterAll(async () => {
  await catalogue?.opened.close();
  await api?.stop();
  await database?.drop();
});

/** Thousands of requests are made, so these go without the helpers' check of each reply. */
async function call(method, path, data, version) {
  const headers = { 'Content-Type': 'application/json', ...(version && { 'If-Match': `"${version}"` }) };
  const reply = await fetch(`${api.url}/v1/entities/${path}`, {
    method,
    headers,
    body: data && JSON.stringify({ data }),
  });
  const body = reply.status === 204 ? {} : await reply.json();
  return { ...body, status: reply.status, request: `${method} ${path} ${JSON.stringify(data)}` };
}

async function must(status, ...request) {
  const reply = await call(...request);
  if (![status].flat().includes(reply.status)) throw new Error(`Expected ${status}: ${JSON.stringify(reply)}`);
  return reply;
}

async function ids(type, query) {
  const seen = [];
  for (let after = ''; after !== null;) {
    const page = await must(200, 'GET', `${type}?${query}${after && `&after=${encodeURIComponent(after)}`}`);
    seen.push(...page.items.map(({ data }) => data.id ?? data.n));
    after = page.next;
  }
  return seen;
}

test("each of the server's types has a sample", () => {
  expect([...found.keys()].filter((name) => !samples[name])).toEqual([]);
  expect(found.size).toBeGreaterThan(either(90, 25));
});

describe.each(Object.entries(samples))('%s', (name, [first, second, { equal, same, refused = [], inArray } = {}]) => {
  const type = `v_${name}`;
  const isList = (column) => column.endsWith('s');
  /** An array of boxes has a semicolon between its elements, so it stays text. */
  const listOf = (value) =>
    name === 'box' ? `{${value};NULL}` : [inArray?.[[first, second].indexOf(value)] ?? value, null];
  const as = (column, value) => (isList(column) ? listOf(value) : value);
  const rowOf = (columns, value) => Object.fromEntries(columns.map((column) => [column, as(column, value)]));
  const text = (value) => encodeURIComponent(typeof value === 'object' ? JSON.stringify(value) : value);

  /** An older server lacks some of the types. */
  const testType = (title, run) => test(title, () => found.has(name) && run(found.get(name)));

  testType('is stored exactly, or refused with a pointer', async ({ columns }) => {
    let row = await must(201, 'POST', type, { id: 1 });
    const save = async (status, data) => {
      const reply = await must(status, 'PUT', `${type}/1`, data, row.version);
      if (reply.status === 200) row = reply;
      return reply;
    };
    for (const value of first === undefined ? [] : [second, first]) {
      expect((await save(200, rowOf(columns, value))).data).toMatchObject(rowOf(columns, value));
    }
    const { version } = row;
    await save(200, row.data);
    if (same !== undefined) await save(200, rowOf(columns, same));
    expect(row.version).toBe(version);

    for (const column of columns) {
      for (const value of [...refused, ...(isList(column) ? GARBAGE.slice(0, 1) : GARBAGE)]) {
        const data = { [column]: as(column, value) };
        const reply = await save(refused.includes(value) || first === undefined ? 422 : [200, 422], data);
        if (reply.status === 422) expect(reply).toMatchObject({ errors: [{ pointer: `/data/${column}` }] });
        else if (column === 'plain' && value !== '') expect(String(reply.data.plain).trimEnd()).toBe(value);
      }
    }
    await must(204, 'DELETE', `${type}/1`, undefined, row.version);
    const created = await must([201, 422], 'POST', type, { id: 9, domain: GARBAGE[0] });
    if (created.status === 422) expect(created).toMatchObject({ errors: [{ pointer: '/data/domain' }] });
    else await must(204, 'DELETE', `${type}/9`, undefined, created.version);
  });

  testType(
    'is filtered and sorted as the database does it, or refused by name',
    async ({ columns, compared, keyed }) => {
      await database.query(`DELETE FROM ${type}`);
      const values = first === undefined ? [] : [first, second];
      for (const [at, value] of values.entries())
        await must(201, 'POST', type, { id: at + 1, ...rowOf(columns, value) });
      await must(201, 'POST', type, { id: 3 });
      if (keyed) await must(409, 'POST', type, { id: 4, domain: equal ?? same ?? first });

      for (const column of columns) {
        expect(await ids(type, `filter[${column}][null]=false`)).toEqual(values.map((_, at) => at + 1));
        expect(await ids(type, `filter[${column}][null]=true`)).toEqual([3]);
        if (!compared || isList(column)) {
          for (const query of [`filter[${column}]=1`, `sort=${column}`])
            expect((await must(400, 'GET', `${type}?${query}`)).detail).toMatch(
              new RegExp(`${column} has the type .* cannot be compared`),
            );
          continue;
        }
        await must([200, 400], 'GET', `${type}?filter[${column}]=${text(GARBAGE[0])}`);
        if (values.length === 0) continue;
        const [low, high] = (await database.query(`SELECT id FROM ${type} WHERE id < 3 ORDER BY "${column}"`)).flat();
        expect(await ids(type, `sort=${column}&limit=1`)).toEqual([low, high, 3]);
        expect(await ids(type, `filter[${column}][lt]=${text(values[high - 1])}`)).toEqual([low]);
        expect(await ids(type, `filter[${column}]=${text(equal ?? same ?? first)}`)).toEqual([1]);
        expect(await ids(type, `filter[${column}][ne]=${text(equal ?? same ?? first)}&sort=id`)).toEqual([2, 3]);
      }
    },
  );

  testType('names and links rows as the database does, or is refused as a key', async ({ columns, keyed }) => {
    const table = await catalogue.describe(catalogue.tables.find((each) => each.name === type));
    for (const column of columns.filter((each) => first !== undefined && (!keyed || isList(each)))) {
      const source = sourceOfConfig({ entities: { rows: { table: type, key: [column] } } });
      await expect(buildModel(source, { ...catalogue, describe: async () => table })).rejects.toThrow(
        /the key cannot compare/,
      );
    }
    if (!keyed) return;
    const root = `k_${name}`;
    const other = equal ?? same ?? first;
    const { path } = await must(201, 'POST', root, { code: first, n: 1, parts: [{ code: first }, { code: second }] });
    await must(201, 'POST', root, { code: second, n: 2 });
    await must(409, 'POST', root, { code: other });
    if (typeof equal === 'string') await database.query(`UPDATE c_${name} SET parent = '${equal}'`);

    const read = await must(200, 'GET', `${root}/${text(other)}`);
    expect([read.path, read.data.parts.length]).toEqual([path, 2]);
    const parts = [
      { code: other, n: 1 },
      { code: second, n: 2 },
    ];
    const saved = await must(200, 'PUT', path, { code: other, parts }, read.version);
    expect(saved.data.parts.find(({ n }) => n === 1).code).toEqual(first);
    expect((await must(200, 'GET', `${path}/parts/${text(other)}`)).data.n).toBe(1);
    expect((await ids(root, 'limit=1')).sort()).toEqual([1, 2]);

    await must(404, 'GET', `${root}/${text(GARBAGE[0])}`);
    const odd = await must([200, 422], 'PUT', path, { parts: [...parts, { code: GARBAGE[0] }] }, saved.version);
    if (odd.status === 422) expect(odd).toMatchObject({ errors: [{ pointer: '/data/parts/2/code' }] });
    await must(204, 'DELETE', path, undefined, odd.version ?? saved.version);
    expect(await database.query(`SELECT n FROM c_${name}`)).toEqual([]);
  });
});
