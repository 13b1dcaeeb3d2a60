import type { Index } from '../../model/catalogue.js';
import type { Column, EntityType } from '../../model/entity-type.js';
import type { RowWrite } from './row-write.js';

/**
 * The column that a `NOT NULL` reference refers to. While the foreign key's check is deferred, the reference can hold a
 * value that this column does not have, as a nullable one would hold null.
 */
export interface Dangling {
  type: EntityType;
  column: Column;
  constraint: string;
}

/** A way to drop a dependency that is part of a circle. */
export type Way =
  /** The constraint's check waits for the end of the writes, or the database has none. */
  | { kind: 'defer' }
  /** Beforehand, `first`'s row gets null in these columns. */
  | { kind: 'clear'; columns: Column[]; dangling?: Dangling }
  /** Beforehand, `first`'s row gets a value in this column that takes it out of the way in this index. */
  | { kind: 'move'; column: Column; index: Index }
  /** `then` writes null into these columns, and their values follow after all else. */
  | { kind: 'postpone'; columns: Column[]; dangling?: Dangling };

export const dangles = (way: Way | undefined): boolean => way !== undefined && 'dangling' in way;

/** A constraint needs one write to come before another. */
export interface Dependency {
  first: RowWrite;
  then: RowWrite;
  /** Undefined for a link that the catalogue lacks. */
  constraint: string | undefined;
  way: Way | undefined;
  /** The release that caused it. If the dependency is dropped, so is the release. */
  release?: Release;
}

/** A write that ends a reference. It must come before the target row gets an intermediate value in these columns. */
export interface Release {
  write: RowWrite;
  target: RowWrite;
  columns: string[];
  constraint: string;
  way: Way | undefined;
}
