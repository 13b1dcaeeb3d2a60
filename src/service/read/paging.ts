// A page starts behind the last row of the one before, by that row's values. So a late page costs what the first does,
// and rows that come and go meanwhile leave no gap and no repeat.
import { EntityLockError, hasCode } from '../../api/error.js';
import { parseJson, stringifyJson } from '../../api/exact-json.js';
import type { Json } from '../../api/types.js';
import type { Find, Test } from '../../dialects/find-sql.js';
import type { Row } from '../../entity/row.js';
import type { EntityType, SortTerm } from '../../model/entity-type.js';
import { itemAt } from '../../support/lists.js';
import { keyText, parseKey } from '../../model/path.js';
import { sha256 } from '../../support/sha256.js';
import { type Cell, Misfit } from '../../model/values/codec.js';

/** A cursor has to fit into a URL. One that would be longer than this names its row by the key instead. */
const MAX_CURSOR_LENGTH = 2000;
const BY_KEY = 'key.';

export type Range = Pick<Find, 'tests' | 'order'>;

/** Where a page starts: behind these encoded values of the order's columns, or behind the row with this key. */
export type Cursor = { values: Cell[] } | { key: string[] };

export function badCursor(): EntityLockError {
  return new EntityLockError('bad-request', '"after" must be the "next" of an earlier page, in the same order.');
}

const isKeyOrder = ({ key }: EntityType, order: SortTerm[]): boolean =>
  order.every(({ column, descending }, at) => column === key[at] && !descending);

const markOf = (order: SortTerm[]): string =>
  sha256(JSON.stringify(order.map(({ column, descending }) => [column.name, descending])), 'base64url').slice(0, 6);

/** The cursor of the page that starts behind this row. In key order it is the row's key, as it stands in a path. */
export function cursorAfter(row: Row, order: SortTerm[]): string {
  const key = keyText(row.type, row.storedKey);
  if (isKeyOrder(row.type, order)) return key;
  const data = row.toData();
  const text = pack([markOf(order), ...order.map(({ column }) => data[column.name] ?? null)]);
  return text.length > MAX_CURSOR_LENGTH ? BY_KEY + key : text;
}

export function parseCursor(type: EntityType, order: SortTerm[], text: string): Cursor {
  return refusingMalformed(() => {
    if (isKeyOrder(type, order)) return { values: parseKey(type, text) };
    if (text.startsWith(BY_KEY)) return { key: parseKey(type, text.slice(BY_KEY.length)) };
    const [mark, ...values] = unpack(text);
    if (mark !== markOf(order)) throw badCursor();
    return { values: encodeFor(order, values) };
  });
}

export function pack(values: Json[]): string {
  return Buffer.from(stringifyJson(values)).toString('base64url');
}

export function unpack(text: string): Json[] {
  const json = parseJson(Buffer.from(text, 'base64url').toString());
  return Array.isArray(json) ? json : [];
}

export function encodeFor(order: SortTerm[], values: Json[]): Cell[] {
  if (values.length !== order.length) throw badCursor();
  return values.map((value, at) => (value === null ? null : itemAt(order, at).column.codec.encode(value)));
}

export function refusingMalformed<Value>(parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    const malformed = [Misfit, SyntaxError, RangeError].some((kind) => error instanceof kind);
    throw malformed || hasCode(error, 'not-found') ? badCursor() : error;
  }
}

/**
 * The rows behind a cursor, as ranges that follow each other. Each can be read straight off an index, which one
 * condition with OR and nulls last could not. For the order (a, b) behind (1, 2) they are: a = 1 and b > 2; a = 1 and b
 * null; a > 1; a null.
 */
export function rangesAfter(order: SortTerm[], values: Cell[] | undefined): Range[] {
  const rangesOf = ({ column, descending }: SortTerm, at: number): Range[] => {
    const value = values?.[at];
    if (value === null) return [];
    const equal = order.slice(0, at).map(({ column: earlier }, index): Test => {
      const own = values?.[index] ?? null;
      return own === null ? { column: earlier, is: 'null' } : { column: earlier, is: 'eq', value: own };
    });
    const beyond: Test =
      value === undefined ? { column, is: 'not null' } : { column, is: descending ? 'lt' : 'gt', value };
    const tests: Test[] = column.nullable ? [beyond, { column, is: 'null' }] : [beyond];
    return tests.map((test) => ({ tests: [...equal, test], order: order.slice(at) }));
  };
  return values ? order.map(rangesOf).reverse().flat() : rangesOf(itemAt(order, 0), 0);
}
