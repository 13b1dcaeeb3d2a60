// The dearest requests of each kind, for the test with a small heap and the benchmark `bodies`.

const MIB = 1024 * 1024;
const WIDE_COLUMNS = Array.from({ length: 18 }, (_, index) => `column_${index}`);

/** @param types The column types that differ between engines. */
export const heavySchema = ({ id, text, more = '' }) => `
  CREATE TABLE crates (id ${id} PRIMARY KEY, note ${text} NULL ${more});
  CREATE TABLE crate_lines (id ${id} PRIMARY KEY, crate_id int NOT NULL REFERENCES crates (id), amount numeric NULL);
  CREATE TABLE crate_records (id ${id} PRIMARY KEY, crate_id int NOT NULL REFERENCES crates (id),
    ${WIDE_COLUMNS.map((name) => `${name} varchar(20) NULL`).join(', ')});
  CREATE INDEX lines_by_crate ON crate_lines (crate_id);
  CREATE INDEX records_by_crate ON crate_records (crate_id);`;

export const postgresTypes = {
  id: 'integer GENERATED ALWAYS AS IDENTITY',
  text: 'text',
  more: ', document jsonb, amounts numeric[]',
};

export const heavyModel = {
  entities: {
    crates: { table: 'crates', children: { lines: { table: 'crate_lines' }, records: { table: 'crate_records' } } },
  },
};

const repeated = (item, count) => `${item},`.repeat(count).slice(0, -1);
const numbered = (count, item) => Array.from({ length: count }, (_, index) => item(index.toString(36))).join();
const record = JSON.stringify(Object.fromEntries(WIDE_COLUMNS.map((name) => [name, 'abc'])));

const post = (name, status, route, body) => ({ name, status, route, body });
const create = (name, status, data) => post(name, status, '/v1/entities/crates', () => `{"data":{${data()}}}`);
const save = (name, status, changes) => post(name, status, '/v1/locks/none/save', () => `{"changes":[${changes()}]}`);
const onPostgres = (...bodies) => bodies.map((body) => ({ ...body, postgresOnly: true }));

export const pastLimits = [
  post('2 million paths', 413, '/v1/locks', () => `{"paths":[${repeated('0', 2 * MIB)}]}`),
  post('100,000 paths', 413, '/v1/locks', () => `{"paths":[${repeated('0', 100_000)}]}`),
  post('a session of 4 million numbers', 413, '/v1/sessions', () => `[${repeated('1.0', 4_000_000)}]`),
  create('2 million rows', 413, () => `"lines":[${repeated('{}', 2 * MIB)}]`),
  create('500,000 rows', 413, () => `"lines":[${repeated('{}', 500_000)}]`),
  create('4 million numbers', 413, () => `"note":[${repeated('1.0', 4_000_000)}]`),
  create('a million unknown columns', 413, () => numbered(1_000_000, (name) => `"_${name}":0`)),
  save('500,000 empty changes', 413, () => repeated('{}', 500_000)),
  save('2 million numbers as changes', 413, () => repeated('1.0', 2_000_000)),
  save('ten entities of 49,000 rows', 413, () =>
    numbered(10, (key) => `{"path":"crates/${key}","data":{"lines":[${repeated('{}', 49_000)}]}}`),
  ),
  ...onPostgres(
    create('5,000 × 1e131071 in rows', 413, () => `"lines":[${repeated('{"amount":"1e131071"}', 5000)}]`),
    create('the same in an array', 413, () => `"amounts":[${repeated('"1e131071"', 5000)}]`),
    create('the same in an array with bounds', 413, () => `"amounts":"[0:4999]={${repeated('1e131071', 5000)}}"`),
    create('the same in jsonb', 413, () => `"document":[${repeated('1e131071', 5000)}]`),
    create('8 million elements with bounds', 413, () => `"amounts":"[0:7999999]={${repeated('1', 8_000_000)}}"`),
  ),
];

/** @param share Of the full sizes, which are for a heap of 512 MB. */
export function bodiesWithinLimits(share) {
  const some = (item, count) => repeated(item, Math.floor(count * share));
  return [
    create('50,000 rows of 20 columns', 201, () => `"records":[${some(record, 49_999)}]`),
    create('50,000 empty rows', 201, () => `"records":[${some('{}', 49_999)}]`),
    create('16 MiB of text', 201, () => `"note":"€${'\\"x'.repeat(5_590_000 * share)}"`),
    create('130,000 unknown columns', 422, () => numbered(130_000 * share, (name) => `"_${name}":0`)),
    save('100,000 changes', 409, () => some('{"path":"crates/1/lines/1","data":{}}', 100_000)),
    ...onPostgres(
      create('250 × 1e131071', 201, () => `"lines":[${some('{"amount":"1e131071"}', 250)}]`),
      create('520,000 exact numbers in jsonb', 201, () => `"document":[${some('1.0', 520_000)}]`),
      create(
        '130,000 unlike objects in jsonb',
        201,
        () => `"document":[${numbered(130_000 * share, (name) => `{"${name}":1.0}`)}]`,
      ),
      create('an array of 2 million', 201, () => `"amounts":[${some('1.5', 2_000_000)}]`),
    ),
  ];
}

export const withinLimits = bodiesWithinLimits(1);

/** What another application may have stored, as `[name, status of a read, PostgreSQL's INSERT]`. */
export function storedData(share) {
  const n = (count) => Math.floor(count * share);
  const one = (column, value) => `INSERT INTO crates (${column}) VALUES (${value})`;
  const document = (item, count) => one('document', `('[' || repeat('${item},', ${n(count)}) || '0]')::jsonb`);
  const names = (count) =>
    one('document', `(SELECT jsonb_object_agg('k' || at, 0) FROM generate_series(1, ${n(count)}) AS at)`);
  return [
    ['30 MB of text', 200, one('note', `'€' || repeat('x', ${n(30e6)})`)],
    ['60 MB of text', 413, one('note', `repeat('x', ${n(60e6)})`)],
    ['600 MB of text', 413, one('note', `repeat(repeat('x', 1000), ${n(600e3)})`)],
    ['an array of 2 million', 200, one('amounts', `array_fill(1.5, ARRAY[${n(2e6)}])`)],
    ['500,000 objects in jsonb', 200, document('{"a":1}', 500_000)],
    ['520,000 exact numbers in jsonb', 200, document('1.0', 520_000)],
    ['130,000 names in jsonb', 200, names(130_000)],
    ['a million names in jsonb', 413, names(1e6)],
    ['5 million objects in jsonb', 413, document('{}', 5e6)],
  ];
}
