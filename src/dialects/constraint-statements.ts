import type { CatalogueColumn, Index, Table } from '../model/catalogue.js';
import type { Cascade, Column, EntityType } from '../model/entity-type.js';
import type { Cell } from '../model/values/codec.js';
import type { Statement } from '../database/statement.js';

/** As much of a unique index as can be worked out from {@link columns}. */
export interface IndexFormula extends Pick<Index, 'parts' | 'predicate' | 'nullsEqual'> {
  columns: CatalogueColumn[];
}

/** The rows of a table that refer to any of some values, as through a foreign key. */
export interface Referrers {
  table: Table;
  pairs: Cascade['pairs'];
  /** Values of the referenced columns. */
  tuples: Cell[][];
  /** What to select. */
  columns: CatalogueColumn[];
  limit: number;
}

/** Pure builders of what a save asks about the constraints on its rows. */
export interface ConstraintStatements {
  /**
   * For each tuple of the formula's columns that the index would have: the tuple's index, then a rank that is the same
   * exactly for tuples that would collide, and null for one that collides with none.
   */
  indexEntries(formula: IndexFormula, tuples: Cell[][]): Statement;
  /** The least and the greatest value of a column, over the rows that equal one of the tuples in `among`, or else over all. */
  extremes(type: EntityType, column: Column, among: Column[], tuples: string[][]): Statement;
  /** @param lock Lock the rows as a delete would, which also stops new rows from referring to them. */
  referrers(rows: Referrers, lock: boolean): Statement;
  /** Those of the rows that are in a place of the model: the columns, then the key of each type from the root down. */
  referrersAt(type: EntityType, rows: Referrers): Statement;
  /** Lets the checks that can wait do so, until `ControlStatements.checkDeferred`. */
  deferChecks: Statement[];
}

/**
 * {@link ConstraintStatements.indexEntries}.
 * @param tuples A query for the tuples: `entity_lock_place`, and each column under its own name, type and collation.
 */
export function indexEntriesSql({ parts, predicate, nullsEqual }: IndexFormula, tuples: string): string {
  const rank = `DENSE_RANK() OVER (ORDER BY ${parts.map((part) => `(${part})`).join(', ')})`;
  // In the select list, so that a part is worked out only for the rows that the predicate lets in. IS NOT NULL
  // would leave out a composite that has a null in one of its fields.
  const entry = nullsEqual
    ? rank
    : `CASE WHEN ${parts.map((part) => `NOT ((${part}) IS NULL)`).join(' AND ')} THEN ${rank} END`;
  return `SELECT entity_lock_place, ${entry} FROM (${tuples}) AS t${predicate ? ` WHERE ${predicate}` : ''}`;
}
