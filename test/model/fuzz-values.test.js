import { deepStrictEqual, ok } from 'node:assert';
import fc from 'fast-check';
import { parseJson, stringifyJson } from '../../dist/api/exact-json.js';
import { describeType as sqlServerType } from '../../dist/dialects/mssql/column-types.js';
import { codecOf } from '../../dist/dialects/postgres/codecs.js';
import { Misfit, storedAlike } from '../../dist/model/values/codec.js';
import { anyText, attempt, damaged, jsonText, numberText, runs } from '../support/fuzz.js';

function postgres(name, { modifier = -1, array = false } = {}) {
  const base = { schema: 'pg_catalog', name, kind: 'base', modifier, parts: [], labels: null, delimiter: ',' };
  const type = name === 'numrange' ? { ...base, kind: 'range', parts: [{ ...base, name: 'numeric' }] } : base;
  return codecOf(array ? { ...base, kind: 'array', parts: [type] } : type, { deterministic: true, moneyScale: 2 });
}
const sqlServer = (name) => sqlServerType('c', { name, maxLength: 8, precision: 10, scale: 3, collation: null }).codec;
const numeric = (precision, scale) => postgres('numeric', { modifier: ((precision << 16) | (scale & 0x7ff)) + 4 });

const POSTGRES =
  'int2 int8 numeric money float4 float8 bool text uuid bytea jsonb date time timetz timestamp timestamptz interval numrange';
const SQL_SERVER =
  'bit tinyint bigint decimal smallmoney real float uniqueidentifier date time datetime2 datetimeoffset datetime smalldatetime nchar binary xml json';
const codecs = [
  ...POSTGRES.split(' ').flatMap((name) => [
    [name, postgres(name)],
    [`${name}[]`, postgres(name, { array: true })],
  ]),
  ['numeric(6, 2)', numeric(6, 2)],
  ['numeric(3, -2)', numeric(3, -2)],
  ['numeric(2, 5)', numeric(2, 5)],
  ...SQL_SERVER.split(' ').map((name) => [`T-SQL ${name}`, sqlServer(name)]),
];

const moments = fc
  .tuple(
    fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31T23:59:59.999Z'), noInvalidDate: true }),
    fc.constantFrom([0, 10], [0, 16], [0, 19], [0, 23], [11, 16], [11, 23]),
    fc.constantFrom('', '', 'Z', '+00', '-14:00', '+05:45', '+0100', ' BC'),
  )
  .map(([date, [from, to], zone]) => date.toISOString().slice(from, to) + zone);
const spellings = {
  integer: fc.oneof(numberText, fc.nat(300).map(String)),
  boolean: fc.constantFrom('true', 'false', 't', 'f'),
  uuid: fc.uuid(),
  binary: fc.oneof(fc.base64String(), fc.constant('\\x01ff')),
  duration: fc.constantFrom('P1Y2M3DT4H5M6.5S', 'PT-1S', 'infinity'),
  json: jsonText,
  other: fc.oneof(
    anyText,
    fc.tuple(numberText, numberText).map((bounds) => `[${bounds})`),
  ),
  ...Object.fromEntries(['bigint', 'decimal', 'float'].map((kind) => [kind, numberText])),
  ...Object.fromEntries(['date', 'time', 'datetime', 'datetimeoffset'].map((kind) => [kind, moments])),
};
const textsFor = ({ kind }) =>
  damaged(spellings[kind] ?? anyText, [...'0159.,-+eE:TZ "\\{}\0\ud800٣', '24', '60', 'NaN']);
const quoted = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;

function valuesFor(name, codec) {
  const texts = textsFor(codec.kind === 'array' ? postgres(name.slice(0, -2)) : codec);
  const scalars = fc.oneof({ arbitrary: texts, weight: 4 }, numberText.map(parseJson), jsonText.map(parseJson));
  if (codec.kind !== 'array') return scalars;
  const lists = fc.array(fc.option(scalars), { maxLength: 2 });
  const spelled = fc.array(texts, { maxLength: 2 }).map((items) => `[0:1]={${items.map(quoted)}}`);
  return fc.oneof(lists, fc.array(lists, { maxLength: 2 }), damaged(spelled, [...'{},"\\ ', 'NULL']), scalars);
}

