import type { ForeignKey } from '../../model/catalogue.js';
import { type Column, type EntityType, foreignKeyOf } from '../../model/entity-type.js';
import { groupBy, zip } from '../../support/lists.js';
import type { Cell } from '../../model/values/codec.js';
import { plannedValue } from '../planned-value.js';
import { Row } from '../row.js';
import type { Work } from '../work.js';
import { affects, goesWithParent, type RowWrite } from './row-write.js';
import { tupleOf, visible } from './tuples.js';

/** For some values of the columns that a key refers to, by {@link tupleOf}, the delete that removes their row. */
export type Removals = Map<string, RowWrite>;

type Values = (Cell | undefined)[];

/** The places below a type in which its delete can remove rows that the service does not see. */
function unseenBelow(type: EntityType, hides = false): EntityType[] {
  return type.children.filter(goesWithParent).flatMap((child) => {
    const unseen = hides || child.softDelete !== undefined || child.where.size > 0;
    return [...(unseen ? [child] : []), ...unseenBelow(child, unseen)];
  });
}

const storedTuple = (row: Row, columns: Column[]): string => tupleOf(columns, (column) => row.storedValue(column));

/** Looks up the rows of a place's table that have these values, then their parents, up to a row that the save deletes. */
async function removalsIn(
  work: Work,
  deletes: Map<EntityType, RowWrite[]>,
  type: EntityType,
  columns: Column[],
  wanted: Values[],
): Promise<Removals> {
  const removals: Removals = new Map(deletes.get(type)?.map((write) => [storedTuple(write.row, columns), write]));
  const open = new Map<string, string[]>();
  for (const values of wanted) {
    const tuple = tupleOf(columns, (column) => values[columns.indexOf(column)]);
    if (tuple !== '' && !removals.has(tuple)) open.set(tuple, values.map(String));
  }
  const { table, link } = type;
  if (open.size === 0 || !link || !goesWithParent(type)) return removals;

  const toParent = foreignKeyOf(type);
  const read = [...new Set([...columns, ...toParent])];
  const pairs = columns.map((column) => ({ own: column, referenced: column }));
  const found = await work.transaction.execute(
    work.statements.referrers({ table, pairs, tuples: [...open.values()], columns: read, limit: open.size }, false),
  );
  const rows = found.rows.map((selected) => {
    const cells: Cell[] = [];
    for (const [column, cell] of zip(read, selected)) cells[column.position] = cell;
    return new Row(type, cells);
  });
  const parents = rows.map((row) => toParent.map((column) => row.storedValue(column)));
  const referenced = link.pairs.map((pair) => pair.referenced);
  const above = await removalsIn(work, deletes, link.parent, referenced, parents);
  for (const row of rows) {
    const write = above.get(storedTuple(row, toParent));
    if (write) removals.set(storedTuple(row, columns), write);
  }
  return removals;
}

/** What the writes that concern a key refer to through it, before and afterwards. */
function targetsOf(writes: RowWrite[], key: ForeignKey): Values[] {
  return writes.flatMap((write) => {
    const { row } = write;
    const columns = row.type.relations.references.includes(key) && visible(row.type, key.columns);
    if (!columns || !(row.gone || affects(write, key.columns))) return [];
    return [columns.map((column) => row.storedValue(column)), columns.map((column) => plannedValue(row, column))];
  });
}

/**
 * A row that `softDelete` or `where` keeps from the service still goes with its parent, by the cascade of their link.
 * This finds those that the save's rows refer to. It asks the database only where there can be any.
 */
export async function unseenTargets(work: Work, writes: RowWrite[]): Promise<Map<ForeignKey, Removals>> {
  const deletes = groupBy(
    writes.filter(({ action }) => action === 'delete'),
    ({ row }) => row.type,
  );
  const found = new Map<ForeignKey, Removals>();
  for (const place of new Set([...deletes.keys()].flatMap((type) => unseenBelow(type)))) {
    for (const key of new Set([...place.relations.referenced.values()].flat())) {
      const columns = visible(place, key.referencedColumns);
      const wanted = targetsOf(writes, key);
      if (!columns || wanted.length === 0) continue;
      const removals = await removalsIn(work, deletes, place, columns, wanted);
      found.set(key, new Map([...(found.get(key) ?? []), ...removals]));
    }
  }
  return found;
}
