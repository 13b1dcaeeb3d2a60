// For each type: two different values as they are read back, then optionally `equal`, which the database finds equal to
// the first; `same`, which it also stores as the first; and values that are `refused`. A type that takes no input has [].

const each = (names, sample) => Object.fromEntries(names.split(' ').map((name) => [name, sample]));
const UUIDS = ['123e4567-e89b-12d3-a456-426614174000', '023e4567-e89b-12d3-a456-426614174001'];
const ranges = (subtype, first, second, more = {}) => ({
  [`${subtype}range`]: [first, second, more],
  [`${subtype}multirange`]: [`{${first}}`, `{${second}}`, { refused: more.refused?.map((text) => `{${text}}`) }],
});
const tooFine = '0.12345678901234567890123';

/** The bundled extensions that define a type. */
export const extensions =
  'btree_gist citext cube dblink earthdistance hstore intarray isn lo ltree pg_trgm seg tablefunc'.split(' ');

export const ownTypes = `
  CREATE TYPE ext.mood AS ENUM ('sad', 'glad');
  CREATE TYPE ext.weight AS (amount numeric(6, 2), unit ext.citext);
  CREATE TYPE ext.parcel AS (weights ext.weight[], sent daterange, takes interval minute, cost money, tag name, mood ext.mood);
  CREATE TYPE ext.noted AS (id int, note json);
  CREATE TYPE ext.names AS RANGE (subtype = ext.citext);
  CREATE DOMAIN ext.prices AS numeric(4, 1)[];`;

