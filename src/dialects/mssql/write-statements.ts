import type { Column, EntityType } from '../../model/entity-type.js';
import type { Cell } from '../../model/values/codec.js';
import type { Statement } from '../../database/statement.js';
import type { RowStatements, WriteOptions } from '../dialect.js';
import { assignments, columnOf, keyConditions, readList } from '../path-sql.js';
import { seekBy } from './hints.js';
import { quote, variable } from './quote.js';
import { inChunks, matchesSource, rowSource } from './row-source.js';

const [INPUT, OUTPUT, NEXT, COUNT] = [variable('input'), variable('output'), variable('next'), variable('count')];

/** The hints force a seek. An UPDATE or DELETE that scans tries an update lock on every row, and so collides with other sessions' locks. */
function target(type: EntityType, source: string): string {
  const index = type.keyIndex === undefined ? [] : [`INDEX(${quote(type.keyIndex)})`];
  const hints = ['ROWLOCK', ...index, ...seekBy(type.table, type.key)];
  const matches = [matchesSource(type.key), ...keyConditions(type, 't')].join(' AND ');
  return `FROM ${source} JOIN ${type.table.sql} AS t WITH (${hints.join(', ')}) ON ${matches} OPTION (FORCE ORDER)`;
}

function together(rows: Cell[][], build: (source: string) => string): Statement[] {
  return inChunks(rows).map((chunk) => {
    const { table, values } = rowSource(chunk);
    return { text: build(table), values, writes: true };
  });
}

/**
 * The server loops over the rows, so that their number adds no round trip. The result has a row for each row written,
 * in order, since OUTPUT cannot name the source row and promises no order. It needs INTO on a table with triggers.
 */
function oneByOne(rows: Cell[][], returning: Column[], build: (source: string, output: string) => string): Statement[] {
  const inputColumns = (rows[0] ?? []).map((_, index) => `, c${index} nvarchar(max)`).join('');
  const declared = returning.map(({ sql }) => `, ${sql.name} ${sql.type}${sql.collate}`).join('');
  const values = ['1', ...returning.map((column) => columnOf('inserted', column))].join(', ');
  const into = ['entity_lock_written', ...returning.map(({ sql }) => sql.name)].join(', ');
  const row = `(SELECT * FROM ${INPUT} WHERE n = ${NEXT}) AS v`;
  const one =
    returning.length > 0
      ? build(row, `OUTPUT ${values} INTO ${OUTPUT} (${into})`)
      : `${build(row, '')};
  SET ${COUNT} = @@ROWCOUNT;
  WHILE ${COUNT} > 0 BEGIN INSERT INTO ${OUTPUT} (${into}) VALUES (1); SET ${COUNT} = ${COUNT} - 1; END`;
  return together(
    rows,
    (source) => `DECLARE ${INPUT} TABLE (n int PRIMARY KEY${inputColumns});
DECLARE ${OUTPUT} TABLE (entity_lock_place int IDENTITY PRIMARY KEY, entity_lock_written int${declared});
DECLARE ${NEXT} int = 0, ${COUNT} int;
INSERT INTO ${INPUT} SELECT * FROM ${source};
WHILE EXISTS (SELECT 1 FROM ${INPUT} WHERE n = ${NEXT}) BEGIN
  ${one};
  SET ${NEXT} = ${NEXT} + 1;
END;
SELECT ${[...readList('o', returning), 'o.entity_lock_written'].join(', ')} FROM ${OUTPUT} AS o ORDER BY o.entity_lock_place`,
  );
}

function write(rows: Cell[][], { inOrder }: WriteOptions, build: (source: string) => string): Statement[] {
  return inOrder ? oneByOne(rows, [], build) : together(rows, build);
}

function defaultRow(type: EntityType, output: string): string {
  const column = type.columns.find((each) => each.writable);
  return column ? `(${column.sql.name}) ${output} VALUES (DEFAULT)` : `${output} DEFAULT VALUES`;
}

export const writeStatements: Pick<RowStatements, 'insert' | 'update' | 'delete'> = {
  insert(type, columns, rows, returning, options = {}) {
    const into = `INSERT INTO ${type.table.sql} WITH (ROWLOCK)`;
    const given = assignments(columns, options.computed ?? [], (at) => `v.c${at}`);
    const [list, values] = [given.map(([name]) => name).join(', '), given.map(([, value]) => value).join(', ')];
    if (given.length === 0)
      return oneByOne(rows, returning, (_source, output) => `${into} ${defaultRow(type, output)}`);
    const build = (source: string, output = ''): string =>
      `${into} (${list}) ${output} SELECT ${values} FROM ${source} ORDER BY v.n`;
    return returning.length > 0 ? oneByOne(rows, returning, build) : write(rows, options, build);
  },

  update(type, columns, rows, options = {}) {
    const given = assignments(columns, options.computed ?? [], (at) => `v.c${type.key.length + at}`);
    const set = given.map((pair) => pair.join(' = ')).join(', ');
    return write(rows, options, (source) => `UPDATE t SET ${set} ${target(type, source)}`);
  },

  delete: (type, keys, options = {}) => write(keys, options, (source) => `DELETE t ${target(type, source)}`),
};
