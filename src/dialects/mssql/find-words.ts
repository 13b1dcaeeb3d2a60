import type { FindWords } from '../find-sql.js';
import { parameter } from './quote.js';
import { equals } from './row-source.js';

/** The characters that `Latin1_General_CI_AI` surely knows. It would pass over others, and so find them everywhere. */
const EUROPEAN = /^[\u0020-\u017f\u0386-\u03ce\u0401-\u045f]*$/;

function contains(value: string, parameter: string, text: string): string {
  const whole = `CAST(${value} AS nvarchar(max))`;
  return EUROPEAN.test(text)
    ? `${whole} COLLATE Latin1_General_CI_AI LIKE ${parameter}`
    : `CHARINDEX(LOWER(${parameter}), LOWER(${whole})) > 0`;
}

export const findWords: FindWords = {
  parameter,
  equals,
  oneOf: (value, _, others) => `${value} IN (${others.join(', ')})`,
  pattern: (text) => (EUROPEAN.test(text) ? `%${text.replace(/[%_[]/g, '[$&]')}%` : text),
  contains,
  size: (value, { codec }) => `CAST(DATALENGTH(${value}) AS bigint) ${codec.kind === 'binary' ? '* 2' : '/ 2'}`,
  nullsLast: (value, direction) => `CASE WHEN ${value} IS NULL THEN 1 ELSE 0 END, ${value}${direction}`,
  checks: () => [],
  select: (columns, rest, limit) => `SELECT TOP (CAST(${limit} AS int)) ${columns} ${rest}`,
};