export const postgresSamples = {
  ...each('int2 int4', [10, 9]),
  int8: ['10', '9'],
  numeric: ['10.50', '9', { equal: '10.5' }],
  money: ['10.50', '9.00', { same: '10.5', refused: ['1.005'] }],
  ...each('float4 float8', [10.5, 0.1]),
  bool: [true, false],
  ...each('text varchar bpchar', ['b "c"', 'a,\\']),
  char: ['b', 'a', { refused: ['ab', 'é'] }],
  name: ['b', 'a', { refused: ['é'.repeat(32)] }],
  refcursor: ['b', 'a'],
  bytea: ['AP8=', 'AA=='],
  uuid: [...UUIDS, { same: UUIDS[0].toUpperCase() }],
  date: ['2024-04-03', '2023-12-31'],
  time: ['10:00:00', '09:15:00', { same: '10:00' }],
  timetz: ['10:00:00+01:00', '09:15:00+01:00', { same: '10:00 +01', refused: ['09:15'] }],
  timestamp: ['2024-04-03T10:00:00', '2023-12-31T00:00:00.5'],
  timestamptz: ['2024-04-03T10:00:00Z', '2023-12-31T00:00:00.5Z', { same: '2024-04-03T12:00:00+02:00' }],
  interval: ['P1DT1H30M', 'PT2H', { same: 'P1DT90M', equal: 'PT25H30M' }],
  json: [{ b: 1, a: 2 }, 'text'],
  jsonb: [{ a: { c: 3, d: 4 }, b: 1 }, 'text', { same: { b: 1, a: { d: 4, c: 3 } } }],
  jsonpath: ['$."b"', '$."a"', { same: '$.b' }],
  xml: ['<b/>', '<a/>', { refused: ['<a>'] }],
  bit: ['1', '0', { type: 'bit(1)', refused: ['10'] }],
  varbit: ['101', '01', { same: 'b101' }],
  inet: ['10.0.0.10', '10.0.0.9/8', { same: '10.0.0.10/32' }],
  cidr: ['10.0.0.0/8', '9.0.0.0/8', { refused: ['10.0.0.1/8'] }],
  macaddr: ['08:00:2b:01:02:03', '07:00:2b:01:02:03', { same: '0800.2B01.0203' }],
  macaddr8: ['08:00:2b:01:02:03:04:05', '07:00:2b:01:02:03:04:05'],
  point: ['(1,2)', '(0.5,1e+30)', { same: '1, 2', refused: [`(${tooFine},1)`] }],
  line: ['{1,2,3}', '{0,1,2}'],
  lseg: ['[(1,2),(3,4)]', '[(0,0),(1,1)]'],
  box: ['(3,4),(1,2)', '(1,1),(0,0)', { refused: [`(1,1),(0,${tooFine})`] }],
  ...each('path polygon', ['((1,2),(3,4),(5,0))', '((0,0),(1,1),(2,0))']),
  circle: ['<(1,2),3>', '<(0,0),1>'],
  tsvector: ["'a' 'b'", "'c':1", { same: 'b a' }],
  tsquery: ["'a' & 'b'", "'c'", { same: 'a&b' }],
  ...each('oid xid cid xid8 lo', ['10', '9', { refused: ['-1', '010', '99999999999999999999'] }]),
  tid: ['(10,1)', '(9,2)'],
  pg_lsn: ['10/A', '9/B', { same: '10/a' }],
  ...each('pg_snapshot txid_snapshot', ['10:20:11', '9:9:']),
  ...each('int2vector oidvector', ['1 2', '3']),
  aclitem: ['pg_monitor=r/pg_monitor', '=w/pg_monitor'],
  regclass: ['pg_class', 'pg_type', { same: 'pg_catalog.pg_class', refused: ['a.b.c'] }],
  regcollation: ['"C"', '"POSIX"'],
  regconfig: ['simple', 'english'],
  regdictionary: ['simple', 'english_stem'],
  regnamespace: ['public', 'pg_catalog'],
  regoper: ['|/', '||/', { refused: ['+'] }],
  regoperator: ['+(integer,integer)', '-(integer,integer)'],
  regproc: ['now', 'pi', { refused: ['abs'] }],
  regprocedure: ['now()', 'abs(integer)'],
  regrole: ['pg_monitor', 'pg_signal_backend'],
  regtype: ['integer', 'boolean', { same: 'int4', refused: ['a b c'] }],
  ...ranges('int4', '[10,12)', '[9,)', { same: '[10, 11]' }),
  ...ranges('int8', '[10,12)', '[9,)'),
  ...ranges('num', '[1.50,2)', '(,1]', { equal: '[1.5,2)' }),
  ...ranges('date', '[2024-04-03,)', '[2023-01-01,2023-02-01)', { refused: ['[03/04/2024,)', '[today,)'] }),
  ...ranges('ts', '["2024-04-03 10:00:00",)', '(,infinity)', {
    refused: ['[2024-04-03 10:00:00.1234567,)', '[2024-04-03 10:00+02,)'],
  }),
  ...ranges('tstz', '["2024-04-03 10:00:00+00",)', '(,infinity)', { refused: ['[2024-04-03 10:00,)'] }),
  ...each(
    'pg_node_tree pg_ndistinct pg_dependencies pg_mcv_list pg_brin_bloom_summary pg_brin_minmax_multi_summary gtsvector',
    [],
  ),

  citext: ['North', 'east', { equal: 'NORTH' }],
  cube: ['(1, 2)', '(0, 1),(2, 3)', { same: '1,2', refused: [tooFine] }],
  earth: ['(6378168, 0, 0)', '(0, 6378168, 0)', { refused: ['(1, 2, 3)'] }],
  hstore: ['"a"=>"1", "b"=>NULL', '"c"=>"2"', { same: 'b=>NULL,a=>1', refused: ['colour: red'] }],
  query_int: ['1 & 2', '3'],
  ...each('ean13 isbn13', ['978-0-393-04002-9', '978-0-306-40615-7', { same: '9780393040029' }]),
  isbn: ['0-393-04002-X', '0-306-40615-2'],
  ismn13: ['979-0-2306-7118-7', '979-0-060-11561-5'],
  ismn: ['M-2306-7118-7', 'M-060-11561-5'],
  issn13: ['977-1436-452-00-8', '977-0317-847-00-1'],
  issn: ['1436-4522', '0317-8471'],
  upc: ['220356483481', '036000291452'],
  ...each('ltree lquery', ['a_b', 'a.c']),
  ltxtquery: ['a & b', 'c'],
  seg: ['1.5 .. 2', '0.5', { refused: ['1.23456789012'] }],
  dblink_pkey_results: ['(10,a)', '(9,)'],
  tablefunc_crosstab_2: ['(b,,)', '(a,b,c)'],
  tablefunc_crosstab_3: ['(b,,,)', '(a,b,c,d)'],
  tablefunc_crosstab_4: ['(b,,,,)', '(a,b,c,d,e)'],
  ...each(
    'gbtreekey2 gbtreekey4 gbtreekey8 gbtreekey16 gbtreekey32 gbtreekey_var ghstore gtrgm intbig_gkey ltree_gist',
    [],
  ),

  mood: ['glad', 'sad'],
  weight: [
    '(1.00,kg)',
    '(1.00,)',
    { same: '( 1,"kg")', equal: '(1,KG)', refused: ['(1.239,kg)', '(1."239",kg)', '(1)'] },
  ],
  parcel: [
    '("{""(1.00,kg)""}","[2024-04-03,)",PT5M,,a,sad)',
    '(,,,,,)',
    {
      refused: [
        '("{""(1.239,kg)""}",,,,,)',
        '(,"[03/04/2024,)",,,,)',
        '(,,PT5M1S,,,)',
        '(,,,1.005,,)',
        `(,,,,${'n'.repeat(64)},)`,
      ],
    },
  ],
  noted: ['(1,{})', '(2,)'],
  names: ['[North,)', '[east,)', { equal: '[NORTH,)' }],
  names_multirange: ['{[North,)}', '{[east,)}'],
  prices: [['1.5'], ['2.0', null], { refused: [['1.55']], inArray: ['{1.5}', '{2.0,NULL}'] }],
};

