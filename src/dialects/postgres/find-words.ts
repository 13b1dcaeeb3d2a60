import type { Column } from '../../model/entity-type.js';
import type { FindWords } from '../find-sql.js';
import { columnEquals, columnOf } from '../path-sql.js';
import { searchPattern } from './search-pattern.js';

/** Arrays, and the kinds whose text is passed on as it is, so that no other type's can be misread as one of them. */
const UNCHECKED = ['array', 'text', 'bigint', 'enum', 'other'];

/**
 * A condition that the planner drops, but that does not compile once a column has another type than its codec expects:
 * only arrays of one type can be compared. COALESCE takes off a domain.
 */
export function typesAsKnown(columns: Column[], alias: string): string {
  const tests = columns
    .filter(({ codec }) => !UNCHECKED.includes(codec.kind))
    .map((column) => `ARRAY[COALESCE(${columnOf(alias, column)}, NULL)] = NULL::${column.sql.type}[]`);
  return `(${['true', ...tests].join(' OR ')})`;
}

export const findWords: FindWords = {
  parameter: (position) => `$${position}`,
  equals: (alias, column, parameter) => columnEquals(alias, column, column.sql.write(parameter)),
  oneOf: (value, column, others) => column.sql.compare(value, '=', `ANY (ARRAY[${others.join(', ')}])`),
  pattern: searchPattern,
  // A collation that is blind to case takes no regular expression.
  contains: (value, parameter) => `(${value})::text COLLATE "default" ~ ${parameter}`,
  // The length of text and of bytea is known without fetching the value.
  size: (value, { codec }) =>
    codec.kind === 'binary' ? `octet_length(${value})::bigint * 2` : `octet_length(${value}::text)::bigint`,
  nullsLast: (value, direction) => `${value}${direction} NULLS LAST`,
  checks: (columns, alias) => [typesAsKnown(columns, alias)],
  select: (columns, rest, limit) => `SELECT ${columns} ${rest} LIMIT ${limit}`,
};
