import type { LockMode } from '../api/types.js';
import type { Pool } from '../database/connection.js';
import type { Query, Statement } from '../database/statement.js';
import type { TransactionControl } from '../database/transaction.js';
import type { Catalogue, Table } from '../model/catalogue.js';
import type { Column, EntityType, Model } from '../model/entity-type.js';
import type { Path } from '../model/path.js';
import type { Cell } from '../model/values/codec.js';
import type { ConstraintStatements } from './constraint-statements.js';
import type { Find } from './find-sql.js';
import type { Finding } from './finding.js';
import type { Guard } from './guard.js';
import type { HookSql } from './hook-sql.js';
import type { IdempotencySql } from './idempotency-sql.js';
import type { LeaseSql } from './lease-sql.js';
import type { ServerChecks } from './server-checks.js';

export type AdvisoryLock = [name: string, mode: LockMode];

export interface ControlStatements extends TransactionControl {
  /** Raises what deferred constraints would raise at commit. */
  checkDeferred: Statement[];
  /**
   * Goes before writes to users' tables under `lease`, and names the lease for the guard triggers; empty for none.
   * @param kept The lease's row is still there during the writes.
   */
  writeAs(lockId: string, kept: boolean): Statement[];
  /**
   * Takes advisory locks until the transaction ends, in the order given, waiting up to the lock time-out.
   * @param waitMs Stands in where the transaction's own lock time-out does not apply.
   */
  lockNames(names: string[], mode: LockMode, waitMs?: number): Statement;
  /**
   * The same, each in a mode of its own.
   * @param waitMs A shorter time-out, which may apply to the rest of the transaction too.
   */
  lockEach(locks: AdvisoryLock[], waitMs?: number): Statement;
  /** Takes advisory locks until the transaction ends, without waiting. It returns a row if one is held. */
  tryNames(names: string[], mode?: LockMode): Statement;
  /** Gives up advisory locks that a rollback to a savepoint leaves held. */
  unlockNames(names: string[]): Statement[];
  /** What a held transaction needs besides row locks so that other instances see its mode. By default it does not wait. */
  announce(paths: Path[], mode: LockMode, waitMs?: number): Statement[];
  hooks: HookSql;
}

/** What a read does to its rows. `display` is for a `read` transaction; `none` sees the transaction's own state. */
export type Hold = LockMode | 'display' | 'none';

export interface SelectOptions {
  hold: Hold;
  /** Wait up to the lock time-out for rows that another transaction holds, instead of failing at once. */
  wait: boolean;
  /** Rows below the path that another transaction is writing may be left out. See {@link RowStatements.readsWait}. */
  skipBusy?: boolean;
  /** Only the cells of the keys hold values. */
  keysOnly?: boolean;
  /** The values that the root's `scope` columns must have. Empty for any. */
  scope: string[];
  limit: number;
}

/** A column whose value the database works out: its present time, or one more than before. */
export interface Computed {
  column: Column;
  value: 'now' | 'next';
}

export interface WriteOptions {
  computed?: Computed[];
  /** Write one row after the other, in the order given, and check the constraints after each. */
  inOrder?: boolean;
}

/** Pure builders of the statements on users' tables. Every value is encoded text. */
export interface RowStatements extends ConstraintStatements {
  /**
   * The rows of `type` at or under `path`, in key order: the type's columns, then the keys of the types that
   * `ancestorsSelected` names.
   */
  select(type: EntityType, path: Path, options: SelectOptions): Statement;
  /** Whether a read without locks waits for rows that are being written, new ones too. Default: it does not. */
  readsWait?(): boolean;
  find(rows: Find): Statement;
  /** For each of a root type's keys that has a row: the key's index, 1 if the row is in the scope or else 0, then its `scope` columns. */
  scopes(type: EntityType, scope: string[], keys: Cell[][]): Statement;
  /** It returns a row if a column of the type's key has another type in the catalogue than in the model. */
  changedKey(type: EntityType): Statement;
  /** They return a row if a migration has rewritten a table since a `read` transaction's snapshot, to which it looks empty. */
  rewritten(tables: Table[]): Statement[];
  /**
   * For each row of the table that equals a tuple in these columns and is not softly deleted: the tuple's index, then
   * the row's key. A key that no index keeps unique is looked for in the type's place alone.
   */
  lookup(type: EntityType, columns: Column[], tuples: Cell[][]): Statement;
  /**
   * For each tuple, in order: a rank that is the same exactly for tuples that the database finds equal, then a
   * hash for each column that equal values share across transactions.
   */
  compare(columns: Column[], tuples: string[][]): Statement;
  /** For each text, in order: the two results of the column's `trial`. */
  trial(column: Column, texts: string[]): Statement;
  /**
   * Fails if the column's type or domain refuses the text. Where the codec is `respelled`, the first cell of the result
   * is the text as it would be read back.
   */
  convert(column: Column, text: string): Statement;
  /** With `returning`, the results hold one row for each inserted row, in order. */
  insert(type: EntityType, columns: Column[], rows: Cell[][], returning: Column[], options?: WriteOptions): Statement[];
  /** Each row is the key, then the new values. */
  update(type: EntityType, columns: Column[], rows: Cell[][], options?: WriteOptions): Statement[];
  delete(type: EntityType, keys: Cell[][], options?: WriteOptions): Statement[];
}

/** Everything that depends on the engine. One is chosen at start-up. */
export interface Dialect extends ServerChecks {
  /** Also the name of the engine's folder under `sql/`. */
  readonly name: 'postgres' | 'mssql';
  /** Server and database, without credentials. */
  readonly address: string;
  readonly control: ControlStatements;
  readonly rows: RowStatements;
  readonly lease: LeaseSql;
  readonly idempotency: IdempotencySql;
  readonly guard: Guard;
  /** Whether a `read` transaction sees one moment by itself. Known after {@link inspect}. */
  readonly snapshots: boolean;
  /** A write that is taken back leaves readers unhindered, so it may be sent before its checks are answered. */
  readonly writesAhead: boolean;
  /** The placeholder of a statement's nth value, from 1. */
  parameter(position: number): string;
  quote(name: string): string;
  /** Turns a file from `sql/` into what can be sent. */
  script(text: string): Statement[];
  /** @param leases The pool will read the lease tables, which swing between empty and large. */
  openPool(size: number, leases: boolean): Pool;
  /** Learns what the server can do. @throws SetupError if it is too old. */
  inspect(query: Query): Promise<void>;
  readCatalogue(query: Query): Promise<Catalogue>;
  /** Its rows change whenever what {@link readCatalogue} says of these tables does, or of a foreign key from or to one. */
  catalogueStamp(tableIds: string[]): Statement;
  /** Engine-specific problems. `connections` is how many the service may open. */
  diagnose(query: Query, model: Model, connections: number): Promise<Finding[]>;
  /**
   * Calls `wake` when another instance may have published an event.
   * @returns A function that stops listening.
   */
  listen(instanceId: string, wake: () => void): () => void;
}