const TEXTS = ['b "c"', 'a,\\ é', { equal: 'B "C"' }];

/** The declaration is the type's name unless `type` gives it. */
export const mssqlSamples = {
  ...each('tinyint smallint int', [10, 9]),
  bigint: ['10', '9'],
  ...Object.fromEntries(
    ['decimal', 'numeric'].map((name) => [name, ['10.50', '9.00', { type: `${name}(6, 2)`, same: '10.5' }]]),
  ),
  ...each('money smallmoney', ['10.5000', '9.0000', { same: '10.5', refused: ['1.00005'] }]),
  ...each('real float', [10.5, 0.1]),
  bit: [true, false],
  ...Object.fromEntries(
    ['char', 'nchar'].map((name) => [name, ['b    ', 'abcde', { type: `${name}(5)`, same: 'b', equal: 'B' }]]),
  ),
  ...Object.fromEntries(
    ['varchar', 'nvarchar'].map((name) => [name, TEXTS.with(2, { ...TEXTS[2], type: `${name}(9)` })]),
  ),
  sysname: TEXTS,
  ...each('text ntext', TEXTS.slice(0, 2)),
  binary: ['AP8=', 'AAA=', { type: 'binary(2)' }],
  varbinary: ['AP8=', 'AA==', { type: 'varbinary(9)' }],
  image: ['AP8=', 'AA=='],
  uniqueidentifier: [...UUIDS, { same: UUIDS[0].toUpperCase() }],
  date: ['2024-04-03', '2023-12-31'],
  time: ['10:00:00', '09:15:00', { same: '10:00' }],
  ...each('datetime datetime2 smalldatetime', ['2024-04-03T10:00:00', '2023-12-31T00:00:00']),
  datetimeoffset: ['2024-04-03T10:00:00+00:00', '2024-04-03T10:30:00+01:00', { equal: '2024-04-03T12:00:00+02:00' }],
  xml: ['<b>1</b>', '<a>2</a>'],
  json: [{ b: 1, a: [2] }, [1], { refused: ['text', 5] }],
  ...each('sql_variant hierarchyid geography geometry', []),
};
