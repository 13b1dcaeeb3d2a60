import { readFileSync } from 'node:fs';
import Ajv from 'ajv';
import { parse } from 'yaml';
import { buildModel } from '../../dist/model/build/build-model.js';
import { readConfig } from '../../dist/model/file/config.js';
import { describeModel } from '../../dist/model/describe-model.js';
import { readModelFile } from '../../dist/model/file/model-file.js';
import { modelSchema } from '../../scripts/model-schema.js';
import { catalogue } from '../support/catalogue.js';
import { useCli } from '../support/cli.js';

const cli = useCli();
const load = async (content) => describeModel(await buildModel(await readModelFile(cli.file(content)), catalogue));

const yaml = `entities:
  invoices:
    table: sales.Invoices
    hidden: [Internal Note]
    readOnly: [Größe, '2024']
    unique: [[Number]]
    children:
      lines:
        table: { schema: sales, name: "Invoice ]Lines" }
`;
const table = (name) => yaml.replace('sales.Invoices', name);

test.each([
  ['JSON with tabs', JSON.stringify({ $schema: 'x', ...parse(yaml) }, undefined, '\t')],
  ['a byte-order mark and CRLF', `\ufeff${yaml.replaceAll('\n', '\r\n')}`],
  ['UTF-16LE', Buffer.from(`\ufeff${yaml}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${yaml}`, 'utf16le').swap16()],
  ['UTF-16 without a mark', Buffer.from(yaml, 'utf16le')],
  ['text pasted from a page', `\`\`\`yaml\n${yaml.replaceAll(': ', ':\u00a0').replaceAll('  ', '\u00a0 ')}\`\`\`\n`],
  ['JSON with a comment line', `// the model\n${JSON.stringify(parse(yaml))}`],
  ['decomposed accents', yaml.normalize('NFD')],
  ['a legacy code page in a comment', Buffer.concat([Buffer.from('# für\n', 'latin1'), Buffer.from(yaml)])],
  [
    'brackets',
    table('[sales].[Invoices] # copied')
      .replace('[Internal Note]', '[[Internal Note]]')
      .replace(/\{ schema.*/, '[Invoice ]]Lines]'),
  ],
  ['brackets on one part', table('sales.[Invoices]')],
  ['quotes', table('"sales"."Invoices"')],
  ['quotes inside a string', table(`'"sales"."Invoices"'`)],
  ['another letter case', table('SALES.invoices').replace('Number', 'NUMBER')],
  ['full-width letters', yaml.replace('Number', 'Ｎｕｍｂｅｒ')],
  ['spaces around a name', yaml.replace('Number', '" Number "')],
  [
    'single values without a list',
    yaml.replace('[Internal Note]', 'Internal Note').replace('[[Number]]', '[Number]').replace("'2024'", '2024'),
  ],
])('%s gives the same model', async (_form, content) => {
  const model = await load(content);
  expect(model).toEqual(await load(yaml));
  expect(model.entities.invoices.columns.filter((column) => column.readOnly)).toHaveLength(2);
});

test.each([
  [table('sales.Invoice'), /:3: .*Did you mean "sales.Invoices"/],
  [table('Invoices'), /:3: .*sales.Invoices or archive.Invoices/],
  [yaml.replace('Number', 'xyq'), /:6: .* has no column "xyq"\.$/],
  [yaml.replace('readOnly', 'readonly'), /:5: .*Did you mean "readOnly"/],
  [yaml.replace('[[Number]]', '\n      - [Numbr]'), /:7: .*Did you mean "Number"/],
  [yaml.replace('[[Number]]', '[Number, Größe]'), /:6: write \[\[Number, Größe\]\]/],
  [yaml.replace('Internal Note', 'InvoiceID'), /:4: .*part of the key/],
  [yaml.replace('lines:', 'Number:'), /:8: .*has a column "Number"/],
  [yaml.replace('lines:', 'a/b:'), /:8: .*cannot be part of a path/],
  [yaml.replace(/\{ schema.*/, 'Codes'), /:8: there is no foreign key/],
  [yaml.replace(/\{ schema.*/, 'sales.Invoices'), /:9: .*one place in the model/],
  [`${yaml}        one: perhaps`, /:10: expected true or false/],
  [yaml.replace('table: sales', 'tabel: sales'), /:3: "tabel" is not a setting here. Did you mean "table"/],
  [yaml.replace('schema:', 'shema:'), /:9: .*Did you mean "schema"/],
  [table(''), /:3: expected a name for "table"/],
  [yaml.replace('Internal Note', '{}'), /:4: expected a name for "hidden"/],
  [yaml.replace('[[Number]]', '[[]]'), /:6: a unique rule needs at least one column/],
  [yaml.replace('hidden', 'parentForeignKey'), /:4: "parentForeignKey" is not a setting here/],
  [`${yaml}    maintained: { Number: updated_at }`, /:10: expected one of counter, .*Did you mean "updatedAt"/],
  [`${yaml}    maintained: [Number]`, /:10: expected a map of names/],
  [`${yaml}    where: { Number: [1, 2] }`, /:10: expected one value, or null/],
  [`${yaml}    where: { __proto__: 1 }`, /:10: a column called "__proto__"/],
  [`${yaml}    softDelete: [a, b]`, /:10: expected a name for "softDelete"/],
  [`${yaml}  invoices: {}`, /:10: .*unique/],
  ['entities:\n  codes:\n    table: Codes\n    readOnly: [CODE]', /:4: .*Code or code/],
  ['entities:\n\tcodes: {}', /:2: .*Tabs/],
  [Buffer.from(yaml, 'latin1'), /:5: .*Save the file as UTF-8/],
  ['', /:1: expected a map/],
  ['entities: &self\n  a:\n    table: t\n    children: *self', /at most 24 levels|aliases/],
  [
    `a: &a [x, x]\n${[...'bcdefghijk'].map((name, at) => `${name}: &${name} [${Array(9).fill(`*${'abcdefghijk'[at]}`)}]`).join('\n')}`,
    /aliases/,
  ],
  ['['.repeat(50_000), /model\.yaml/],
])('mistake %# is named with its file and line', async (content, message) => {
  await expect(load(content)).rejects.toMatchObject({ name: 'SetupError', message: expect.stringMatching(message) });
});

const entitiesOf = async (content) => readConfig(await readModelFile(cli.file(content))).entities;

test('in a where, only an unquoted null is null', async () => {
  const { a, b, where } = await entitiesOf(`entities:
  a:
    table: null
    where: &fixed { a: null, b: Null, c: ~, d: NULL, e: , f: "null", g: '', h: 1.50, null: true }
  b: { table: t, where: { <<: [*fixed, { i: null }] } }
  where: { table: null }`);
  const fixed = { a: null, b: null, c: null, d: null, e: null, f: 'null', g: '', h: '1.50', null: 'true' };
  expect([a, b.where, where]).toEqual([{ table: 'null', where: fixed }, { ...fixed, i: null }, { table: 'null' }]);
  const json = { a: { table: 't', children: { b: { table: 'u', where: { x: null, y: 'null' } } } } };
  expect(await entitiesOf(JSON.stringify({ entities: json }))).toEqual(json);
});

const schemaFile = JSON.parse(readFileSync(new URL('../../model.schema.json', import.meta.url)));

test('model.schema.json is what `node scripts/model-schema.js` writes, and describes every setting', () => {
  expect(schemaFile).toEqual(modelSchema());
  const child = schemaFile.definitions.children.additionalProperties;
  expect(Object.entries(child.properties).filter(([, setting]) => !setting.description)).toEqual([]);
});

test('the JSON Schema takes a right model and refuses wrong ones', () => {
  const valid = new Ajv({ strict: false }).compile(schemaFile);
  expect(valid(parse(`${yaml}        one: true\n        foreignKey: [InvoiceID]`))).toBe(true);
  for (const wrong of [
    yaml.replace('readOnly', 'readonly'),
    yaml.replace('lines:', 'a/b:'),
    yaml.replace('hidden', 'foreignKey'),
    'entities: {}',
  ]) {
    expect(valid(parse(wrong))).toBe(false);
  }
});
