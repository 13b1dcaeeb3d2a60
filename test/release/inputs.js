import { either, types } from '../support/database.js';

// What the releases were given. The fixtures are their answers, so nothing here may change.

const { text, caseBlind, uuid } = types;
const UUID = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11';

/** A tree of three levels, a key of many kinds, and names that need quoting. */
export const schema = `
CREATE SCHEMA sales${either(';', '\nGO')}
CREATE TABLE heads (id int NOT NULL PRIMARY KEY, code int NULL, note ${text(20)} NULL);
CREATE INDEX heads_code ON heads (code);
CREATE TABLE items (id int NOT NULL PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id), n int NULL);
CREATE TABLE parts (id int NOT NULL PRIMARY KEY, item_id int NOT NULL UNIQUE REFERENCES items (id), n int NULL, secret int NULL);
CREATE TABLE odd (a ${caseBlind(10)} NOT NULL, b ${uuid} NOT NULL, c ${either('timestamptz', 'date')} NOT NULL, d decimal(5, 2) NOT NULL,
  e ${either('bytea', 'varbinary(4)')} NOT NULL, f ${either('boolean', 'bit')} NOT NULL, n int NULL, PRIMARY KEY (a, b, c, d, e, f));
CREATE TABLE sales."Invoices" ("InvoiceID" int NOT NULL PRIMARY KEY, "Number" int NULL, "Internal Note" int NULL, "Größe" int NULL, "2024" int NULL);
CREATE TABLE sales."Invoice Lines" (id int NOT NULL PRIMARY KEY, "InvoiceID" int NOT NULL REFERENCES sales."Invoices" ("InvoiceID"));
INSERT INTO heads (id, note) VALUES (1, N'Größe'), (2, NULL), (3, ''), (4, NULL), (5, NULL), (6, NULL), (7, NULL);
INSERT INTO items (id, head_id) VALUES (12, 1), (11, 1), (21, 2), (22, 2);
INSERT INTO parts (id, item_id, secret) VALUES (111, 11, 7), (211, 21, 7);
INSERT INTO odd VALUES (N'Ω/é', '${UUID}', '${either('2024-01-02T03:04:05.5+01:00', '2024-01-02')}', 0.5, ${either(`'\\x00ff'`, '0x00FF')}, '1', 0);`;

const items = { table: 'items', children: { part: { table: 'parts', one: true, hidden: ['secret'] } } };
export const model = {
  entities: { heads: { table: 'heads', unique: [['code']], children: { items } }, odd: { table: 'odd' } },
};

const common = {
  int: ['-2147483648'],
  smallint: ['7'],
  bigint: ['9223372036854775807'],
  'decimal(38, 10)': ['-0.0000000001', '1.5'],
  real: ['0.1'],
  date: [`'0001-01-01'`],
  xml: [`'<a b="c"><d/></a>'`],
};

/** Column types, each with SQL literals. */
export const values = Object.entries(
  either(
    {
      ...common,
      numeric: ['1.500', `'NaN'`],
      money: ['19.99'],
      float8: ['0.30000000000000004', `'-0'`, '1e300'],
      boolean: ['true', 'false'],
      text: [`''`, String.raw`E' Straße 😀\r\n"\\'`],
      'char(3)': [`'a'`],
      uuid: [`'${UUID}'`],
      bytea: [`''`, String.raw`'\x00ff'`],
      timestamp: [`'2024-03-31 02:30:00.000001'`, `'infinity'`, `'0044-03-15 12:00 BC'`],
      timestamptz: [`'2024-01-01 01:00:00.5+05:45'`],
      time: [`'24:00'`, `'07:05:00.25'`],
      timetz: [`'10:00-03:30'`],
      interval: [`'1 year -2 days 00:00:06.000007'`],
      json: [`'{"z": 1,  "a": 1e400}'`],
      jsonb: [`'{"é": [1.10, null]}'`, `'null'`],
      'int[]': [`'{{1,NULL},{3,4}}'`, `'[0:1]={1,2}'`],
      'text[]': [`'{"a,b","NULL",NULL}'`],
      'timestamptz[]': [`'{2024-01-01 00:00Z}'`],
      mood: [`'so, so'`],
      tenths: ['99.5'],
      pair: [`'(1,"a b")'`],
      inet: [`'10.0.0.0/8'`],
      'bit(3)': [`'101'`],
      int4range: [`'[1,5)'`],
    },
    {
      ...common,
      tinyint: ['255'],
      money: ['19.99'],
      smallmoney: ['-0.0001'],
      float: ['0.30000000000000004e0', '1e300'],
      bit: ['1', '0'],
      'nvarchar(max)': [`N''`, `N' Straße 😀"'`],
      'varchar(10)': [`'abc '`],
      'nchar(3)': [`N'a'`],
      ntext: [`N'é'`],
      uniqueidentifier: [`'${UUID}'`],
      'varbinary(max)': ['0x00FF'],
      'binary(2)': ['0x00FF'],
      datetime: [`'2024-04-03T23:59:59.997'`],
      smalldatetime: [`'2079-06-06T23:59:00'`],
      'datetime2(6)': [`'2024-03-31T02:30:00.000001'`],
      'datetimeoffset(6)': [`'2024-01-01T01:00:00.5+05:45'`],
      'time(6)': [`'07:05:00.25'`],
    },
  ),
);

const userTypes = `CREATE TYPE mood AS ENUM ('so, so'); CREATE DOMAIN tenths AS numeric(4, 1); CREATE TYPE pair AS (a int, b text);`;

/** A table for each type, with a null in row 0 and then a row for each literal. */
export const valueSchema = [
  either(userTypes, ''),
  ...values.flatMap(([type, literals], table) => [
    `CREATE TABLE v${table} (id int NOT NULL PRIMARY KEY, v ${type} NULL);`,
    ...['NULL', ...literals].map((literal, id) => `INSERT INTO v${table} VALUES (${id}, ${literal});`),
  ]),
].join('\n');

export const valueModel = {
  entities: Object.fromEntries(values.map((_each, table) => [`v${table}`, { table: `v${table}` }])),
};
