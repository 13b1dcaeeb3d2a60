import type { Computed } from '../../dialects/dialect.js';
import { type Column, type EntityType, foreignKeyOf, NOT_READ } from '../../model/entity-type.js';
import type { Cell } from '../../model/values/codec.js';
import type { Row } from '../row.js';

export type Action = 'delete' | 'update' | 'insert';

/** One write to one row. */
export interface RowWrite<Written extends Row = Row> {
  action: Action;
  row: Written;
  columns: Column[];
  computed: Computed[];
  /** Intermediate values, which it writes in place of the row's own. */
  interim: Map<Column, Cell> | undefined;
  /** Of the writes that wait for nothing, the lowest rank goes first. */
  rank: number;
}

/** The distance between the ranks of deletes, updates and inserts. It is more than any model has types. */
const PHASE = 2 ** 20;

/** A rank after every other. */
export const LAST = 3 * PHASE;

/**
 * Deletes come first, so that a new row can take over a unique value, and inserts last, so that they find what they
 * refer to. Most saves need no other order.
 */
function rankOf(action: Action, row: Row): number {
  const { rank } = row.type.relations;
  if (action === 'insert') return 2 * PHASE + rank;
  return (row.gone ? PHASE : 2 * PHASE) - 1 - rank;
}

function computedOf({ type, cells, touched, fate }: Row): Computed[] {
  const computed: Computed[] = [];
  if (fate === 'marked' && type.softDelete && type.softDelete.codec.kind !== 'boolean')
    computed.push({ column: type.softDelete, value: 'now' });
  for (const [column, role] of touched ? type.maintained : []) {
    if (role === 'updatedAt' || (role === 'createdAt' && !cells)) computed.push({ column, value: 'now' });
    if (role === 'counter' && cells) computed.push({ column, value: 'next' });
  }
  return computed;
}

function columnsOf({ type, cells, changes }: Row): Column[] {
  const foreignKey = cells ? [] : foreignKeyOf(type);
  const visible = type.columns.filter((column) => changes?.has(column) || foreignKey.includes(column));
  for (const column of changes?.keys() ?? []) if (column.position === NOT_READ) visible.push(column);
  return visible;
}

export function rowWrite(action: Action, row: Row, columns: Column[] = [], computed: Computed[] = []): RowWrite {
  return { action, row, columns, computed, interim: undefined, rank: rankOf(action, row) };
}

/** Whether the database deletes a place's rows along with their parent. */
export function goesWithParent({ link }: EntityType): boolean {
  return link?.key?.onDelete === 'cascade' && link.key.enforced && !link.viaParent;
}

/** A row that its parent's cascade would remove is deleted by the save, even with `softDelete`, so that it is ordered. */
function goesForGood({ fate, type, parent }: Row): boolean {
  return fate === 'deleted' || (parent !== undefined && goesWithParent(type) && goesForGood(parent));
}

/** The write that takes a staged row to its end state, if it needs one. */
export function writeOf(row: Row): RowWrite | undefined {
  const { fate } = row;
  if (!row.cells) return fate === 'kept' ? rowWrite('insert', row, columnsOf(row), computedOf(row)) : undefined;
  if (fate !== 'kept' && goesForGood(row)) return rowWrite('delete', row);
  if (fate === 'left' || !row.touched) return undefined;
  const write = rowWrite('update', row, columnsOf(row), computedOf(row));
  return write.columns.length + write.computed.length > 0 ? write : undefined;
}

/** Whether the write gives or takes away a value in any of these columns. An insert or a delete does so in all. */
export function affects({ action, columns, computed }: RowWrite, names: string[]): boolean {
  return (
    action !== 'update' ||
    columns.some(({ name }) => names.includes(name)) ||
    computed.some(({ column }) => names.includes(column.name))
  );
}

/** Makes an insert or an update write these columns too. */
export function alsoWrite(write: RowWrite, columns: Column[]): void {
  if (write.action === 'delete') return;
  write.columns = [...write.columns, ...columns.filter((column) => !write.columns.includes(column))];
}
