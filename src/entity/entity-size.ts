import { getHeapStatistics } from 'node:v8';
import { EntityLockError } from '../api/error.js';
import { findNumbers } from '../api/exact-json.js';
import { collectNames, countJson } from '../support/count-json.js';
import type { Row } from './row.js';

const USUAL_BYTES = 64 * 1024 * 1024;
/** A request holds an entity as rows, as data and as JSON text, and one character can take two bytes. */
export const DEFAULT_ENTITY_BYTES = Math.min(USUAL_BYTES, Math.floor(getHeapStatistics().heap_size_limit / 16));

export function entityTooLarge(subject: string, limit: number, unit: string): EntityLockError {
  const remedy = 'Hide its large columns in the model, or raise --max-entity-bytes and give the service a larger heap.';
  return new EntityLockError('too-large', `${subject} has more than ${limit} ${unit}. ${remedy}`, { limit });
}

/**
 * Refuses an entity before its values are decoded, if that could fill the heap or hold up other requests for long. Small
 * values cost far more than their text, so they are counted too. By default there may be as many as in a request's body.
 * @param rows All the entity's rows, its own first.
 */
export function requireFits(rows: Row[], maxBytes: number): void {
  const atMost = (count: number, limit: number, unit: string): void => {
    if (count > limit) throw entityTooLarge(String(rows[0]?.path.text), limit, unit);
  };
  let [bytes, values] = [0, 0];
  const structured: [text: string, isJson: boolean, hasJson: boolean][] = [];
  for (const { type, cells } of rows) {
    values += type.columns.length;
    for (const { name, position, codec } of type.columns) {
      const text = cells?.[position] ?? '';
      // Binary is read as hex and sent on as base64.
      bytes += name.length + (codec.kind === 'binary' ? (text.length * 2) / 3 : text.length);
      if (codec.kind === 'json' || codec.element)
        structured.push([text, !codec.element, codec.element?.kind === 'json']);
    }
  }
  atMost(bytes, maxBytes, 'bytes');

  const scale = Math.max(maxBytes, USUAL_BYTES);
  const share = (divisor: number): number => Math.floor(scale / divisor);
  const most = { values: share(32), containers: share(128), exact: share(128), names: share(512) };
  // Each of these takes at least one byte, so an ordinary entity needs no counting.
  if (bytes <= most.names) return;
  let [containers, exact] = [0, 0];
  for (const [text, , hasJson] of structured) {
    const counts = countJson(text, hasJson);
    values += counts.values;
    containers += counts.containers;
  }
  atMost(values, most.values, 'values');
  atMost(containers, most.containers, 'objects and arrays');
  if (values > most.exact) for (const [text, isJson] of structured) if (isJson) exact += findNumbers(text).inexactCount;
  atMost(exact, most.exact, 'numbers that a double cannot spell');
  const names = new Set<string>();
  if (values > most.names) for (const [text, isJson] of structured) if (isJson) collectNames(text, names, most.names);
  atMost(names.size, most.names, 'different names in its JSON values');
}
