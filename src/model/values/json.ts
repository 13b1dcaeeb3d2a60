import { ExactNumber, isJsonObject, parseJson, stringifyJson } from '../../api/exact-json.js';
import type { Json } from '../../api/types.js';
import { type Codec, expected } from './codec.js';
import { exponentDigits, sameAmount, sameDigits } from './numbers.js';

/** `jsonb` keeps a number as `numeric`, which has no exponent. */
function expansion(whole: Json): number {
  let digits = 0;
  const pending = [whole];
  for (const value of pending) {
    if (value instanceof ExactNumber || (typeof value === 'number' && !Number.isSafeInteger(value)))
      digits += exponentDigits(String(value));
    else if (typeof value === 'object' && value !== null) for (const each of Object.values(value)) pending.push(each);
  }
  return digits;
}

export const jsonCodec: Codec = {
  kind: 'json',
  canonical: false,
  decode: (text) => parseJson(text),
  encode: (value) => stringifyJson(value),
  expansion,
};

const isNumber = (value: Json | undefined): value is number | ExactNumber =>
  typeof value === 'number' || value instanceof ExactNumber;

/** Compares JSON without regard to the order of an object's members. */
function sameJson(sameNumber: (first: string, second: string) => boolean): NonNullable<Codec['same']> {
  return function same(given: Json | undefined, read: Json | undefined): boolean {
    if (given === read) return true;
    if (isNumber(given) && isNumber(read))
      return String(given) === String(read) || sameNumber(String(given), String(read));
    if (Array.isArray(given) && Array.isArray(read)) {
      return given.length === read.length && given.every((item, at) => same(item, read[at]));
    }
    if (!isJsonObject(given) || !isJsonObject(read)) return false;
    const names = Object.keys(given);
    return (
      names.length === Object.keys(read).length &&
      names.every((name) => Object.hasOwn(read, name) && same(given[name], read[name]))
    );
  };
}

/** PostgreSQL's `jsonb` keeps a number's trailing zeros, but not its exponent. */
export const jsonbCodec: Codec = { ...jsonCodec, same: sameJson(sameDigits) };

/**
 * SQL Server's `json` holds only an object or an array. Its documentation does not say which digits of a number it
 * keeps, so the server is asked about each value.
 */
export const jsonDocumentCodec: Codec = {
  ...jsonCodec,
  same: sameJson(sameAmount),
  needsDatabaseCheck: () => true,
  encode(value) {
    if (!Array.isArray(value) && !isJsonObject(value)) throw expected('a JSON object or array', value);
    return stringifyJson(value);
  },
};
