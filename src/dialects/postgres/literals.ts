// Takes apart PostgreSQL's own text for arrays, composites and ranges. Each function looks at every character once,
// and returns undefined for malformed text.
import { endOfString } from '../../api/exact-json.js';
import type { Cell } from '../../model/values/codec.js';

export const MAX_DIMENSIONS = 6;

/** What stands before an array that does not start at index 1. */
export const BOUNDS = /^(?:\[-?\d+:-?\d+\]){1,6}=/;

export type Nested<Item> = (Item | null | Nested<Item>)[];

const SPACES = ' \t\n\v\f\r';

function afterSpaces(text: string, start: number): number {
  let at = start;
  while (at < text.length && SPACES.includes(text.charAt(at))) at++;
  return at;
}

/** An array's elements, each as `convert` makes it of its text. A backslash is taken only inside quotes. */
export function parseArray<Item>(
  text: string,
  convert: (element: string) => Item,
  delimiter = ',',
): Nested<Item> | undefined {
  const endsBareText = `{}"\\${delimiter}`;
  let at = afterSpaces(text, 0);

  function element(): Item | null | undefined {
    const start = at;
    if (text[at] === '"') {
      at = endOfString(text, at) + 1;
      const quoted = text.slice(start + 1, at - 1);
      return at > text.length ? undefined : convert(quoted.includes('\\') ? quoted.replace(/\\(.)/gs, '$1') : quoted);
    }
    while (at < text.length && !endsBareText.includes(text.charAt(at))) at++;
    let end = at;
    while (end > start && SPACES.includes(text.charAt(end - 1))) end--;
    const bare = text.slice(start, end);
    return bare === '' ? undefined : bare.length === 4 && /^null$/i.test(bare) ? null : convert(bare);
  }

  function list(depth: number): Nested<Item> | undefined {
    if (text[at] !== '{' || depth > MAX_DIMENSIONS) return undefined;
    const items: Nested<Item> = [];
    do {
      at = afterSpaces(text, at + 1);
      if (items.length === 0 && text[at] === '}') break;
      const item = text[at] === '{' ? list(depth + 1) : element();
      if (item === undefined) return undefined;
      items.push(item);
      at = afterSpaces(text, at);
    } while (text[at] === delimiter);
    return text[at++] === '}' ? items : undefined;
  }

  const items = list(1);
  return afterSpaces(text, at) === text.length ? items : undefined;
}

/** The fields between the bracket at `start` and the first of `closers`, and the position after that one. */
function fieldsFrom(text: string, start: number, closers: string): { fields: Cell[]; end: number } | undefined {
  const token = /""|\\.|[^"\\,)\]]+|./gsy;
  token.lastIndex = start + 1;
  const fields: Cell[] = [];
  let field: Cell = null;
  let quoted = false;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    let [piece] = match;
    if (!quoted && (piece === ',' || (piece.length === 1 && closers.includes(piece)))) {
      fields.push(field);
      field = null;
      if (piece !== ',') return { fields, end: token.lastIndex };
      continue;
    }
    if (piece === '""' && quoted) piece = '"';
    else if (piece.startsWith('"')) {
      // Of two quotes outside a quotation, the first opens one and the second may begin a doubled quote.
      token.lastIndex = match.index + 1;
      quoted = !quoted;
      piece = '';
    } else if (piece.startsWith('\\')) piece = piece.slice(1);
    field = field === null ? piece : field + piece;
  }
  return undefined;
}

/** The fields of `(1,"a b",)`. */
export function parseComposite(text: string): Cell[] | undefined {
  const start = afterSpaces(text, 0);
  const found = text[start] === '(' ? fieldsFrom(text, start, ')') : undefined;
  return found && afterSpaces(text, found.end) === text.length ? found.fields : undefined;
}

/** The bounds of `[1,5)`, or of each range in `{[1,5),[7,)}`. The server checks how many there are, and what is between. */
export function parseBounds(text: string): Cell[] | undefined {
  const opening = /[[(]/g;
  const bounds: Cell[] = [];
  for (let match = opening.exec(text); match; match = opening.exec(text)) {
    const found = fieldsFrom(text, match.index, ')]');
    if (found?.fields.length !== 2) return undefined;
    bounds.push(...found.fields);
    opening.lastIndex = found.end;
  }
  return bounds;
}
