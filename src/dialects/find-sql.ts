// The statement behind lists and look-ups, apart from the few words in which the engines differ.
import type { CatalogueColumn } from '../model/catalogue.js';
import { type Column, type EntityType, lineage, type SortTerm } from '../model/entity-type.js';
import { itemAt } from '../support/lists.js';
import type { Statement } from '../database/statement.js';
import { aliasOf, columnOf, joinedTables, lineageConditions, readList, scopeConditions } from './path-sql.js';

const OPERATORS = { lt: '<', lte: '<=', gt: '>', gte: '>=' } as const;

/** A condition on one column. Values are encoded text. */
export type Test =
  | { column: Column; is: 'eq' | 'ne' | keyof typeof OPERATORS; value: string }
  | { column: Column; is: 'one of'; values: string[] }
  | { column: Column; is: 'null' | 'not null' };

/** Some rows of one place. */
export interface Find {
  type: EntityType;
  columns: Column[];
  /** The values that the root's `scope` columns must have. Empty for any. */
  scope: string[];
  tests: Test[];
  /** Each text must be part of one of the columns, in any letter case. */
  search: { columns: Column[]; texts: string[] };
  /** Nulls come last. */
  order: SortTerm[];
  limit: number;
}

export interface FindWords {
  parameter(position: number): string;
  equals(alias: string, column: CatalogueColumn, parameter: string): string;
  oneOf(value: string, column: CatalogueColumn, others: string[]): string;
  /** What {@link contains} takes as its parameter. */
  pattern(text: string): string;
  contains(value: string, parameter: string): string;
  /** An item of ORDER BY that puts nulls last. */
  nullsLast(value: string, direction: string): string;
  /** Further conditions. */
  checks(columns: Column[], alias: string): string[];
  select(columns: string, rest: string, limit: string): string;
}

export function findStatement(
  words: FindWords,
  { type, columns, scope, tests, search, order, limit }: Find,
): Statement {
  const values: string[] = [];
  const next = (value: string): string => words.parameter(values.push(value));
  const alias = aliasOf(type);
  const root = itemAt(lineage(type), 0);

  function condition(test: Test): string {
    const { column } = test;
    const own = columnOf(alias, column);
    switch (test.is) {
      case 'null':
      case 'not null':
        return column.sql.nullTest(own, test.is === 'null');
      case 'eq':
        return words.equals(alias, column, next(test.value));
      case 'ne':
        return `(${column.sql.nullTest(own, true)} OR NOT (${words.equals(alias, column, next(test.value))}))`;
      case 'one of':
        return words.oneOf(
          own,
          column,
          test.values.map((value) => column.sql.write(next(value))),
        );
      default:
        return column.sql.compare(own, OPERATORS[test.is], column.sql.write(next(test.value)));
    }
  }

  const conditions = [
    ...scopeConditions(root, scope, (column, at) => words.equals(aliasOf(root), column, next(itemAt(scope, at)))),
    ...tests.map(condition),
    ...search.texts.map((text) => {
      const pattern = next(words.pattern(text));
      return `(${
        readList(alias, search.columns)
          .map((value) => words.contains(value, pattern))
          .join(' OR ') || '1 = 0'
      })`;
    }),
    ...lineageConditions(type),
    ...words.checks(columns, alias),
  ];
  // No index has nulls last in both directions, so that is asked for only where a null can turn up.
  const mayBeNull = (column: Column): boolean =>
    column.nullable && !tests.some((test) => test.column === column && test.is !== 'ne');
  const sorted = order.map(({ column, descending }) => {
    const [own, direction] = [columnOf(alias, column), descending ? ' DESC' : ''];
    return mayBeNull(column) ? words.nullsLast(own, direction) : own + direction;
  });
  const where = conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '';
  const rest = `FROM ${joinedTables(type)}${where} ORDER BY ${sorted.join(', ')}`;
  const text = words.select(readList(alias, columns).join(', '), rest, next(String(limit)));
  // Callers choose the shape, and the best plan depends on the values.
  return { text, values, replan: true };
}
