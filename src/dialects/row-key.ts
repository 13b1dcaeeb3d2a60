import type { EntityType } from '../model/entity-type.js';
import type { Cell } from '../model/values/codec.js';

// A row key names a locked row for the guard triggers: the type's id and the row's key, as the text that a read gives. A trigger
// builds it in SQL and the service here, so both must agree. It is part of the stored format.

/** The code of the character between the parts. */
export const ROW_KEY_SEPARATOR = 31;

/** A longer key is cut to fit an index. Rows that agree that far are guarded together. */
export const ROW_KEY_LENGTH = 800;

export function rowKey(type: EntityType, storedKey: readonly Cell[]): string {
  return [type.id, ...storedKey].join(String.fromCharCode(ROW_KEY_SEPARATOR));
}
