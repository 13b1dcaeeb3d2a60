import type { Row } from '../../entity/row.js';

/** In characters. It bounds the memory that a held lock costs. */
const MAX_SIZE = 16_384;

/**
 * The entity of a lock as it was granted, if it is the only one and small. A save can be planned from it, which lets
 * the writes travel with the statements that lock the rows and compare them with it.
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
