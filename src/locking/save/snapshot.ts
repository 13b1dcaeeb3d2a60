import type { Row } from '../../entity/row.js';

/** In characters. It bounds the memory that a held lock costs. */
const MAX_SIZE = 16_384;

/**
 * The entity of a lock as it was granted, if it is the only one and small. A save can be planned from it, which lets
 * the writes travel with the statements that check it.
 */
export function snapshotOf(granted: Row[]): Row | undefined {
  const [root] = granted;
  if (!root || granted.length > 1) return undefined;
  let size = 0;
  for (const { cells = [] } of root.flatten()) {
    for (const cell of cells) size += 8 + (cell?.length ?? 0);
    if (size > MAX_SIZE) return undefined;
  }
  return root;
}

/** Whether the rows that were just read are those of the snapshot. What a save has planned on it does not count. */
export function isUnchanged(snapshot: Row, now: Row | undefined): boolean {
  return (
    now !== undefined &&
    (snapshot.cells?.every((cell, position) => cell === now.cells?.[position]) ?? false) &&
    hasChildren(snapshot, now.children)
  );
}

/** The same, for the rows below the snapshot's own. */
export function hasChildren(snapshot: Row, now: Row[][]): boolean {
  return snapshot.children.every((rows, index) => {
    const [before, after = []] = [rows.filter((row) => row.cells), now[index]];
    return before.length === after.length && before.every((row, at) => isUnchanged(row, after[at]));
  });
}
