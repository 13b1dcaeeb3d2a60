import { ok } from 'node:assert';
import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { parse } from 'yaml';
import { SetupError } from '../../dist/api/setup-error.js';
import { buildModel } from '../../dist/model/build/build-model.js';
import { readConfig, sourceOfConfig } from '../../dist/model/file/config.js';
import { readModelFile } from '../../dist/model/file/model-file.js';
import { catalogue } from '../support/catalogue.js';
import { useCli } from '../support/cli.js';
import { damaged, runs } from '../support/fuzz.js';

const cli = useCli();
const timeoutMs = 120_000 + runs.numRuns * 100;

const yaml = `entities:
  invoices: &all
    table: sales.Invoices
    hidden: [Internal Note]
    readOnly: [Größe]
    unique: [[Number]]
    maintained: { '2024': updatedAt }
    children:
      lines:
        table: { schema: sales, name: "Invoice ]Lines" }
        foreignKey: [InvoiceID]
        where: { Price: 1.5 }
        one: false
  codes: { table: [dbo].[Codes], key: [Code] }
`;
const config = parse(yaml.replace('[dbo].[Codes]', 'Codes'));
const SETTINGS =
  'entities table schema name children hidden readOnly unique one key foreignKey parentForeignKey where softDelete maintained';
const NAMES = [
  ...SETTINGS.split(' '),
  '__proto__',
  'constructor',
  'toString',
  'InvoiceID',
  'Price',
  '2024',
  'Codes',
  'counter',
  '',
];

/** Loads a model as start-up does. A mistake must say where it is. */
async function requireReadOrRefused(load, place) {
  try {
    await buildModel(await load(), catalogue);
  } catch (error) {
    ok(error instanceof SetupError && error.message.startsWith(place), error.stack);
  }
}

test('the model that the others start from is valid', async () => {
  expect([...(await buildModel(await readModelFile(cli.file(yaml)), catalogue)).keys()]).toEqual(['invoices', 'codes']);
  expect(Object.keys(readConfig(sourceOfConfig(config)).entities)).toEqual(['invoices', 'codes']);
});

test(
  'a damaged model file is read, or refused with its name',
  async () => {
    const file = cli.file('');
    const marks = [
      ...'[]{}:,"\'#&*!|>?-%@`\n\t \0\u00a0\ufeff',
      '*all',
      '\n    <<: *all\n',
      '!!binary ',
      '!!set ',
      '\n---\n',
      '~',
    ];
    const texts = damaged(fc.constantFrom(yaml, JSON.stringify(config, undefined, 1)), [...marks, ...NAMES]);
    const property = fc.asyncProperty(texts, fc.constantFrom('utf8', 'utf8', 'utf16le', 'latin1'), (text, encoding) => {
      writeFileSync(file, text, encoding);
      return requireReadOrRefused(() => readModelFile(file), file);
    });
    await fc.assert(property, runs);
  },
  timeoutMs,
);

test(
  'a model with any value in any place is read, or refused with the place',
  async () => {
    const name = fc.constantFrom(...NAMES);
    const anything = fc.anything({
      key: name,
      maxDepth: 2,
      maxKeys: 2,
      withBigInt: true,
      withMap: true,
      withDate: true,
      withNullPrototype: true,
    });
    const edits = fc.array(
      fc.tuple(
        fc.noBias(fc.nat()),
        fc.option(name, { freq: 2 }),
        fc.oneof(name, fc.array(name, { maxLength: 2 }), anything),
      ),
      { minLength: 1, maxLength: 2 },
    );
    const places = (holder) =>
      typeof holder === 'object' && holder !== null
        ? Object.entries(holder).flatMap(([key, value]) => [[holder, key], ...places(value)])
        : [];
    const property = fc.asyncProperty(edits, (list) => {
      const model = JSON.parse(JSON.stringify(config));
      const all = places(model);
      for (const [index, newKey, value] of list) {
        const [holder, key] = all[index % all.length];
        Object.defineProperty(holder, newKey ?? key, { value, enumerable: true, configurable: true, writable: true });
      }
      return requireReadOrRefused(() => sourceOfConfig(model), 'model');
    });
    await fc.assert(property, runs);
  },
  timeoutMs,
);
