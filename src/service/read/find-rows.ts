import type { ColumnFilter } from '../../api/types.js';
import type { Find, Test } from '../../dialects/find-sql.js';
import { Row } from '../../entity/row.js';
import type { Work } from '../../entity/work.js';
import type { EntityType } from '../../model/entity-type.js';
import { zip } from '../../support/lists.js';
import type { Cell } from '../../model/values/codec.js';
import { orderOf, searchOf, testsOf } from './list-request.js';
import { badCursor, type Cursor, cursorAfter, parseCursor, rangesAfter } from './paging.js';

export interface CheckedListQuery {
  filter: [column: string, ColumnFilter][];
  sort: string[];
  q?: string;
  limit: number;
  after?: string;
}

async function read({ transaction, statements }: Work, find: Find): Promise<Row[]> {
  return (await transaction.execute(statements.find(find))).rows.map((cells) => new Row(find.type, cells));
}

async function valuesAt(work: Work, find: Find, cursor: Cursor): Promise<Cell[]> {
  if ('values' in cursor) return cursor.values;
  const tests = zip(find.type.key, cursor.key).map(([column, value]): Test => ({ column, is: 'eq', value }));
  const [row] = await read(work, { ...find, tests, search: { columns: [], texts: [] }, limit: 1 });
  if (!row) throw badCursor();
  return find.order.map(({ column }) => row.storedValue(column) ?? null);
}

/** One page of a root type's rows. */
export async function findRows(
  work: Work,
  type: EntityType,
  query: CheckedListQuery,
): Promise<{ rows: Row[]; next: string | null }> {
  const { filter, sort, q, limit, after } = query;
  const scope = work.viewer.scopeOf(type);
  const order = orderOf(type, sort);
  const find = {
    type,
    columns: type.columns,
    scope,
    tests: testsOf(type, filter),
    search: searchOf(type, q),
    order,
    limit,
  };
  const start = after === undefined ? undefined : await valuesAt(work, find, parseCursor(type, order, after));
  const rows: Row[] = [];
  for (const range of rangesAfter(order, start)) {
    const tests = [...find.tests, ...range.tests];
    rows.push(...(await read(work, { ...find, tests, order: range.order, limit: limit + 1 - rows.length })));
    if (rows.length > limit) break;
  }
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { rows: rows.slice(0, limit), next: last ? cursorAfter(last, order) : null };
}
