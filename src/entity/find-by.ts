import type { Column, EntityType } from '../model/entity-type.js';
import { type Cell, reencode } from '../model/values/codec.js';
import { zip } from '../support/lists.js';
import type { Work } from './work.js';

export interface Found {
  /** The index of the tuple that the row has. */
  index: number;
  /** Its encoded values in the wanted columns. */
  values: Cell[];
  /** Whether those equal the expected ones. */
  asExpected: boolean;
}

/**
 * Finds the rows of a place that have any of some tuples in the columns `by`, whichever parent they belong to. The
 * database does all the comparing.
 * @param expected One value for each of the wanted columns, or none.
 */
export async function findBy(
  { transaction, statements }: Work,
  type: EntityType,
  by: Column[],
  tuples: Cell[][],
  wanted: Column[],
  expected: string[] = [],
): Promise<Found[]> {
  if (tuples.length === 0) return [];
  // The statement that reads a root's scope by its key serves for any two lists of columns.
  const asRoot = { ...type, key: by, scope: new Map(wanted.map((column) => [column, column.name])) };
  const { rows } = await transaction.execute(statements.scopes(asRoot, expected, tuples));
  return rows.map(([index, equal, ...cells]) => ({
    index: Number(index),
    values: zip(wanted, cells).map(([{ codec }, cell]) => (cell === null ? null : reencode(codec, cell))),
    asExpected: equal === '1',
  }));
}
