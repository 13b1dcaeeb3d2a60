import type { Json } from './types.js';

const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

// JSON.stringify cannot write a number's own digits on Node 20, so it writes this text in an exact number's place, which
// is then replaced. It is random and never leaves the process, so no input can contain it.
const MARK = Array.from(crypto.getRandomValues(new Uint32Array(2)), (part) => part.toString(36).padStart(7, '0')).join(
  '',
);
/** While `stringifyJson` runs, the digits for each mark that has been written. */
let marked: string[] | undefined;

/** A JSON number kept as its digits, because a double would alter them: `12345678901234567890`, `1.10`. */
export class ExactNumber {
  constructor(readonly text: string) {
    if (!NUMBER.test(text)) throw new TypeError(`${text} is not a JSON number`);
  }

  toString(): string {
    return this.text;
  }

  /** {@link stringifyJson} writes the digits as a number. Plain `JSON.stringify` gets them as a string. */
  toJSON(): string {
    if (!marked) return this.text;
    marked.push(this.text);
    return MARK;
  }
}

export function stringifyJson(value: unknown, indent?: number): string {
  const [outer, digits] = [marked, [] as string[]];
  marked = digits;
  try {
    const text = JSON.stringify(value, undefined, indent);
    if (digits.length === 0) return text;
    const parts = text.split(`"${MARK}"`);
    if (parts.length !== digits.length + 1)
      throw new TypeError('A toJSON method has changed or dropped an exact number.');
    return parts.map((part, at) => part + (digits[at] ?? '')).join('');
  } finally {
    marked = outer;
  }
}

/**
 * Parses JSON without altering a number.
 * @throws SyntaxError for malformed text, RangeError for nesting beyond `maxDepth`.
 */
export function parseJson(text: string, maxDepth = Infinity): Json {
  const { starts, inexactCount } = findNumbers(text, maxDepth);
  if (inexactCount === 0) return JSON.parse(text) as Json;
  try {
    return restoreNumbers(JSON.parse(withPlaceholders(text, starts)) as Json, text);
  } catch (error) {
    // The text as it came gives the error its right position.
    JSON.parse(text);
    throw error;
  }
}

/** Where the string that starts at `start` has its closing quote; the text's length if it has none. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}

/** By character code. */
const IN_NUMBER = Array.from({ length: 128 }, (_, code) => /[\d.eE+-]/.test(String.fromCharCode(code)));

function numberAt(text: string, start: number): string {
  let end = start + 1;
  while (end < text.length && IN_NUMBER[text.charCodeAt(end)]) end++;
  return text.slice(start, end);
}

function fitsDouble(digits: string): boolean {
  // The usual reason, as in 12.50, is told without converting.
  if (digits.endsWith('0') && digits.includes('.') && !digits.includes('e')) return false;
  return String(Number(digits)) === digits;
}

/** Finds the numbers that a double would alter, and the negative ones, which could be taken for placeholders. */
export function findNumbers(text: string, maxDepth = Infinity): { starts: number[]; inexactCount: number } {
  const starts: number[] = [];
  let inexactCount = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text.charAt(at);
    if (char === '"') {
      at = endOfString(text, at);
    } else if (char === '[' || char === '{') {
      if (++depth > maxDepth) throw new RangeError(`nested more than ${maxDepth} levels deep`);
    } else if (char === ']' || char === '}') {
      depth--;
    } else if (char === '-' || (char >= '0' && char <= '9')) {
      const digits = numberAt(text, at);
      const inexact = !fitsDouble(digits);
      if (inexact || char === '-') starts.push(at);
      if (inexact) inexactCount++;
      at += digits.length - 1;
    }
  }
  return { starts, inexactCount };
}

/** A number's placeholder is its position in the text, counted from -1 downwards. */
function withPlaceholders(text: string, starts: number[]): string {
  const parts: string[] = [];
  let joined = '';
  let from = 0;
  for (const start of starts) {
    const digits = numberAt(text, start);
    if (!NUMBER.test(digits)) throw new SyntaxError('Malformed number in JSON');
    parts.push(text.slice(from, start), String(-1 - start));
    from = start + digits.length;
    // Millions of short strings that stay alive would keep the garbage collector busy.
    if (parts.length > 1000) joined += parts.splice(0).join('');
  }
  return joined + parts.join('') + text.slice(from);
}

/** In place, and many times faster than a reviver. */
function restoreNumbers(parsed: Json, text: string): Json {
  const top = { parsed };
  const pending: object[] = [top];
  const restore = (holder: Record<string | number, Json>, name: string | number): void => {
    const value = holder[name];
    if (typeof value === 'object' && value !== null) pending.push(value);
    else if (typeof value === 'number' && value < 0) {
      const digits = numberAt(text, -1 - value);
      holder[name] = fitsDouble(digits) ? Number(digits) : new ExactNumber(digits);
    }
  };
  for (let holder = pending.pop(); holder; holder = pending.pop()) {
    for (const name of Array.isArray(holder) ? holder.keys() : Object.keys(holder))
      restore(holder as Record<string, Json>, name);
  }
  return top.parsed;
}

export function isJsonObject(value: unknown): value is Record<string, Json> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

/** A Date or a Map is an object too, and would pass for one without members. */
export function isPlainObject(value: unknown): value is Record<string, Json> {
  return isJsonObject(value) && Object.prototype.toString.call(value) === '[object Object]';
}
