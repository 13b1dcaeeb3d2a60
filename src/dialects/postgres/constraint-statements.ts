import { type ConstraintStatements, indexEntriesSql, type Referrers } from '../constraint-statements.js';
import { sql } from '../../database/statement.js';
import { aliasOf, collateAs, columnOf, joinsUpward, lineageConditions, lineageKeys, readList } from '../path-sql.js';
import { equal, fromUnnest, transposed, unnest } from './row-source.js';

/** The value keeps the referenced column's type, which may be wider than that of the column that refers to it. */
function joinedToTuples({ table, pairs }: Referrers, alias: string): string {
  const refers = pairs.map(({ own, referenced }, at) =>
    referenced.sql.compare(
      columnOf(alias, own),
      '=',
      referenced.sql.write(fromUnnest(at)) + collateAs(referenced, own),
    ),
  );
  return `${unnest(pairs.length)} JOIN ${table.sql} AS ${alias} ON ${refers.join(' AND ')}`;
}

export const constraintStatements: ConstraintStatements = {
  indexEntries(formula, tuples) {
    const typed = formula.columns.map(({ sql }, at) => `${sql.write(fromUnnest(at))}${sql.collate} AS ${sql.name}`);
    const source = `SELECT v.n - 1 AS entity_lock_place, ${typed.join(', ')} FROM ${unnest(typed.length)}`;
    return { text: indexEntriesSql(formula, source), values: transposed(tuples), replan: true };
  },

  extremes(type, column, among, tuples) {
    const bounds = ['min', 'max'].map((bound) => column.sql.read(`${bound}(${columnOf('t', column)})`));
    const join = among.length > 0 ? ` JOIN ${unnest(among.length)} ON ${equal(among, fromUnnest)}` : '';
    return {
      text: `SELECT ${bounds.join(', ')} FROM ${type.table.sql} AS t${join}`,
      values: transposed(tuples),
      replan: true,
    };
  },

  referrers: (rows, lock) => ({
    text: `SELECT ${[...readList('t', rows.columns), '1'].join(', ')} FROM ${joinedToTuples(rows, 't')} LIMIT ${rows.limit}${lock ? ' FOR UPDATE OF t' : ''}`,
    values: transposed(rows.tuples),
    replan: true,
  }),

  referrersAt(type, rows) {
    const alias = aliasOf(type);
    const where = ['true', ...lineageConditions(type)].join(' AND ');
    return {
      text: `SELECT ${[...readList(alias, rows.columns), ...lineageKeys(type)].join(', ')} FROM ${joinedToTuples(rows, alias)}${joinsUpward(type)} WHERE ${where} LIMIT ${rows.limit}`,
      values: transposed(rows.tuples),
      replan: true,
    };
  },

  deferChecks: [sql('SET CONSTRAINTS ALL DEFERRED')],
};
