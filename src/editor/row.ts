import type { ColumnDescription, EntityDescription } from '../api/types.js';

/** A value as text, spelt as the API spells it: `12.50`, `2025-01-31`, `true`. Null is the database's NULL. */
export type FieldText = string | null;

/** What someone else did to a row that the user also changed: deleted it, or changed it while the user removed it. */
export type RowConflict = 'deleted' | 'changed';

/** Input that is no value yet, such as half a date. */
export interface Unparsed {
  /** As the user typed it. */
  text: string;
  /** What is wrong with it. It becomes the field's error if the user tries to save. */
  problem: string;
}

/**
 * A row of the entity, with the user's input on top. A change gives the row and those above it a new identity, so that
 * memoised components notice; an older object for the same row goes on working. Changes are ignored in display mode,
 * under a removed row, and while a save is under way.
 * @throws RangeError from any method that is given a column or child that the row does not have.
 */
export interface Row {
  /** Unique on the page, and kept through a merge. */
  readonly id: string;
  readonly type: EntityDescription;
  /** Without those that only tie rows together or say where they belong. The service fills them in. */
  readonly columns: ColumnDescription[];
  /** The key's values, for people to read. */
  readonly key: string;
  /** It is not stored yet. */
  readonly added: boolean;
  /** The save will delete it. An added row that is removed simply goes, unless a save may have stored it. */
  readonly removed: boolean;
  /** The user has added, removed or changed it, or a row below it. */
  readonly dirty: boolean;
  /** {@link restore} or {@link remove} settles it. */
  readonly conflict: RowConflict | undefined;
  /**
   * The user added this row, and a save that got no answer may have stored it already: a new row with the same values
   * is there. Its `conflict` is `changed`. {@link restore} keeps both, and {@link remove} only the stored one.
   */
  readonly duplicate: boolean;
  /** Why the last save was refused, by column. The empty name is the row as a whole. */
  readonly errors: ReadonlyMap<string, string>;

  /** A child's rows, with the removed ones. A `one` child has at most one that is not removed. */
  rows(child: string): Row[];
  /** What the user entered, or else what is stored. */
  text(column: string): FieldText;
  stored(column: string): FieldText;
  unparsed(column: string): Unparsed | undefined;
  /** Whether the user has entered something in place of the stored value or the default. */
  changed(column: string): boolean;
  /** Whether someone else has changed the column too, and differently. {@link settle} ends that. */
  contested(column: string): boolean;
  /** False in display mode, under a removed row, and for columns that no save may set. */
  editable(column: string): boolean;

  /** Undefined takes the input back. Unparsed input is kept and merged like any other, but stops a save. */
  enter(column: string, input: FieldText | Unparsed | undefined): void;
  settle(column: string, keep: 'mine' | 'theirs'): void;
  /** @returns The new row. Nothing if the change was ignored, or a `one` child has a row that is not removed. */
  add(child: string): Row | undefined;
  remove(): void;
  restore(): void;
}
