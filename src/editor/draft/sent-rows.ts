// Tells which rows a save without an answer has stored. The database gives added rows their keys, so only their values
// can tell them.
import type { Data } from '../../api/types.js';
import { DraftRow, identityOf, type Input } from './draft-row.js';
import { isStoredAs, valueOf } from './values.js';

function hasValues(stored: DraftRow, typed: Map<string, Input>): boolean {
  return stored.columns.every((column) => {
    const input = typed.get(column.name);
    return (typeof input !== 'string' && input !== null) || isStoredAs(column, input, stored.stored(column));
  });
}

/** Pairs each of the user's rows with the row that it is among the stored ones. No stored row is paired twice. */
function pairRows(
  mine: DraftRow[],
  theirs: DraftRow[],
  valuesOf: (row: DraftRow) => Map<string, Input> | undefined,
): Map<DraftRow, DraftRow> {
  const unpaired = new Map(theirs.map((row) => [identityOf(row), row]));
  const pairs = new Map<DraftRow, DraftRow>();
  const pair = (row: DraftRow, stored: DraftRow | undefined): void => {
    if (!stored) return;
    pairs.set(row, stored);
    unpaired.delete(identityOf(stored));
  };
  for (const row of mine) if (row.base && !row.sent?.removed) pair(row, unpaired.get(identityOf(row)));
  // A row with more values goes first, or one with fewer could take its match.
  const added = mine.filter((row) => !row.base).sort((a, b) => (valuesOf(b)?.size ?? 0) - (valuesOf(a)?.size ?? 0));
  for (const row of added) {
    const values = valuesOf(row);
    if (values)
      pair(
        row,
        [...unpaired.values()].find((stored) => row.type.one || hasValues(stored, values)),
      );
  }
  return pairs;
}

/** Marks a conflict on each added row that has the values of a newly stored one. Call it before the merge. */
export function markDuplicates(mine: DraftRow, theirs: DraftRow): void {
  for (const [name, stored] of theirs.children) {
    for (const [row, match] of pairRows(mine.rows(name), stored, ({ sent, typed }) => sent?.typed ?? typed)) {
      if (row.base) markDuplicates(row, match);
      // The merge makes two added `one` children into one row.
      else if (!row.removed && !row.type.one) row.conflict = 'changed';
    }
  }
}

/** What the save wrote to the row, in the database's spelling where that is the same value. */
function baseAfterSave(mine: DraftRow, stored: DraftRow | undefined): Data {
  const base = { ...(stored?.base ?? mine.base) };
  for (const column of mine.columns) {
    const { name } = column;
    const sent = mine.sent?.typed.get(name);
    if (typeof sent === 'string' || sent === null) {
      if (!stored || !isStoredAs(column, sent, stored.stored(column))) base[name] = valueOf(column, sent);
    } else if (mine.base && mine.editable(column)) {
      base[name] = mine.base[name] ?? null;
    }
  }
  return base;
}

/**
 * The row as it would be had the reply come at once: what was sent is its base, and only what the user did after that
 * is input. The result is merged with `stored` like any other draft.
 * @param stored The row as it is stored now, if it is.
 */
export function afterSave(mine: DraftRow, stored: DraftRow | undefined): DraftRow {
  const row = Object.assign(new DraftRow(mine.type, baseAfterSave(mine, stored)), {
    id: mine.id,
    removed: mine.removed,
  });
  for (const column of mine.columns) {
    const input = mine.typed.get(column.name);
    if (input !== mine.sent?.typed.get(column.name))
      row.enter(column, input === undefined ? mine.stored(column) : input);
  }
  for (const [name, rows] of mine.children) {
    const pairs = pairRows(rows, stored?.rows(name) ?? [], ({ sent }) => sent?.typed);
    row.children.set(
      name,
      rows.flatMap((child) => childAfterSave(child, pairs.get(child))),
    );
  }
  return row;
}

function childAfterSave(mine: DraftRow, stored: DraftRow | undefined): DraftRow | [] {
  // The save deleted it. If the user has restored it since, it must be added again.
  if (mine.sent?.removed) return mine.removed ? [] : mine.copy();
  if (mine.base ?? stored) return afterSave(mine, stored);
  if (!mine.sent) return mine;
  // The row is stored, but a trigger or another user has changed it beyond recognition. Only the user can say more.
  const typedOn = !mine.removed && afterSave(mine, undefined).dirty;
  return typedOn ? Object.assign(mine.copy(), { conflict: 'changed' }) : [];
}
