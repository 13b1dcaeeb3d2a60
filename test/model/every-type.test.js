import { Database } from '../../dist/database/database.js';
import { buildModel } from '../../dist/model/build/build-model.js';
import { sourceOfConfig } from '../../dist/model/file/config.js';
import { babelfish, createDatabase, either, engine } from '../support/database.js';
import { startService } from '../support/service.js';
import { testIf } from '../support/sql-server.js';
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
  // A rowversion has a test of its own. Babelfish does not say that sysname stands for nvarchar, as SQL Server does.
  `SELECT name, name, 0 FROM sys.types WHERE is_user_defined = 0 AND name NOT IN ('timestamp', 'rowversion', 'vector'${babelfish ? ", 'sysname'" : ''})`,
);

/** The types that an older PostgreSQL, an older SQL Server or Babelfish lacks. Their samples are not tried there. */
const NOT_EVERYWHERE = either(
  /multirange$|^pg_brin|^(xid8|pg_snapshot|regcollation|gbtreekey2)$/,
  babelfish ? /^(json|sysname|hierarchyid|geography|geometry)$/ : /^json$/,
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

const installed = extensions.map((name) => `CREATE EXTENSION ${name} SCHEMA ext;`).join('');
// It is made before the tests are declared, so that those for a type which the server lacks are reported as skipped.
const database = await createDatabase(either(`CREATE SCHEMA ext; ${installed} ${ownTypes}`, 'SELECT 1'));
const serverTypes = await database.query(SERVER_TYPES);
let api, catalogue;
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
  if (postgres) await database.query(`ALTER DATABASE ${database.name} SET timezone = 'UTC'`);
  for (const row of serverTypes) await createTables(...row);
  const entities = {};
  for (const [name, { keyed }] of found) {
    entities[`v_${name}`] = { table: `v_${name}`, maintained: { n: 'counter' }, unique: keyed ? [['domain']] : [] };
    if (keyed)
      entities[`k_${name}`] = {
        table: `k_${name}`,
        children: { parts: { table: `c_${name}`, foreignKey: ['parent'] } },
      };
  }
  api = await startService(database, { strategy: 'lease', model: { entities } });
  const opened = await Database.open(database.url, 1, { lock: 15_000, reply: 60_000 });
  catalogue = { opened, ...(await opened.dialect.readCatalogue(opened.query)) };
}, 300_000);

afterAll(async () => {
  await catalogue?.opened.close();
  await api?.stop();
  await database.drop();
});

/**
 * Calls the library, which has the same refusals as the HTTP API at half the cost, and requires one of these outcomes:
 * 'ok', or a refusal's status.
 */
async function must(outcomes, method, ...values) {
  const reply = await api.service[method](...values).then(
    (value) => ({ ...value, outcome: 'ok' }),
    ({ status, message, details }) => ({ ...details, message, outcome: status }),
  );
  if ([outcomes].flat().includes(reply.outcome)) return reply;
  throw new Error(`Expected ${outcomes} of ${method} ${JSON.stringify(values)}, got ${JSON.stringify(reply)}`);
}

/** What `column` holds in the rows of all pages. */
async function listed(type, query, column = 'id') {
  const seen = [];
  let after;
  do {
    const page = await must('ok', 'list', type, { ...query, after });
    seen.push(...page.items.map(({ data }) => data[column]));
    after = page.next;
  } while (after !== null);
  return seen;
}

test("each of the server's types has a sample, and only newer or optional types are missing", () => {
  expect([...found.keys()].filter((name) => !samples[name])).toEqual([]);
  const lacking = Object.keys(samples).filter((name) => !found.has(name));
  expect(lacking.filter((name) => !NOT_EVERYWHERE.test(name))).toEqual([]);
});

