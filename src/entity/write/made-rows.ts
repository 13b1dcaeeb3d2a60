// A trigger may give a new row its children, such as the one row of settings that each box has. Where the request
// gives such a child too, the trigger's row is updated.
import { type Column, foreignKeyOf } from '../../model/entity-type.js';
import type { Cell } from '../../model/values/codec.js';
import { itemAt, zip } from '../../support/lists.js';
import { findBy } from '../find-by.js';
import type { Write } from '../plan/schedule.js';
import { referencedByChildren } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';

/** The columns of the key that the request or the link has given a value. */
function givenKey({ type, columns }: Write): Column[] {
  return type.key.filter((column) => columns.includes(column) && !(type.one && type.maintained.has(column)));
}

/** Under a stored parent, a row that the save has not read may be another transaction's, and must not be written over. */
const hasNewParent = ({ parent }: Row): boolean => parent !== undefined && !parent.cells;

/** Whether the write inserts children that a trigger could have made, and that could be told from their siblings. */
export function mayBeMade(write: Write): boolean {
  const { action, type, rows } = write;
  if (action !== 'insert' || foreignKeyOf(type).length === 0) return false;
  return (type.one || givenKey(write).length === type.key.length) && rows.some(({ row }) => hasNewParent(row));
}

/** @returns The rows of an insert that exist already, each with its key and the other values that its children need. */
export async function findMadeRows(
  work: Work,
  insert: Write,
  valueOf: (row: Row, column: Column) => Cell,
): Promise<Map<Row, Map<Column, Cell>>> {
  const { type, columns } = insert;
  const by = [...new Set([...foreignKeyOf(type), ...givenKey(insert)])];
  const wanted = [...new Set([...type.key, ...referencedByChildren(type).filter((each) => !columns.includes(each))])];
  const rows = insert.rows.map(({ row }) => row).filter(hasNewParent);
  const tuples = rows.map((row) => by.map((column) => valueOf(row, column)));
  const found = await findBy(work, type, by, tuples, wanted);
  return new Map(found.map(({ index, values }) => [itemAt(rows, index), new Map(zip(wanted, values))]));
}

/** Splits an insert into an update of the rows that exist already, and an insert of the others. */
export function sparingMadeRows(write: Write, made: Set<Row>): Write[] {
  const { action, type, rows, computed } = write;
  if (action !== 'insert' || made.size === 0 || !rows.some(({ row }) => made.has(row))) return [write];
  const columns = write.columns.filter((column) => !type.key.includes(column) && !foreignKeyOf(type).includes(column));
  const update: Write = { ...write, action: 'update', columns, rows: rows.filter(({ row }) => made.has(row)) };
  const rest: Write = { ...write, rows: rows.filter(({ row }) => !made.has(row)) };
  return (columns.length + computed.length > 0 ? [update, rest] : [rest]).filter((part) => part.rows.length > 0);
}
