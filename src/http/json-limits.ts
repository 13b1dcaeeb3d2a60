import { EntityLockError } from '../api/error.js';
import { endOfString, findNumbers } from '../api/exact-json.js';

const [QUOTE, COMMA, BRACKET, BRACE] = Array.from('",[{', (char) => char.charCodeAt(0));

export interface JsonLimits {
  values: number;
  /** Objects and arrays, which count as values too. */
  containers: number;
  /** Numbers that a double would alter, which take the longest to parse. Default: as many as values. */
  exactNumbers?: number;
}

function tooMany(what: string, limit: number): EntityLockError {
  return new EntityLockError('too-large', `This body may have at most ${limit} ${what}.`, { limit });
}

/**
 * Counts what a JSON text holds without building any of it.
 * @throws `too-large`
 */
export function requireWithinLimits(text: string, limits: JsonLimits): void {
  let [commas, containers] = [0, 0];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) at = endOfString(text, at);
    else if (code === COMMA) commas++;
    else if (code === BRACKET || code === BRACE) containers++;
  }
  // Every value but the outermost follows a comma or an opening bracket.
  const values = commas + containers;
  if (containers > limits.containers) throw tooMany('objects and arrays', limits.containers);
  if (values > limits.values) throw tooMany('values', limits.values);
  const { exactNumbers = Infinity } = limits;
  if (values > exactNumbers && findNumbers(text).inexactCount > exactNumbers)
    throw tooMany('numbers that a double cannot spell, such as 1.50', exactNumbers);
}
