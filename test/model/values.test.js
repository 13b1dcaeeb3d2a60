import fc from 'fast-check';
import { parseJson, stringifyJson } from '../../dist/index.js';
import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { babelfish, either, engine, useDatabase } from '../support/database.js';
import { useService, withService } from '../support/service.js';
import { mssqlCases, postgresCases, postgresTypes } from './value-cases.js';

const cases = Object.entries(either(postgresCases, mssqlCases(babelfish ? 6 : 7)));
const columns = cases.map(([name, { type }]) => `"${name}" ${type} NULL`).join(', ');
const model = { entities: { sheets: { table: 'sheets', children: { rows: { table: 'cells' } } } } };

const database = useDatabase(`
  ${either(postgresTypes, 'CREATE TYPE code FROM nvarchar(5);\nGO')}
  CREATE TABLE sheets (id int NOT NULL PRIMARY KEY);
  CREATE TABLE cells (id int NOT NULL PRIMARY KEY, sheet int NOT NULL REFERENCES sheets (id), ${columns});
  INSERT INTO sheets VALUES (1);`);

// Settings that change how the server prints values must not show.
beforeAll(async () => {
  if (engine !== 'postgres') return;
  for (const setting of [
    `timezone = 'Asia/Kathmandu'`,
    `datestyle = 'German'`,
    'extra_float_digits = -3',
    `bytea_output = 'escape'`,
  ]) {
    await database.query(`ALTER DATABASE ${database.name} SET ${setting}`);
  }
});
const api = useService(database, { model });
const cli = useCli();

const exactly = async (reply) => {
  await expectStatus(200, reply);
  return parseJson((await reply).text);
};

/** Writes one value a row, through both the statement for one row and that for many. */
async function store(service, name, values) {
  const rows = values.map((value, id) => ({ id, [name]: value }));
  await expectStatus(200, service.change('sheets/1', { rows: [] }));
  const inserted = await exactly(service.change('sheets/1', { rows }));
  await expectStatus(200, service.change('sheets/1', { rows: rows.map(({ id }) => ({ id, [name]: null })) }));
  for (const row of rows) await expectStatus(200, service.change(`sheets/1/rows/${row.id}`, row));
  const updated = await exactly(service.get('/v1/entities/sheets/1'));
  expect(updated.version).toBe(inserted.version);
  expect((await exactly(service.put('sheets/1', updated.data, updated.version))).version).toBe(updated.version);
  return updated.data.rows.map((row) => row[name]);
}

describe.each(cases)('%s', (name, { type, same = [], read = [], refused = [], any }) => {
  test(`${type} keeps what fits and refuses what does not`, async () => {
    const pairs = [...same.map((value) => [value, value]), ...read, [null, null]];
    expect(
      stringifyJson(
        await store(
          api,
          name,
          pairs.map(([sent]) => sent),
        ),
      ),
    ).toBe(stringifyJson(pairs.map(([, stored]) => stored)));
    for (const value of refused) {
      const { errors } = await expectStatus(
        422,
        api.change('sheets/1', { rows: [{ id: 90 }, { id: 91, [name]: value }, { id: 92 }] }),
      );
      expect([value, errors.map((error) => error.pointer)]).toEqual([value, [`/data/rows/1/${name}`]]);
    }
  });

  if (any) {
    test('save then read equals what was sent', async () => {
      const rows = fc.sample(any, { seed: 7, numRuns: 150 }).map((value, id) => ({ id: id + 100, [name]: value }));
      await expectStatus(200, api.change('sheets/1', { rows }));
      const { data } = await exactly(api.get('/v1/entities/sheets/1'));
      expect(data.rows.map((row) => stringifyJson(row[name]))).toEqual(rows.map((row) => stringifyJson(row[name])));
    });
  }
});

test('an ambiguous spelling is refused with the form to use', async () => {
  const { errors } = await expectStatus(
    422,
    api.change('sheets/1', { rows: [{ id: 1, day: '03/04/2024', wide: '1,234' }] }),
  );
  expect(errors.map((error) => error.detail)).toEqual([
    expect.stringContaining('"2024-04-03"'),
    expect.stringContaining('"1234.56"'),
  ]);
});

test.each(['Pacific/Kiritimati', 'America/St_Johns'])(
  'times do not depend on the zone of the process: %s',
  async (TZ) => {
    const service = await cli.serve(['--database-url', database.url, '--config', cli.file(JSON.stringify(model))], {
      env: { TZ },
    });
    for (const [name, { same }] of cases.filter(([column]) => ['day', 'local', 'instant'].includes(column))) {
      expect(await store(service, name, same)).toEqual(same);
    }
  },
);

test('the model describes each column', async () => {
  const { entities } = await expectStatus(200, api.get('/v1/entities'));
  const kinds = Object.fromEntries(entities.sheets.children.rows.columns.map((column) => [column.name, column.kind]));
  expect(kinds).toMatchObject({
    whole: 'integer',
    big: 'bigint',
    cash: 'decimal',
    local: 'datetime',
    raw: 'binary',
    markup: 'other',
  });
});

const onlyOn = (wanted) => (wanted ? test : test.skip);

onlyOn(engine === 'postgres')("a default sees the server's own time zone", async () => {
  await database.query(
    `CREATE TABLE stamps (id int PRIMARY KEY, at timestamp DEFAULT '2020-01-01T00:00:00Z'::timestamptz)`,
  );
  await withService(database, { model: { entities: { stamps: { table: 'stamps' } } } }, async (own) => {
    expect((await expectStatus(201, own.create('stamps', { id: 1 }))).data.at).toBe('2020-01-01T05:45:00');
  });
});

onlyOn(engine === 'mssql')(
  'a rowversion and a type that text cannot carry are read, and may be sent back',
  async () => {
    await database.query(`${babelfish ? `EXEC sp_babelfish_configure 'escape_hatch_rowversion', 'ignore'\nGO\n` : ''}
    CREATE TABLE stamps (id binary(2) NOT NULL PRIMARY KEY, n int NULL, stamp rowversion, variant sql_variant NULL);
    INSERT INTO stamps (id, variant) VALUES (0x00FF, CAST(5 AS int));`);
    await withService(database, { model: { entities: { stamps: { table: 'stamps' } } } }, async (own) => {
      const before = await own.data('stamps/AP8%3D');
      const { data } = await expectStatus(200, own.change('stamps/AP8%3D', { ...before, n: 1 }));
      expect(data).toMatchObject({ id: 'AP8=', n: 1, variant: '5' });
      expect(data.stamp).not.toBe(before.stamp);
      await expectStatus(422, own.change('stamps/AP8%3D', { stamp: before.stamp }));
      await expectStatus(201, own.create('stamps', { id: 'AAE=' }));
    });
  },
);

onlyOn(engine === 'mssql' && !babelfish)('malformed XML is refused before it can end the transaction', async () => {
  const { errors } = await expectStatus(422, api.change('sheets/1', { rows: [{ id: 1, markup: '<a>' }] }));
  expect(errors[0].pointer).toBe('/data/rows/0/markup');
});
