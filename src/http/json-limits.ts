import { EntityLockError } from '../api/error.js';
import { findNumbers } from '../api/exact-json.js';
import { collectNames, countJson } from '../support/count-json.js';

export interface JsonLimits {
  values: number;
  /** Objects and arrays, which count as values too. */
  containers: number;
  /** Numbers that a double would alter, which take the longest to parse. Default: as many as values. */
  exactNumbers?: number;
  /** Different names of members. Default: as many as values. */
  names?: number;
}

function tooMany(what: string, limit: number): EntityLockError {
  return new EntityLockError('too-large', `This body may have at most ${limit} ${what}.`, { limit });
}

/**
 * Counts what a JSON text holds without building any of it.
 * @throws `too-large`
 */
export function requireWithinLimits(text: string, limits: JsonLimits): void {
  const { values, containers } = countJson(text);
  if (containers > limits.containers) throw tooMany('objects and arrays', limits.containers);
  if (values > limits.values) throw tooMany('values', limits.values);
  const { exactNumbers = Infinity, names: maxNames = Infinity } = limits;
  const names = new Set<string>();
  if (values > maxNames) collectNames(text, names, maxNames);
  if (names.size > maxNames) throw tooMany('different names of members', maxNames);
  if (values > exactNumbers && findNumbers(text).inexactCount > exactNumbers)
    throw tooMany('numbers that a double cannot spell, such as 1.50', exactNumbers);
}
