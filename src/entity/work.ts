import { type FieldError, invalid } from '../api/error.js';
import type { Json } from '../api/types.js';
import type { Hold, RowStatements } from '../dialects/dialect.js';
import type { Transaction } from '../database/transaction.js';
import type { EntityType } from '../model/entity-type.js';
import type { Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';
import type { IEntity } from './entity.js';
import type { Row } from './row.js';

const MAX_ERRORS = 100;

/** A transaction's work on users' tables. */
export interface Work {
  transaction: Transaction;
  statements: RowStatements;
  /** Rows outside its scope are not found, and the transaction has its context. */
  viewer: Viewer;
  /** The most rows that one entity may have. */
  maxRows: number;
  /** See {@link skippingBusyRows}. */
  skipBusy?: boolean;
  /** Rows are locked without their data. They have a path, but no state. */
  keysOnly?: boolean;
}

/**
 * Makes reads skip rows that other transactions are writing, on an engine whose reads would wait for them. Use it for
 * an entity that this transaction holds or is about to lock. Another application may have inserted a child and now be
 * waiting for one of the held rows, and waiting for that child would be a deadlock. Held rows are never skipped.
 */
export function skippingBusyRows(work: Work): Work {
  const { transaction, statements, viewer, maxRows } = work;
  return statements.readsWait?.() ? { transaction, statements, viewer, maxRows, skipBusy: true } : work;
}

/** One entity in one transaction. */
export interface EntityWork extends Work {
  path: Path;
  /** Wait briefly for rows that another transaction holds, instead of failing at once. */
  wait: boolean;
}

/** It copies field by field, since on Node 20 a spread that more fields follow is a hundred times slower. */
export function workOn(
  { transaction, statements, viewer, maxRows, skipBusy, keysOnly }: Work,
  path: Path,
  wait: boolean,
): EntityWork {
  return { transaction, statements, viewer, maxRows, skipBusy, keysOnly, path, wait };
}

/** A value from a request, and the row that it is for. A collection's value is for the parent's row. */
export interface Edit {
  row: Row;
  value: Json;
  pointer: string;
}

/** Collects what is wrong with a save, so that one reply can name all of it. */
export class Review {
  private readonly errors: FieldError[] = [];

  /**
   * @param origins Set for a hook's amendment: the row behind each object that the hook was given. An amendment may
   * change `readOnly` columns, and has no place of its own in the request.
   */
  constructor(readonly origins?: WeakMap<object, Row>) {}

  refuse(pointer: string, detail: string, reason?: FieldError['reason']): void {
    if (this.errors.length === MAX_ERRORS) this.conclude();
    // What a hook has amended is not the user's to mend, so it gets no reason.
    if (this.origins) this.errors.push({ pointer, detail: `as amended by beforeSave, ${detail}` });
    else this.errors.push({ pointer, detail, ...(reason && { reason }) });
  }

  conclude(): void {
    if (this.errors.length > 0) throw invalid(this.errors);
  }
}

export interface Edits {
  edits: Edit[];
  review: Review;
}

/**
 * One place in the model. It works on all the entity's rows at that place together, which makes one statement a table.
 * It locks as an `IEntity` does. Saving and unlocking are for a whole transaction, and not for one node.
 */
export interface EntityNode extends Pick<IEntity<EntityWork, Row[]>, 'lock'> {
  readonly type: EntityType;
  read(work: EntityWork, hold: Hold): Promise<Row[]>;
  /** Checks edits and notes them on the rows. It writes nothing. */
  stage(work: EntityWork, edits: Edits): Promise<void>;
}
