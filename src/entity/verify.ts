import { EntityLockError, invalid, pointerTo } from '../api/error.js';
import { changesReferrers, type ForeignKey } from '../model/catalogue.js';
import type { Column, EntityType } from '../model/entity-type.js';
import { encodedKey } from '../model/path.js';
import { groupBy } from '../support/lists.js';
import type { Cell } from '../model/values/codec.js';
import type { Write } from './plan/schedule.js';
import type { Row } from './row.js';

/** A longer value that the database has respelled counts as altered. Decoding it costs more than the check that follows. */
const LONGEST_COMPARED = 100_000;

/** A trigger may add rows to an entity. Nothing may take away one that the save keeps or inserts. */
function requireRows(staged: Row, kept: Map<EntityType, Row[]>, stored: Map<EntityType, Row[]>): void {
  for (const [type, rows] of kept) {
    const found = stored.get(type) ?? [];
    if (found.length >= rows.length) continue;
    const policies = type.table.rowSecurity?.policies.join(', ');
    if (policies !== undefined || (!staged.cells && stored.size === 0)) {
      const why = policies ? ` under the row security policies ${policies}` : '';
      throw new EntityLockError(
        'forbidden',
        `A row of ${type.name} cannot be read back after this change${why}, so it was not saved.`,
      );
    }
    const keys = new Set(found.map((row) => JSON.stringify(row.storedKey)));
    const missing = rows.find((row) => row.cells && !keys.has(JSON.stringify(row.storedKey))) ?? staged;
    const cascades = type.relations.references.filter((key) => key.onDelete === 'cascade').map((key) => key.name);
    const which = cascades.length > 0 ? ` (${cascades.join(', ')})` : '';
    const detail = `would lose ${rows.length - found.length} row(s) of ${type.name} that it keeps, to a cascade${which} or a trigger`;
    throw invalid([{ pointer: missing.nearestPointer, detail }]);
  }
}

/** The columns in which a value was written that no row has now, each with a row that should have it. */
function alteredIn(staged: Row[], stored: Row[]): [Column, Row][] {
  const written = new Map<Column, Map<Cell | undefined, Row>>();
  for (const row of staged) {
    row.changes?.forEach((value, column) => {
      if (value !== null && row.type.columnsByName.has(column.name))
        written.set(column, (written.get(column) ?? new Map<Cell | undefined, Row>()).set(value, row));
    });
  }
  const altered: [Column, Row][] = [];
  written.forEach((values, column) => {
    // The database's own text is most often the one that was sent, and then needs no decoding.
    for (const row of stored) values.delete(row.cells?.[column.position]);
    const isShort = (row: Row): boolean => (row.cells?.[column.position]?.length ?? 0) <= LONGEST_COMPARED;
    for (const row of stored) if (values.size > 0 && isShort(row)) values.delete(row.storedValue(column));
    const [row] = values.size > 0 ? values.values() : [];
    if (row) altered.push([column, row]);
  });
  return altered;
}

/** `ON UPDATE` acts on whichever rows have the old value just then, so references to changed values are compared row by row. */
function requireReferences(kept: Map<EntityType, Row[]>, stored: Map<EntityType, Row[]>): void {
  const isSetOff = (key: ForeignKey): boolean =>
    changesReferrers(key.onUpdate) &&
    [...kept].some(([{ table, columns }, rows]) => {
      if (table.id !== key.referencedTableId) return false;
      const referenced = columns.filter(({ name }) => key.referencedColumns.includes(name));
      return rows.some((row) => row.cells && referenced.some((column) => row.changes?.has(column)));
    });
  for (const [type, rows] of kept) {
    for (const key of type.relations.references.filter(isSetOff)) {
      const now = new Map(stored.get(type)?.map((row) => [JSON.stringify(row.storedKey), row]));
      for (const column of type.columns.filter(({ name }) => key.columns.includes(name))) {
        const altered = rows.find((row) => {
          const written = row.changes?.get(column);
          const after = row.cells && now.get(JSON.stringify(row.storedKey));
          return written !== undefined && after && after.storedValue(column) !== written;
        });
        if (!altered) continue;
        const detail = `would be changed again by the constraint ${key.name}, when the row that has this value now gives it up. Save in steps`;
        throw invalid([{ pointer: pointerTo(altered.nearestPointer, column.name), detail }]);
      }
    }
  }
}

/**
 * A trigger may point a row at a part of its own making. The part that the save inserted would then belong to nobody.
 * @param keyOf The encoded key that a new row has got.
 */
export function requireNewParts(writes: Write[], keyOf: (row: Row) => Cell[], readBack: (Row | undefined)[]): void {
  const inserts = writes.filter(
    ({ action, type }) => action === 'insert' && type.link?.viaParent && type.link.parent.table.hasTriggers,
  );
  if (inserts.length === 0) return;
  const idOf = ({ type }: Row, key: Cell[]): string => JSON.stringify([type.id, key]);
  const parts = readBack.flatMap((root) => root?.flatten() ?? []).filter(({ type }) => type.link?.viaParent);
  const stored = new Set(parts.map((row) => idOf(row, encodedKey(row.type, row.storedKey))));
  // A part that is missing without a substitute has another cause, which `verify` names.
  const types = new Set(parts.map(({ type }) => type));
  const lost = inserts
    .flatMap(({ rows }) => rows)
    .find(({ row }) => types.has(row.type) && !stored.has(idOf(row, keyOf(row))));
  if (!lost) return;
  const detail = 'would be replaced by a row that a trigger makes. Leave it out, and change it in a second save';
  throw invalid([{ pointer: lost.row.nearestPointer, detail }]);
}

/**
 * Compares an entity as it was read back, before the commit, with what was staged.
 * @returns False if a value came back otherwise than it was written. A trigger may do that, and so may a column whose
 * type has changed.
 * @throws If a row is missing, or a referential action has changed a reference that was written.
 */
export function verify(staged: Row, readBack: Row | undefined): boolean {
  const kept = groupBy(
    staged.flatten().filter((row) => !row.gone),
    (row) => row.type,
  );
  const stored = groupBy(readBack?.flatten() ?? [], (row) => row.type);
  requireRows(staged, kept, stored);
  requireReferences(kept, stored);
  const altered: [Column, Row][] = [];
  kept.forEach((rows, type) => altered.push(...alteredIn(rows, stored.get(type) ?? [])));
  for (const [column, row] of altered) {
    const through = row.type.relations.exposed.find(
      ({ key }) => key.columns.includes(column.name) && key.onDelete.startsWith('set'),
    );
    if (!through) continue;
    const detail = `refers to a row that a cascade of this save deletes, so the constraint ${through.key.name} would change it`;
    throw invalid([{ pointer: pointerTo(row.nearestPointer, column.name), detail }]);
  }
  return altered.length === 0;
}
