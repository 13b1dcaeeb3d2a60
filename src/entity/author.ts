import type { Transaction } from '../database/transaction.js';
import type { Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';

/** Who saves. */
export interface Author {
  user: string | null;
  /** The root types that the save may change, through referential actions too; null for all. */
  types: readonly string[] | null;
  viewer: Viewer;
  /** The request's idempotency key, which is stored in the write's own transaction. */
  key?: {
    /** Called before the write is staged. */
    hold(transaction: Transaction): void;
    /** Called once the write is verified, so that only the commit is left. */
    record(transaction: Transaction, createdPath?: string): void;
  };
}

/** Finds the paths of rows outside a save's own entities that the save would change. With `lock`, it locks those rows. */
export type FindOthers = (lock: boolean) => Promise<string[]>;

/** What a save needs from the strategy that it runs under. */
export interface Locking {
  /** Queues the statements that are to travel just ahead of the writes. */
  beforeWrites(): void;
  /**
   * Has `find` lock its rows, and makes sure that nobody else holds them. It may call `find` without locks first.
   * @throws `locked` or `already-held`, if a lock other than the save's own is on, above or below any of the paths.
   */
  lockOthers(find: FindOthers): Promise<void>;
  /** Is told, before the writes, which other entities the database's referential actions are going to change. */
  beforeCascades?(reached: Path[]): Promise<void>;
}
