import type { RowStatements } from '../dialect.js';
import { findStatement } from '../find-sql.js';
import { lookupConditions, placeConditions, readList, scopeList } from '../path-sql.js';
import { TYPE_CODE } from './catalogue.js';
import { constraintStatements } from './constraint-statements.js';
import { findWords } from './find-words.js';
import { hinted, seekBy } from './hints.js';
import { parameter, variable } from './quote.js';
import { matchesSource, rowSource } from './row-source.js';
import { inScope, selectStatement } from './select-statement.js';
import { writeStatements } from './write-statements.js';

/**
 * @param snapshots Whether the database allows snapshot isolation.
 * @param readsWait Whether READ_COMMITTED_SNAPSHOT is off, as it is by default.
 */
export function rowStatements(snapshots: () => boolean, readsWait: () => boolean): RowStatements {
  return {
    ...constraintStatements,
    ...writeStatements,
    readsWait,
    select: (type, path, options) => selectStatement(type, path, options, snapshots()),
    find: (rows) => findStatement(findWords, rows),

    scopes(type, scope, keys) {
      const { table, values } = rowSource(keys);
      const hint = hinted(seekBy(type.table, type.key));
      return {
        text: `SELECT v.n, ${scopeList(type, inScope(type, scope, 't', values.length))} FROM ${table} JOIN ${type.table.sql} AS t${hint} ON ${[matchesSource(type.key), ...placeConditions(type, 't')].join(' AND ')}`,
        values: [...values, ...scope],
      };
    },

    changedKey({ table, key }) {
      const tests = key.map(
        (_, at) => `NOT EXISTS (SELECT 1 FROM sys.columns WHERE object_id = CAST(${parameter(1)} AS int)
          AND name = ${parameter(2 * at + 2)} AND ${TYPE_CODE} = ${parameter(2 * at + 3)})`,
      );
      const values = [table.id, ...key.flatMap(({ name, typeCode }) => [name, typeCode])];
      return { text: `SELECT 1 WHERE ${tests.join(' OR ')}`, values };
    },

    // A snapshot's read of such a table fails by itself, with error 3961.
    rewritten: () => [],

    // It never skips: a row that is being written may keep its value.
    lookup(type, columns, tuples) {
      const { table, values } = rowSource(tuples);
      const hint = hinted(seekBy(type.table, columns));
      return {
        text: `SELECT v.n, ${readList('t', type.key).join(', ')} FROM ${table} JOIN ${type.table.sql} AS t${hint} ON ${[matchesSource(columns), ...lookupConditions(type, columns, 't')].join(' AND ')}`,
        values,
      };
    },

    compare(columns, tuples) {
      const { table, values } = rowSource(tuples);
      const typed = columns.map((column, index) => column.sql.write(`v.c${index}`));
      // CHECKSUM follows the collation: it is the same for values that = finds equal.
      const hashes = typed.map((value) => `CHECKSUM(${value})`);
      return {
        text: `SELECT DENSE_RANK() OVER (ORDER BY ${typed.join(', ')}), ${hashes.join(', ')} FROM ${table} ORDER BY v.n`,
        values,
      };
    },

    trial(column, texts) {
      const { table, values } = rowSource(texts.map((text) => [text]));
      return { text: `SELECT ${column.sql.trial('v.c0').join(', ')} FROM ${table} ORDER BY v.n`, values };
    },

    convert: (column, text) => ({
      text: `DECLARE ${variable('cell')} TABLE (value ${column.sql.type}${column.sql.collate});
INSERT INTO ${variable('cell')} VALUES (${column.sql.write(parameter(1))})`,
      values: [text],
    }),
  };
}
