import fc from 'fast-check';
import { ExactNumber } from '../../dist/index.js';

// Each column: its type, values that come back as sent, [sent, read] pairs, values that are refused, and a generator.

const exact = (digits) => new ExactNumber(digits);
const unicode = (maxLength) => fc.string({ unit: 'binary', maxLength }).filter((text) => !text.includes('\0'));
const bytes = fc.uint8Array({ maxLength: 30 }).map((array) => Buffer.from(array).toString('base64'));
const decimal = (limit, scale) =>
  fc.bigInt({ min: -limit, max: limit }).map((units) => {
    const digits = (units < 0n ? -units : units).toString().padStart(scale + 1, '0');
    return `${units < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  });
const moment = (places, zone = '') =>
  fc
    .tuple(
      fc.date({ min: new Date('0001-01-02Z'), max: new Date('9999-12-30Z'), noInvalidDate: true }),
      fc.nat(10 ** places - 1),
    )
    .map(
      ([date, fraction]) =>
        `${date.toISOString().slice(0, 19)}${`.${String(fraction).padStart(places, '0')}`.replace(/\.?0+$/, '')}${zone}`,
    );
const double = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((number) => Math.abs(number) > 1e-300);
const UUID = '123e4567-e89b-12d3-a456-426614174000';
const TEXTS = ['', ' padded ', 'Straße 😀 \u202eا \ufeff', 'line\r\nbreak\ttab', `'"\\{},NULL`];

const common = {
  whole: {
    type: 'int',
    same: [-2147483648, 2147483647],
    read: [
      ['12', 12],
      [exact('3.0'), 3],
    ],
    refused: [2147483648, 1.5, '1,234', '1.000', '', true],
    any: fc.integer(),
  },
  small: { type: 'smallint', same: [-32768], refused: [32768] },
  big: {
    type: 'bigint',
    same: ['-9223372036854775808', '9223372036854775807'],
    read: [[exact('9007199254740993'), '9007199254740993']],
    refused: ['9223372036854775808', '1e999999'],
    any: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String),
  },
  wide: {
    type: 'decimal(38, 10)',
    same: ['9999999999999999999999999999.9999999999', '-0.0000000001'],
    read: [
      [1.98, '1.9800000000'],
      [exact('1234567890123456789.1'), '1234567890123456789.1000000000'],
    ],
    refused: ['0.00000000001', '1e28', '1,5', '1 234', '$5', []],
    any: decimal(10n ** 38n - 1n, 10),
  },
  single: { type: 'real', same: [0.1, 3.4028235e38, 16777216], refused: [0.123456789, 16777217, 1e39, 1e-50] },
  day: {
    type: 'date',
    same: ['0001-01-01', '2024-02-29', '9999-12-31'],
    refused: ['03/04/2024', '2023-02-29', '2024-01-01T10:00:00', 'today', 20240101],
  },
};

export const postgresCases = {
  ...common,
  free: { type: 'numeric', same: ['1.500', 'NaN', '-Infinity', `${'9'.repeat(60)}.${'1'.repeat(60)}`] },
  cash: {
    type: 'money',
    same: ['19.99', '-92233720368547758.08'],
    refused: ['1.001', '92233720368547758.08'],
    any: decimal(2n ** 63n - 1n, 2),
  },
  double: {
    type: 'float8',
    same: [5e-324, 1.7976931348623157e308, 'NaN', exact('-0')],
    read: [[exact('0.10000000000000001'), 0.1]],
    refused: [exact('0.1000000000000000000001'), exact('1e400')],
    any: double,
  },
  flag: { type: 'boolean', same: [true, false], refused: [1, 'yes'] },
  words: { type: 'text', same: TEXTS, refused: ['\0', '\ud800', 5], any: unicode(50) },
  short: { type: 'varchar(3)', same: ['😀😀😀'], refused: ['abcd', 'abc '] },
  fixed: { type: 'char(3)', same: ['abc'], read: [['a', 'a  ']], refused: ['abcd'] },
  ident: { type: 'name', same: ['n'], refused: ['n'.repeat(64)] },
  guid: { type: 'uuid', read: [[UUID.toUpperCase(), UUID]], refused: ['123'] },
  raw: { type: 'bytea', same: ['', 'AP8='], refused: ['not base64!', 'AP8'], any: bytes },
  local: {
    type: 'timestamp',
    same: ['2021-01-01T00:00:00', '2024-03-31T02:30:00.000001', 'infinity', '0044-03-15 12:00:00 BC'],
    refused: ['2021-01-01T00:00:00Z', '2021-01-01T00:00:00.0000001', '2021-01-01T23:59:60', 'now'],
    any: moment(6),
  },
  coarse: { type: 'timestamp(0)', same: ['2021-01-01T00:00:01'], refused: ['2021-01-01T00:00:00.5'] },
  instant: {
    type: 'timestamptz',
    same: ['1800-01-01T00:00:00.123456Z', '-infinity', '12000-01-01 00:00:00+00'],
    read: [['2024-01-01T01:00:00.5+05:45', '2023-12-31T19:15:00.5Z']],
    refused: ['2024-01-01T00:00:00'],
    any: moment(6, 'Z'),
  },
  clock: {
    type: 'time',
    same: ['23:59:59.999999', '24:00:00'],
    read: [['07:05', '07:05:00']],
    refused: ['7:05 PM', '25:00', '07:05Z'],
  },
  zoned: { type: 'timetz', same: ['10:00:00.000001-03:30'], refused: ['10:00:00'] },
  span: { type: 'interval', same: ['P1Y2M3DT4H5M6.000007S', 'P-1DT2H'], refused: ['1 day', 'PT0.0000001S'] },
  years: { type: 'interval year', same: ['P2Y'], refused: ['P2Y1M'] },
  document: {
    type: 'jsonb',
    same: [{ a: [exact('12345678901234567890.123456789'), exact('1.10'), null], é: '😀' }, 'text', 7, false, []],
    refused: [{ a: '\0' }],
  },
  plain: {
    type: 'json',
    same: [{ z: 1, a: exact('1e400') }],
    any: fc.jsonValue().map((value) => JSON.parse(JSON.stringify(value))),
  },
  numbers: {
    type: 'int[]',
    same: [
      [],
      [
        [1, null],
        [3, 4],
      ],
      '[0:1]={"1","2"}'.replaceAll('"', ''),
    ],
    refused: [[[1], [2, 3]], [1.5], 1, [1, [2]]],
  },
  list: { type: 'text[]', same: [[...TEXTS, 'NULL', null]], any: fc.array(fc.option(unicode(8))) },
  prices: { type: 'numeric(5, 2)[]', same: [['1.50']], refused: [['1.505']] },
  instants: { type: 'timestamptz[]', same: [['1800-01-01T00:00:00.000001Z']] },
  blobs: { type: 'bytea[]', same: [['AP8=', '']] },
  purses: { type: 'money[]', same: [['1234.50']] },
  documents: { type: 'jsonb[]', same: [[{ a: 1 }, [1, 2], [3]]] },
  mood: { type: 'mood', same: ['so, so'], refused: ['Sad'] },
  moods: { type: 'mood[]', same: [['sad', 'so, so']] },
  share: { type: 'percent', same: ['99.5'], refused: ['100.5', '1.55'] },
  shares: { type: 'percent[]', same: [['1.5']], refused: [['101']] },
  markup: { type: 'xml', same: ['<a b="é">  <c/> </a>'], refused: ['<a>'] },
  address: { type: 'inet', same: ['10.0.0.0/8'], refused: ['nowhere'] },
  bits: { type: 'bit(3)', same: ['101'], refused: ['1010', '1'] },
  period: { type: 'int4range', same: ['[1,5)'] },
  pair: { type: 'pair', same: ['(1,"a b")'], refused: ['(x)'] },
  boxes: { type: 'box[]', same: ['{(1,1),(0,0);(2,2),(1,1)}'] },
  search: { type: 'tsquery', same: ["'a' & 'b'"], refused: ['a b &'] },
};

export const postgresTypes = `
  CREATE TYPE mood AS ENUM ('sad', 'so, so');
  CREATE DOMAIN tenths AS numeric(4, 1);
  CREATE DOMAIN percent AS tenths CHECK (VALUE <= 100);
  CREATE TYPE pair AS (a int, b text);`;

/** @param places Digits after the seconds: 7 on SQL Server. Babelfish keeps 6. */
export const mssqlCases = (places) => ({
  ...common,
  tiny: { type: 'tinyint', same: [0, 255], refused: [-1, 256] },
  cash: {
    type: 'money',
    same: ['19.9900', '-922337203685477.5808'],
    read: [[19.99, '19.9900']],
    refused: ['0.00001', '922337203685477.5808'],
    any: decimal(2n ** 63n - 1n, 4),
  },
  coins: { type: 'smallmoney', same: ['214748.3647'], refused: ['214748.3648'] },
  double: { type: 'float', same: [1.7976931348623157e308, 0.30000000000000004], refused: ['NaN', 5e-324], any: double },
  flag: { type: 'bit', same: [true, false], refused: [1] },
  words: { type: 'nvarchar(max)', same: [...TEXTS, 'x'.repeat(9000)], refused: ['\ud800'], any: unicode(50) },
  short: { type: 'nvarchar(3)', same: ['äöü'], refused: ['abcd', 'abc ', '😀😀'] },
  latin: { type: 'varchar(10) COLLATE SQL_Latin1_General_CP1_CI_AS', same: ['Straße €'], refused: ['Ω', 'Ā'] },
  fixed: { type: 'nchar(3)', same: ['abc'], read: [['a', 'a  ']] },
  legacy: { type: 'ntext', same: ['é'] },
  alias: { type: 'code', same: ['abcde'], refused: ['abcdef'] },
  guid: { type: 'uniqueidentifier', read: [[UUID.toUpperCase(), UUID]], refused: [`${UUID}0`] },
  raw: { type: 'varbinary(max)', same: ['', 'AP8='], any: bytes },
  padded: { type: 'binary(2)', same: ['AP8='], refused: ['AA==', 'AAAA'] },
  picture: { type: 'image', same: ['AP8='] },
  old: {
    type: 'datetime',
    same: ['1753-01-01T00:00:00.003', '2024-04-03T23:59:59.997', '2024-04-03T00:00:00.01'],
    refused: ['2024-04-03T23:59:59.999', '1752-12-31T00:00:00', '2024-04-03T00:00:00Z'],
  },
  minute: { type: 'smalldatetime', same: ['2079-06-06T23:59:00'], refused: ['2024-01-01T00:00:30'] },
  local: {
    type: `datetime2(${places})`,
    same: [`2024-03-31T02:30:00.${'1'.padStart(places, '0')}`],
    refused: ['2024-01-01T00:00:00.00000001'],
    any: moment(places),
  },
  instant: {
    type: `datetimeoffset(${places})`,
    same: ['2024-01-01T01:00:00.5+05:45'],
    read: [['2024-01-01T00:00:00Z', '2024-01-01T00:00:00+00:00']],
    refused: ['2024-01-01T00:00:00', '2024-01-01T00:00:00+14:30'],
    any: moment(places, '-03:30'),
  },
  clock: { type: `time(${places})`, same: [`23:59:59.${'9'.repeat(places)}`], refused: ['24:00:00'] },
  markup: { type: 'xml', same: ['<a b="é">Ω<c/></a>'] },
  variant: { type: 'sql_variant', refused: ['x'] },
});
