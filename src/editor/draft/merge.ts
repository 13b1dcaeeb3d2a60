import type { FieldText } from '../row.js';
import { type DraftRow, identityOf } from './draft-row.js';

/** Something that another writer did since the draft was begun. */
export type OutsideChange = {
  /** The way from the root to the row. A `one` child has an empty key. */
  place: Step[];
} & (
  | { kind: 'value'; column: string; before: FieldText; after: FieldText }
  | { kind: 'added' | 'deleted'; values: Record<string, FieldText> }
);

interface Step {
  child: string;
  key: string;
}

const valuesOf = (row: DraftRow): Record<string, FieldText> =>
  Object.fromEntries(row.columns.map((column) => [column.name, row.stored(column)]));

/**
 * A three-way merge: carries what the user did in `mine` over to `theirs`, the row as it is stored now. Where both
 * changed the same thing, it marks a conflict for the user to settle.
 */
export function merge(mine: DraftRow, theirs: DraftRow, place: Step[] = []): OutsideChange[] {
  const changes = mergeColumns(mine, theirs, place);
  for (const name of theirs.children.keys()) changes.push(...mergeRows(mine.rows(name), theirs.rows(name), place));
  theirs.id = mine.id;
  theirs.removed = mine.removed;
  if (mine.removed && (changes.length > 0 || mine.conflict === 'changed')) theirs.conflict = 'changed';
  return changes;
}

function mergeColumns(mine: DraftRow, theirs: DraftRow, place: Step[]): OutsideChange[] {
  const changes: OutsideChange[] = [];
  for (const column of theirs.columns) {
    const { name } = column;
    const [before, after] = [mine.stored(column), theirs.stored(column)];
    if (before !== after) changes.push({ kind: 'value', place, column: name, before, after });
    if (theirs.editable(column)) theirs.enter(column, mine.typed.get(name));
    if (theirs.typed.has(name) && (before !== after || mine.contested.has(name))) theirs.contested.add(name);
  }
  return changes;
}

function mergeRows(mine: DraftRow[], theirs: DraftRow[], above: Step[]): OutsideChange[] {
  const changes: OutsideChange[] = [];
  const placeOf = (row: DraftRow): Step[] => [...above, { child: row.type.name, key: row.type.one ? '' : row.key }];
  const note = (kind: 'added' | 'deleted', row: DraftRow): void =>
    void changes.push({ kind, place: placeOf(row), values: valuesOf(row) });

  const unmatched = new Map(theirs.map((row) => [identityOf(row), row]));
  for (const row of mine) {
    // There is room for only one `one` child, so two added ones are the same row.
    const match = row.base || row.type.one ? unmatched.get(identityOf(row)) : undefined;
    if (match) {
      unmatched.delete(identityOf(row));
      changes.push(...merge(row, match, placeOf(match)));
    } else if (!row.base) {
      theirs.push(row);
    } else {
      note('deleted', row);
      if (row.dirty && !row.removed) theirs.push(Object.assign(row.copy(), { conflict: 'deleted' }));
    }
  }
  for (const row of unmatched.values()) note('added', row);
  return changes;
}
