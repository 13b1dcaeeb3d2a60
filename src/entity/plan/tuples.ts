import type { Column, EntityType } from '../../model/entity-type.js';
import type { Cell } from '../../model/values/codec.js';
import { loosely } from '../../model/values/loose.js';

/** The type's columns of these names, unless one is hidden. */
export function visible(type: EntityType, columns: string[]): Column[] | undefined {
  const found = columns.flatMap((name) => type.columnsByName.get(name) ?? []);
  return found.length === columns.length ? found : undefined;
}

/**
 * A text that equal tuples share. It is empty if a value is null or unknown. Some different tuples share it too, which
 * does no harm, since it only adds dependencies.
 */
export function tupleOf(columns: Column[] | undefined, value: (column: Column) => Cell | undefined): string {
  const parts = columns?.map((column) => {
    const text = value(column);
    return typeof text === 'string' ? loosely(column.codec, text) : undefined;
  });
  return !parts || parts.includes(undefined) ? '' : JSON.stringify(parts);
}
