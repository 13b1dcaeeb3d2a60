/*
 * A plan is kept for as long as its connection, while the lease tables swing between empty and large. So the statements
 * leave the planner no choice: a subquery with OFFSET 0 is never turned into a join or a hash table, and a test inside
 * IS TRUE cannot tempt it to an index on time, which looks as good as the key's while the table is empty.
 */
import type { Statement } from '../../../database/statement.js';
import { arrayText } from '../quote.js';

type Builder = (...values: (string | number | string[])[]) => Statement;

/** `$1`, `$2` and so on are the builder's arguments. */
export function statement(text: string, replan = false): Builder {
  return (...values) => ({
    text,
    values: values.map((value) => (Array.isArray(value) ? arrayText(value) : String(value))),
    replan,
  });
}

/** For one that reads a range. It is planned each time, for the size that its tables then have. */
export const scan = (text: string): Builder => statement(text, true);

/** The planner cannot see the list's length. If it could, it would plan again for each short one. */
export const anyOf = (list: string): string => `ANY ((SELECT ${list}::text[])::text[])`;

export const NOW = 'statement_timestamp()';
export const span = (milliseconds: string): string => `${milliseconds}::float8 * interval '1 millisecond'`;
export const milliseconds = (time: string): string => `floor(date_part('epoch', ${time}) * 1000)::int8`;

export const SESSION_LIVE = `(s.ended = 0 AND s.expires_at > ${NOW}) IS TRUE`;
export const WITHIN_HOLD = `(l.ends_at > ${NOW}) IS TRUE`;