describe.each(Object.entries(samples))('%s', (name, [first, second, { equal, same, refused = [], inArray } = {}]) => {
  const type = `v_${name}`;
  const values = first === undefined ? [] : [first, second];
  const likeFirst = equal ?? same ?? first;
  const isList = (column) => column.endsWith('s');
  /** An array of boxes has a semicolon between its elements, so it stays text. */
  const listOf = (value) => (name === 'box' ? `{${value};NULL}` : [inArray?.[values.indexOf(value)] ?? value, null]);
  const as = (column, value) => (isList(column) ? listOf(value) : value);
  const rowOf = (columns, value) => Object.fromEntries(columns.map((column) => [column, as(column, value)]));

  const testHere = testIf(serverTypes.some(([each]) => each === name));
  const testType = (title, run) => testHere(title, () => run(found.get(name)));

  testType('is stored exactly, or refused with a pointer', async ({ columns }) => {
    let row = await must('ok', 'create', type, { id: 1 });
    const save = async (outcomes, data) => {
      const reply = await must(outcomes, 'update', `${type}/1`, data, row.version);
      if (reply.outcome === 'ok') row = reply;
      return reply;
    };
    for (const value of values.toReversed())
      expect((await save('ok', rowOf(columns, value))).data).toMatchObject(rowOf(columns, value));
    const { version } = row;
    await save('ok', row.data);
    if (same !== undefined) await save('ok', rowOf(columns, same));
    expect(row.version).toBe(version);

    for (const column of columns) {
      for (const value of [...refused, ...(column === 'plain' ? GARBAGE : GARBAGE.slice(0, 1))]) {
        const mustFail = refused.includes(value) || values.length === 0;
        const reply = await save(mustFail ? 422 : ['ok', 422], { [column]: as(column, value) });
        if (reply.outcome === 422) expect(reply).toMatchObject({ errors: [{ pointer: `/data/${column}` }] });
        else if (column === 'plain' && value !== '') expect(String(reply.data.plain).trimEnd()).toBe(value);
      }
    }
    await database.query(`DELETE FROM ${type}`);
    const created = await must(['ok', 422], 'create', type, { id: 9, domain: GARBAGE[0] });
    if (created.outcome === 422) expect(created).toMatchObject({ errors: [{ pointer: '/data/domain' }] });
  });

  testType(
    'is filtered and sorted as the database does it, or refused by name',
    async ({ columns, compared, keyed }) => {
      await database.query(`DELETE FROM ${type}; INSERT INTO ${type} (id) VALUES (3)`);
      for (const [at, value] of values.entries())
        await must('ok', 'create', type, { id: at + 1, ...rowOf(columns, value) });
      if (keyed) await must(409, 'create', type, { id: 4, domain: likeFirst });

      for (const column of columns) {
        const where = (test) => ({ filter: { [column]: test } });
        expect(await listed(type, where({ null: false }))).toEqual(values.map((_, at) => at + 1));
        expect(await listed(type, where({ null: true }))).toEqual([3]);
        if (!compared || isList(column)) {
          for (const query of [where({ eq: '1' }), { sort: [column] }])
            expect((await must(400, 'list', type, query)).message).toMatch(
              new RegExp(`${column} has the type .* cannot be compared`),
            );
          continue;
        }
        await must(['ok', 400], 'list', type, where({ eq: GARBAGE[0] }));
        if (values.length === 0) continue;
        const [low, high] = (await database.query(`SELECT id FROM ${type} WHERE id < 3 ORDER BY "${column}"`)).flat();
        expect(await listed(type, { sort: [column], limit: 1 })).toEqual([low, high, 3]);
        expect(await listed(type, where({ lt: values[high - 1] }))).toEqual([low]);
        expect(await listed(type, where({ eq: likeFirst }))).toEqual([1]);
        expect(await listed(type, where({ ne: likeFirst }))).toEqual([2, 3]);
      }
    },
  );

  testType('names and links rows as the database does, or is refused as a key', async ({ columns, keyed }) => {
    const table = await catalogue.describe(catalogue.tables.find((each) => each.name === type));
    for (const column of columns.filter((each) => values.length > 0 && (!keyed || isList(each)))) {
      const source = sourceOfConfig({ entities: { rows: { table: type, key: [column] } } });
      await expect(buildModel(source, { ...catalogue, describe: async () => table })).rejects.toThrow(
        /the key cannot compare/,
      );
    }
    if (!keyed) return;
    const root = `k_${name}`;
    const { path } = await must('ok', 'create', root, {
      code: first,
      n: 1,
      parts: [{ code: first }, { code: second }],
    });
    await must('ok', 'create', root, { code: second, n: 2 });
    await must(409, 'create', root, { code: likeFirst });
    if (equal) await database.query(`UPDATE c_${name} SET parent = '${equal}'`);

    const read = await must('ok', 'read', `${root}/${encodeURIComponent(likeFirst)}`);
    expect([read.path, read.data.parts.length]).toEqual([path, 2]);
    const [holder, rival] = await Promise.all(['a', 'b'].map((user) => api.service.openSession({ user })));
    const lock = await must('ok', 'lock', holder.token, { paths: [`${root}/${encodeURIComponent(likeFirst)}`] });
    await must(423, 'lock', rival.token, { paths: [`${path}/parts/${encodeURIComponent(second)}`] });
    await must('ok', 'unlock', holder.token, lock.id);
    const parts = [
      { code: likeFirst, n: 1 },
      { code: second, n: 2 },
    ];
    const saved = await must('ok', 'update', path, { code: likeFirst, parts }, read.version);
    expect(saved.data.parts.find(({ n }) => n === 1).code).toEqual(first);
    expect((await must('ok', 'read', `${path}/parts/${encodeURIComponent(likeFirst)}`)).data.n).toBe(1);
    expect((await listed(root, { limit: 1 }, 'n')).sort()).toEqual([1, 2]);

    await must(404, 'read', `${root}/${encodeURIComponent(GARBAGE[0])}`);
    const odd = await must(['ok', 422], 'update', path, { parts: [...parts, { code: GARBAGE[0] }] }, saved.version);
    if (odd.outcome === 422) expect(odd).toMatchObject({ errors: [{ pointer: '/data/parts/2/code' }] });
    await must('ok', 'delete', path, odd.version ?? saved.version);
    expect(await database.query(`SELECT n FROM c_${name}`)).toEqual([]);
  });
});
