import { type Find, isWide } from '../../dialects/find-sql.js';
import { entityTooLarge } from '../../entity/entity-size.js';
import type { Work } from '../../entity/work.js';
import type { Cell } from '../../model/values/codec.js';
import { type Range, rangesAfter } from './paging.js';

/** A page ends before the row that would take its long values past this. A first row that is larger comes alone. */
const PAGE_BYTES = 4 * 1024 * 1024;

export interface PageOfCells {
  rows: Cell[][];
  more: boolean;
}

/**
 * Reads up to `find.limit` rows.
 * @param start The values of the order's columns in the last row of the page before.
 * @param maxRowBytes A first row that is larger than this is refused.
 */
export async function readPage(
  work: Work,
  find: Find,
  start: Cell[] | undefined,
  maxRowBytes: number,
): Promise<PageOfCells> {
  const measured = find.columns.some((column) => isWide(find.type, column));
  const rows: Cell[][] = [];
  let room = Math.min(PAGE_BYTES, maxRowBytes);

  async function read({ tests, order }: Range): Promise<{ cells: Cell[]; bytes: number }[]> {
    const [limit, maxBytes] = [find.limit + 1 - rows.length, measured ? room : undefined];
    const statement = work.statements.find({ ...find, tests: [...find.tests, ...tests], order, limit, maxBytes });
    const result = await work.transaction.execute(statement);
    const found = result.rows.map((cells) => ({ cells, bytes: measured ? Number(cells.pop()) : 0 }));
    const first = found[0]?.bytes ?? 0;
    if (rows.length > 0 || first <= room) return found;
    if (first > maxRowBytes) throw entityTooLarge(`The next row of ${find.type.name}`, maxRowBytes, 'bytes');
    room = first;
    return read({ tests, order });
  }

  for (const range of rangesAfter(find.order, start)) {
    const found = await read(range);
    for (const { cells, bytes } of found) {
      if (rows.length === find.limit || bytes > room) return { rows, more: true };
      rows.push(cells);
    }
    room -= found.at(-1)?.bytes ?? 0;
  }
  return { rows, more: false };
}
