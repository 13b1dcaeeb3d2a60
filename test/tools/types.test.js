import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ExactNumber } from 'entity-lock';
import { sampleModel } from '../../dist/sample/sample.js';
import { mssqlCases, postgresCases, postgresTypes } from '../model/value-cases.js';
import { useCli } from '../support/cli.js';
import { babelfish, either, sampleSql, types, useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';
import { typeErrors, withoutTypes } from '../support/typescript.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const read = (file) => readFileSync(root + file, 'utf8');
const node = async (...args) => (await promisify(execFile)(process.execPath, args, { cwd: root })).stdout;

const cases = Object.entries(either(postgresCases, mssqlCases(babelfish ? 6 : 7)));
const database = useDatabase(`
  ${either(postgresTypes, 'CREATE TYPE code FROM nvarchar(5);\nGO')}
  ${sampleSql}
  ${either('', 'GO')}
  CREATE TABLE cells (id int NOT NULL PRIMARY KEY, ${cases.map(([name, { type }]) => `"${name}" ${type} NULL`).join()});
  CREATE TABLE addresses (id ${types.id} PRIMARY KEY, city varchar(20) NOT NULL);
  CREATE TABLE notes (id ${types.id} PRIMARY KEY, address_id int NOT NULL REFERENCES addresses (id), body varchar(20) NOT NULL);
  CREATE TABLE orders (
    id ${types.id} PRIMARY KEY, address_id int NOT NULL UNIQUE REFERENCES addresses (id),
    kind varchar(9) NOT NULL, revision int NOT NULL, code varchar(9) NULL, secret int NULL);
  CREATE TABLE "odd */ table" (
    id int NOT NULL PRIMARY KEY, "a ""b"" \\ */ \${c}" int NULL, "constructor" int NULL, "line\nbreak" int NULL, "__proto__" int NULL);
  CREATE TABLE memos (id ${types.id} PRIMARY KEY, tenant int NOT NULL, body varchar(9) NULL);
  CREATE TABLE bare (id ${types.id} PRIMARY KEY);
  CREATE TABLE shelves (room varchar(9) NOT NULL, place int NOT NULL, PRIMARY KEY (room, place));`);

const entities = {
  ...sampleModel.entities,
  cells: { table: 'cells' },
  orders: {
    table: 'orders',
    hidden: ['secret'],
    where: { kind: 'order' },
    maintained: { revision: 'counter' },
    children: {
      address: { table: 'addresses', parentForeignKey: ['address_id'], children: { notes: { table: 'notes' } } },
    },
  },
  memos: { table: 'memos', scope: { tenant: 'claims.tid' } },
  '2nd-größe': { table: { name: 'odd */ table' } },
  // The types of these two would get names that are taken.
  model: { table: 'bare' },
  new_invoices: { table: 'shelves' },
};
const model = { entities, resources: ['month-end'] };
const api = useService(database, { model });
const cli = useCli();

function asSource(value) {
  if (value instanceof ExactNumber) return `new ExactNumber('${value.text}')`;
  if (Array.isArray(value)) return `[${value.map(asSource).join()}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  return `{${Object.entries(value).map(([name, each]) => `${JSON.stringify(name)}: ${asSource(each)}`)}}`;
}

/** A program that gives the printed types each value that a column takes and returns, and one that it refuses. */
async function valuesProgram() {
  const lines = [
    "import { ExactNumber } from 'entity-lock/client';",
    "import type { Cells, CellsChange, NewCells } from './model.js';",
    "({ big: 1, wide: new ExactNumber('1.10') }) satisfies CellsChange;",
  ];
  let id = 0;
  for (const [name, { same = [], read = [] }] of cases) {
    for (const value of [...same, ...read.map(([, stored]) => stored)]) {
      const sent = { id: id++, [name]: value };
      const { data } = await api.service.create('cells', sent);
      lines.push(`(${asSource(sent)}) satisfies NewCells;`, `(${asSource(data)}) satisfies Cells & CellsChange;`);
    }
  }
  const wrong = {
    whole: 'text',
    big: true,
    flag: 1,
    day: 20240101,
    ...either({ mood: 'Sad', list: [1], single: 'x' }, { single: 'NaN' }),
  };
  for (const [name, value] of Object.entries(wrong))
    lines.push('// @ts-expect-error', `(${asSource({ [name]: value })}) satisfies CellsChange;`);
  return lines.join('\n');
}

test('programs compile as they should: with the printed types, without them, and with a generated client', async () => {
  const printed = await cli.run(['types', '--database-url', database.url, '--config', cli.file(JSON.stringify(model))]);
  expect(printed).toMatchObject({ code: 0, stderr: '' });
  const sources = {
    'test/types/model.ts': printed.stdout,
    'test/types/values.ts': await valuesProgram(),
    'test/types/openapi.ts': await node('node_modules/openapi-typescript/bin/cli.js', 'openapi.yaml'),
  };
  for (const name of ['typed', 'untyped', 'generated-client'])
    sources[`test/types/${name}.ts`] = read(`test/types/${name}.ts`);
  const strictest = { noUncheckedIndexedAccess: true, noUnusedLocals: true, verbatimModuleSyntax: true };
  expect(typeErrors(sources, strictest)).toBe('');
});

test('a client generated from openapi.yaml writes data, and reaches children and keys of several columns', async () => {
  const program = withoutTypes(read('test/types/generated-client.ts'));
  const { invoice, order, shelf } = JSON.parse(await node('--input-type=module', '--eval', program, api.url));
  expect(await api.data(invoice)).toMatchObject({ note: 'saved', positions: [{ description: 'kept', quantity: 5 }] });
  expect((await api.data(order)).address).toMatchObject({ city: 'changed', notes: [{ body: 'changed' }] });
  expect(shelf).toEqual({ room: 'a/b,c', place: 2 });
});

test('a mistake in the model prints no types', async () => {
  const config = cli.file('entities: { invoices: { table: invoics } }');
  expect(await cli.run(['types', '--database-url', database.url, '--config', config])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('invoics'),
  });
});
