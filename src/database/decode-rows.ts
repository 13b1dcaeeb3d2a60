import type { Cell } from '../model/values/codec.js';
import type { Result } from './statement.js';

interface Decoded {
  text: string;
  number: number;
  /** Written 1 or 0, as both engines can, or in one of PostgreSQL's spellings. */
  flag: boolean;
}

/** What a column holds. With a question mark it may also be NULL. */
type Kind = keyof Decoded | `${keyof Decoded}?`;

/** A name and a kind for each column of a statement, in the order of its select list. */
export type Shape = Record<string, Kind>;

export type RowOf<Of extends Shape> = {
  -readonly [Name in keyof Of]: Of[Name] extends `${infer Plain extends keyof Decoded}?`
    ? Decoded[Plain] | null
    : Decoded[Of[Name] & keyof Decoded];
};

const FLAGS = new Map([
  ...['1', 't', 'true'].map((text) => [text, true] as const),
  ...['0', 'f', 'false'].map((text) => [text, false] as const),
]);

/** For a cell that cannot be NULL, in a row whose width depends on the model. `what` names it in the error. */
export function notNull(cell: Cell | undefined, what: string): string {
  if (typeof cell !== 'string') throw new Error(`The database returned no value for ${what}.`);
  return cell;
}

function decodeCell(cell: Cell | undefined, name: string, kind: Kind): Decoded[keyof Decoded] | null {
  if (cell === null && kind.endsWith('?')) return null;
  const text = notNull(cell, name);
  if (kind.startsWith('text')) return text;
  const value = kind.startsWith('flag') ? FLAGS.get(text) : text.trim() === '' ? NaN : Number(text);
  if (value === undefined || Number.isNaN(value)) throw new Error(`The database's value for ${name} is no ${kind}.`);
  return value;
}

/**
 * The rows of one or several results as objects, such as `decodeRows(result, { id: 'text', waiters: 'number' })`.
 * It throws if a row has another number of columns than the shape, or a cell that its kind does not allow.
 */
export function decodeRows<const Of extends Shape>(results: Result | Result[], shape: Of): RowOf<Of>[] {
  const columns = Object.entries(shape);
  const rows = Array.isArray(results) ? results.flatMap((result) => result.rows) : results.rows;
  return rows.map((row) => {
    if (row.length !== columns.length) {
      throw new Error(`The database returned ${row.length} columns in place of ${Object.keys(shape).join(', ')}.`);
    }
    const decoded: Record<string, unknown> = {};
    for (const [at, [name, kind]] of columns.entries()) decoded[name] = decodeCell(row[at], name, kind);
    return decoded as RowOf<Of>;
  });
}

/** The same for a statement that always returns exactly one row. */
export function decodeRow<const Of extends Shape>(result: Result, shape: Of): RowOf<Of> {
  const [row, another] = decodeRows(result, shape);
  if (!row || another) throw new Error(`The database returned ${result.rows.length} rows in place of one.`);
  return row;
}
