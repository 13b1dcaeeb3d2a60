import { pointerTo } from '../../api/error.js';
import type { EntityType } from '../../model/entity-type.js';
import { plannedValue } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Review } from '../work.js';

/** Updates a child's link when the parent's columns that it refers to change, unless `ON UPDATE CASCADE` does that. */
export function followParent(row: Row): void {
  const { link } = row.type;
  const changes = row.parent?.changes;
  if (!link || !changes || link.viaParent || link.key?.onUpdate === 'cascade') return;
  for (const { own, referenced } of link.pairs) {
    const value = changes.get(referenced);
    if (value !== undefined) row.set(own, value);
  }
}

/** A row may point at its part through one of its own key columns. A new part then gets that value, unless it has one. */
export function followKey(part: Row): void {
  const { parent, type } = part;
  if (!parent || !type.link?.viaParent) return;
  for (const { own, referenced } of type.link.pairs) {
    const value = parent.type.key.includes(referenced) ? parent.value(referenced) : undefined;
    if (value !== undefined && own.writable && part.value(own) === undefined) part.set(own, value);
  }
}

/**
 * Sets the columns of a `parentForeignKey`. A request may repeat their values but not choose them, since it could then
 * point at another entity's part.
 */
export function pointAtPart(row: Row, type: EntityType, review: Review): void {
  if (!type.link?.viaParent) return;
  const { pairs, key } = type.link;
  const parts = row.childrenOf(type);
  const [part, stored] = [parts.find((each) => !each.gone), parts.find((each) => each.cells)];
  const isNew = part !== undefined && !part.cells;
  for (const { own, referenced: column } of pairs) {
    const isKey = row.type.key.includes(column);
    const cleared = !part && stored !== undefined && column.nullable && !isKey;
    const wanted = part ? plannedValue(part, own) : cleared ? null : row.storedValue(column);
    const given = isKey && isNew ? row.value(column) : row.changes?.get(column);
    if (given !== undefined && given !== wanted && !(given === null && isNew)) {
      review.refuse(
        pointerTo(row.nearestPointer, column.name),
        `is filled in from ${type.name}; change that, and leave this as it is`,
        'read-only',
      );
    }
    row.changes?.delete(column);
    const moved = part?.changes?.has(own) && key?.onUpdate !== 'cascade';
    if ((isNew || cleared || moved) && !(isKey && row.cells)) row.set(column, wanted ?? null);
  }
  if (!part && stored?.fate === 'deleted' && !pairs.some(({ referenced }) => row.changes?.has(referenced))) {
    const columns = pairs.map(({ referenced }) => referenced.name).join(', ');
    const pointer = stored.pointer ?? pointerTo(row.nearestPointer, type.name);
    review.refuse(pointer, `cannot be removed, since ${row.type.name} must have a value for ${columns}`, 'required');
  }
}
