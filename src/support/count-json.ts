import { endOfString } from '../api/exact-json.js';

const [QUOTE, COMMA, BRACKET, BRACE] = Array.from('",[{', (char) => char.charCodeAt(0));

export interface JsonCounts {
  values: number;
  /** Objects and arrays, which count as values too. */
  containers: number;
}

/**
 * Counts what a JSON text, or an array in PostgreSQL's spelling, holds. It builds none of it.
 * @param inStrings What is inside strings counts too, since they are JSON themselves.
 */
export function countJson(text: string, inStrings = false): JsonCounts {
  let [commas, containers] = [0, 0];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE && !inStrings) at = endOfString(text, at);
    else if (code === COMMA) commas++;
    else if (code === BRACKET || code === BRACE) containers++;
  }
  // Every value but the outermost follows a comma or an opening bracket.
  return { values: commas + containers, containers };
}

const NAME_ENDS = /\s*:/y;

/**
 * Adds the names of a JSON text's members to a set, and stops once that has more than `limit`. A name that the parser has
 * not met before costs it about ten times as much as any other value.
 */
export function collectNames(text: string, names: Set<string>, limit: number): void {
  for (let start = text.indexOf('"'); start >= 0 && names.size <= limit;) {
    const end = endOfString(text, start);
    NAME_ENDS.lastIndex = end + 1;
    if (NAME_ENDS.test(text)) names.add(text.slice(start + 1, end));
    start = text.indexOf('"', end + 1);
  }
}
