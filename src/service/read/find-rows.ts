import type { ColumnFilter } from '../../api/types.js';
import type { Find, Test } from '../../dialects/find-sql.js';
import { requireFits } from '../../entity/entity-size.js';
import { Row } from '../../entity/row.js';
import type { Work } from '../../entity/work.js';
import type { EntityType } from '../../model/entity-type.js';
import { zip } from '../../support/lists.js';
import type { Cell } from '../../model/values/codec.js';
import { orderOf, searchOf, testsOf } from './list-request.js';
import { badCursor, type Cursor, cursorAfter, parseCursor } from './paging.js';
import { readPage } from './read-page.js';

export interface CheckedListQuery {
  filter: [column: string, ColumnFilter][];
  sort: string[];
  q?: string;
  timeZone?: string;
  limit: number;
  after?: string;
}

async function valuesAt(work: Work, find: Find, cursor: Cursor): Promise<Cell[]> {
  if ('values' in cursor) return cursor.values;
  const tests = zip(find.type.key, cursor.key).map(([column, value]): Test => ({ column, is: 'eq', value }));
  const statement = work.statements.find({ ...find, tests, search: { columns: [], texts: [] }, limit: 1 });
  const [cells] = (await work.transaction.execute(statement)).rows;
  if (!cells) throw badCursor();
  const row = new Row(find.type, cells);
  return find.order.map(({ column }) => row.storedValue(column) ?? null);
}

/** One page of a root type's rows. */
export async function findRows(
  work: Work,
  type: EntityType,
  query: CheckedListQuery,
  maxEntityBytes: number,
): Promise<{ rows: Row[]; next: string | null }> {
  const { filter, sort, q, timeZone, limit, after } = query;
  const scope = work.viewer.scopeOf(type);
  const order = orderOf(type, sort);
  const find = {
    type,
    columns: type.columns,
    scope,
    tests: testsOf(type, filter, timeZone),
    search: searchOf(work.viewer, type, q),
    order,
    limit,
  };
  const start = after === undefined ? undefined : await valuesAt(work, find, parseCursor(type, order, after));
  const page = await readPage(work, find, start, maxEntityBytes);
  const rows = page.rows.map((cells) => new Row(type, cells));
  // Only a row that comes alone can be large.
  if (rows.length === 1) requireFits(rows, maxEntityBytes);
  const last = rows.at(-1);
  return { rows, next: page.more && last ? cursorAfter(last, order) : null };
}
