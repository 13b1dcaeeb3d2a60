import type { ValueKind } from '../../api/types.js';
import type { EntityConfig, Maintained, Place } from '../file/config.js';
import type { Column, EntityType } from '../entity-type.js';
import type { ModelNames } from './model-names.js';
import { type Cell, encodeUntyped, Misfit } from '../values/codec.js';

const TIMES: ValueKind[] = ['datetime', 'datetimeoffset', 'date'];
const USERS: ValueKind[] = ['text', 'uuid', 'integer', 'bigint'];

const KINDS: Record<Maintained | 'softDelete', [kinds: ValueKind[], inWords: string]> = {
  counter: [['integer', 'bigint', 'decimal'], 'a whole number'],
  updatedAt: [TIMES, 'a time'],
  createdAt: [TIMES, 'a time'],
  updatedBy: [USERS, "a user's name or number"],
  createdBy: [USERS, "a user's name or number"],
  uuid: [['uuid', 'text'], 'a UUID or text'],
  softDelete: [[...TIMES, 'boolean'], 'a time or a boolean'],
};

/** `tid` for `claims.tid`. */
export const claimName = (source: string): string => source.slice(source.indexOf('.') + 1);

/** Sets a place's `where`, `scope`, `softDelete` and `maintained`: the columns that the service fills. */
export function addFilledColumns(type: EntityType, config: EntityConfig, place: Place, named: ModelNames): void {
  const roles = new Map<string, string>();

  function assign(name: string, role: keyof typeof KINDS | 'where' | 'scope', at: Place): Column {
    const column = named.visibleOrNot(type, name, at);
    const refuse = (why: string): Error => named.mistake(at, `${type.table.name}.${column.name} ${why}.`);
    const other = roles.get(column.name);
    if (other) throw refuse(`is already used by ${other}`);
    roles.set(column.name, role);
    if (role === 'where' || role === 'scope') {
      if (!column.usableInKey) throw refuse(`has the type ${column.typeName}, which "${role}" cannot compare`);
      return column;
    }
    const [kinds, inWords] = KINDS[role];
    if (!kinds.includes(column.codec.kind))
      throw refuse(`has the type ${column.typeName}, but ${role} needs ${inWords}`);
    if (!column.writable) throw refuse(`is set by the database, so it needs no ${role}`);
    if (type.key.includes(column) && role !== 'uuid' && role !== 'createdBy')
      throw refuse(`is part of the key, so it cannot be ${role}`);
    if (role === 'softDelete' && column.codec.kind !== 'boolean' && !column.nullable) {
      throw refuse('is never null, so every row would count as deleted');
    }
    return column;
  }

  for (const [name, value] of Object.entries(config.where ?? {})) {
    const at = [...place, 'where', name];
    const column = assign(name, 'where', at);
    try {
      type.where.set(column, fixedValue(column, value));
    } catch (error) {
      throw error instanceof Misfit ? named.mistake(at, `the value for ${column.name} ${error.message}.`) : error;
    }
  }
  for (const [name, source] of Object.entries(config.scope ?? {})) {
    type.scope.set(assign(name, 'scope', [...place, 'scope', name]), claimName(source));
  }
  if (config.softDelete) type.softDelete = assign(config.softDelete, 'softDelete', [...place, 'softDelete']);
  for (const [name, role] of Object.entries(config.maintained ?? {})) {
    type.maintained.set(assign(name, role, [...place, 'maintained', name]), role);
  }
}

function fixedValue({ codec, nullable }: Column, value: string | number | boolean | null): Cell {
  if (value === null && !nullable) throw new Misfit('must not be null, since the column never is');
  if (value === null) return null;
  return encodeUntyped(codec, String(value));
}