/** A decimal's value as digits and a power of ten, by other means than the codec's. */
function exactly(text) {
  const [mantissa, exponent = 0] = text.toLowerCase().split('e');
  const [whole, fraction = ''] = mantissa.split('.');
  let [digits, power] = [BigInt(whole.replace(/^[+-]?/, '$&0') + fraction), Number(exponent) - fraction.length];
  const zeros = /0*$/.exec(String(digits).slice(1))[0].length;
  return digits === 0n ? [0n, 0] : [digits / 10n ** BigInt(zeros), power + zeros];
}

/** Whether the encoded text means what was sent, for the kinds where that can be told without a database. */
function requireSameValue({ kind, expansion }, value, text) {
  if (kind === 'other' || kind === 'duration') deepStrictEqual(text, value);
  if (kind === 'text') ok(text === value || (expansion && text === value.replace(/ +$/, '')));
  if (/^(?:NaN|-?Infinity)$/i.test(text) || text.length > 5000) return;
  if (kind === 'integer' || kind === 'bigint' || kind === 'decimal')
    deepStrictEqual(exactly(text), exactly(String(value)));
  if (kind === 'float') deepStrictEqual(Math.fround(Number(text)), Math.fround(Number(String(value))));
  if (kind === 'datetimeoffset' && /^\d{4}-.{5}T.*(?:Z|[+-]\d\d:\d\d)$/.test(value) && !value.includes(' '))
    deepStrictEqual(Date.parse(text), Date.parse(value));
}

test.each(codecs)('%s keeps any value or refuses it, and says how far it grows', (name, codec) => {
  const property = fc.property(valuesFor(name, codec), (value) => {
    const growth = codec.expansion?.(value) ?? 0;
    const { value: text, error } = attempt(() => codec.encode(value));
    if (error) return ok(error instanceof Misfit, error.stack);
    requireSameValue(codec, value, text);
    const read = codec.decode(text);
    deepStrictEqual(codec.encode(read), text);
    // Fixed forms, such as a time's seconds, add a few characters to each value.
    ok(stringifyJson(read).length <= 4 * stringifyJson(value).length + growth + 30);
  });
  fc.assert(property, { ...runs, numRuns: Math.ceil(runs.numRuns / 3) });
});

test.each([
  ['bool', '[0:1]={true, f }', '[0:1]={"t","f"}'],
  ['text', '[0:2]={a b,"NULL",null}', '[0:2]={"a b","NULL",NULL}'],
  ['timestamptz', '[0:0]={"2024-01-01 00:30:00+01"}', '[0:0]={"2023-12-31T23:30:00Z"}'],
  ['bool', '[0:0]={maybe}'],
  ['int4', '[0:0]={0x10}'],
  ['float4', '[0:0]={0.123456789012}'],
  ['bytea', '[0:0]={abc}'],
  ['timestamptz', '[0:0]={"2024-02-30 12:00:00+01"}'],
  ['text', '[0:1]={a,,b}'],
  ['text', '[0:0]={a}b'],
])('an array of %s spelled %s is not altered', (name, spelled, encoded = undefined) => {
  const { value, error } = attempt(() => postgres(name, { array: true }).encode(spelled));
  expect([value, error instanceof Misfit]).toEqual([encoded, encoded === undefined]);
});

test("SQL Server's json takes objects and arrays, and only if the server keeps their numbers", () => {
  const codec = sqlServer('json');
  expect(codec.encode({ a: [1] })).toBe('{"a":[1]}');
  for (const scalar of ['text', 5, true]) expect(() => codec.encode(scalar)).toThrow('a JSON object or array');
  expect(storedAlike(codec, '{"b":100.0000,"a":"\\/"}', '{"a":"/","b":1e2}')).toBe(true);
  expect(storedAlike(codec, '[0.1234567890]', '[0.123456789012]')).toBe(false);
  expect(storedAlike(codec, null, '[1]')).toBe(false);
});
