import type { TableName } from '../model/catalogue.js';
import { sha256 } from '../support/sha256.js';

/** The name of a table's guard, in the table's schema. Short enough for either engine, and part of the stored format. */
export function guardName({ schema, name }: TableName): TableName {
  const digest = sha256(name, 'hex').slice(0, 8);
  return { schema, name: `entity_lock_guard_${name.replace(/\W/g, '_').slice(0, 32)}_${digest}` };
}

/** Matches every {@link guardName}. */
export const GUARD_NAME = /^entity_lock_guard_\w{1,32}_[0-9a-f]{8}$/;
