/*
 * A scan would wait for the rows that other transactions are writing. So the statements force a seek by key, and a test
 * of time is hidden in a CASE, where it cannot tempt the optimizer to an index on time.
 */
import { itemAt } from '../../../support/lists.js';
import type { Statement } from '../../../database/statement.js';
import { parameter } from '../quote.js';

/** To a power of two, so that few texts need a plan. No key is empty. */
function padded(items: string[]): string[] {
  const length = 2 ** Math.ceil(Math.log2(Math.max(items.length, 1)));
  return Array.from({ length }, (_, at) => items[at] ?? '');
}

/** `$1`, `$2` and so on are the builder's arguments. A list becomes a parameter for each item. */
export function statement(text: string): (...values: (string | number | string[])[]) => Statement {
  return (...given) => {
    const values: string[] = [];
    const names = given.map((value) =>
      (Array.isArray(value) ? padded(value) : [String(value)]).map((item) => parameter(values.push(item))).join(', '),
    );
    return { text: text.replace(/\$(\d+)/g, (_all, position: string) => itemAt(names, Number(position) - 1)), values };
  };
}

export const NOW = 'SYSUTCDATETIME()';

/** DATEADD takes an int, which in milliseconds holds only 24 days. */
const shifted = (milliseconds: string): string =>
  `DATEADD(millisecond, CAST(${milliseconds} % 1000 AS int), DATEADD(second, CAST(${milliseconds} / 1000 AS int), ${NOW}))`;
export const later = (milliseconds: string): string => shifted(`CAST(${milliseconds} AS bigint)`);
export const earlier = (milliseconds: string): string => shifted(`(-CAST(${milliseconds} AS bigint))`);

export const milliseconds = (time: string): string =>
  `DATEDIFF_BIG(millisecond, CAST('1970-01-01' AS datetime2), ${time})`;

export const SESSION_LIVE = `CASE WHEN s.ended = 0 AND s.expires_at > ${NOW} THEN 1 ELSE 0 END = 1`;
export const WITHIN_HOLD = `CASE WHEN l.ends_at > ${NOW} THEN 1 ELSE 0 END = 1`;
