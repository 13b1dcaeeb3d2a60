import { parseJson, stringifyJson } from '../../api/exact-json.js';
import type { ColumnDescription, Json } from '../../api/types.js';
import type { FieldText } from '../row.js';

export const isStructured = ({ kind }: ColumnDescription): boolean => kind === 'json' || kind === 'array';

/** Whether the empty string is a value of the column, distinct from NULL. */
export const hasEmptyValue = ({ kind }: ColumnDescription): boolean => ['text', 'binary', 'other'].includes(kind);

/** The database fills such a value up with spaces, which mean nothing. */
const isPadded = ({ type }: ColumnDescription): boolean => /^(?:n?char|character|bpchar)(?:\(|$)/i.test(type);

const unpadded = (text: string): string => text.replace(/(?<! ) +$/, '');

/** One spelling for each value, as far as that can be told without the database. */
function plainForm(column: ColumnDescription, text: string): string {
  const { kind } = column;
  if (hasEmptyValue(column)) return isPadded(column) ? unpadded(text) : text;
  if (kind === 'float') return String(Number(text));
  if (kind === 'date' || kind.startsWith('datetime')) {
    const zoned = /:.*(?:Z|[+-]\d\d(?::\d\d)?)$/.test(text) || !text.includes(':');
    return String(Date.parse(text.trim() + (zoned ? '' : 'Z')) || text);
  }
  // The keys of a JSON object may come back in another order.
  if (isStructured(column))
    return text
      .split(/[\s"{}[\],:]+/)
      .toSorted()
      .join();
  if (kind === 'time') return text.trim().replace(/^(\d\d:\d\d):00(?:\.0+)?(?![\d.])/, '$1');
  if (kind === 'uuid') return text.trim().toLowerCase();
  return text
    .trim()
    .replace(/^\+?(-?)0*(?=\d)/, '$1')
    .replace(/(\.\d*?)0+$/, '$1')
    .replace(/\.$/, '');
}

/** Whether the database may have stored the typed text as this value: `1.5` as `1.50`, for instance. */
export function isStoredAs(column: ColumnDescription, typed: FieldText, stored: FieldText): boolean {
  return (
    typed === stored || (typed !== null && stored !== null && plainForm(column, typed) === plainForm(column, stored))
  );
}

export function textOf(column: ColumnDescription, value: Json | undefined): FieldText {
  if (value === undefined) return null;
  if (value === null) return column.kind === 'json' && !column.nullable ? 'null' : null;
  if (typeof value !== 'string' || isStructured(column)) return stringifyJson(value);
  return isPadded(column) ? unpadded(value) : value;
}

/**
 * Numbers and times stay text, which the service parses exactly.
 * @throws SyntaxError for malformed JSON.
 */
export function valueOf(column: ColumnDescription, text: FieldText): Json {
  if (text === null) return null;
  if (isStructured(column)) return parseJson(text);
  if (column.kind === 'boolean') return text === 'true';
  return hasEmptyValue(column) || column.kind === 'enum' ? text : text.trim();
}
