import type { FindWords } from '../find-sql.js';
import { parameter } from './quote.js';
import { equals } from './row-source.js';

export const findWords: FindWords = {
  parameter,
  equals,
  oneOf: (value, _, others) => `${value} IN (${others.join(', ')})`,
  pattern: (text) => text,
  contains: (value, text) => `CHARINDEX(LOWER(${text}), LOWER(CAST(${value} AS nvarchar(max)))) > 0`,
  nullsLast: (value, direction) => `CASE WHEN ${value} IS NULL THEN 1 ELSE 0 END, ${value}${direction}`,
  checks: () => [],
  select: (columns, rest, limit) => `SELECT TOP (CAST(${limit} AS int)) ${columns} ${rest}`,
};
