import { type Column, type EntityType, partBehind, referencedBy } from '../model/entity-type.js';
import type { Cell } from '../model/values/codec.js';
import type { Row } from './row.js';

/** The columns that the foreign keys of a type's children refer to. */
export function referencedByChildren({ children }: EntityType): Column[] {
  return children.flatMap(({ link }) => (link && !link.viaParent ? link.pairs.map((pair) => pair.referenced) : []));
}

/** The row and column that a link copies this column from: a new row's parent, or the new part that a row points at. */
export function sourceOf(row: Row, column: Column): [Row, Column] | undefined {
  const referenced = row.cells ? undefined : referencedBy(row.type, column);
  if (referenced && row.parent) return [row.parent, referenced];
  const type = partBehind(row.type, column);
  const part = type && row.childrenOf(type).find((each) => !each.cells && !each.gone);
  const own = type?.link?.pairs.find((pair) => pair.referenced === column)?.own;
  return part && own && [part, own];
}

/** A row's value after the save, with its links filled in; undefined where it is not known yet. */
export function plannedValue(row: Row, column: Column): Cell | undefined {
  const source = sourceOf(row, column);
  if (source) return plannedValue(...source);
  const value = row.value(column);
  if (value !== undefined || row.cells) return value;
  const filled = column.hasDefault || row.type.table.fillsInserts || row.type.maintained.has(column);
  return filled ? undefined : null;
}
