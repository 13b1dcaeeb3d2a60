import { EntityLockError } from '../../api/error.js';
import type { Transaction } from '../../database/transaction.js';

export const KEY_LIFETIME_SECONDS = 86_400;

/** What is kept of a write that had a key. */
export interface KeyRecord {
  /** A hash of what was asked. */
  request: string;
  /** The path of the row that it added, if it was a create. */
  created: string | null;
  /** Its connection failed during the commit, and the store cannot tell whether it was stored. */
  uncertain?: boolean;
}

/** Where the keys of stored writes are kept. A key has one or two names, and is found under either. */
export interface KeyStore {
  /** The value of the header `Idempotency-Store`. */
  readonly id: string;
  /** Whether it has every key of the last day that was stored since {@link id} had this value. */
  hasAllSince(id: string): boolean;
  /** The answer is final for every write that has called `hold`: this waits until that write's transaction is over. */
  find(names: string[]): Promise<KeyRecord | undefined>;
  /** Keeps a key after its write is over. */
  add(names: string[], record: KeyRecord): Promise<void>;
  /** Only a store in the database has this, and so can keep a key in the write's own transaction. */
  readonly inTransaction?: {
    hold(transaction: Transaction, names: string[]): void;
    /** If the key is there already, the commit fails. */
    add(transaction: Transaction, names: string[], record: KeyRecord): void;
  };
  /** Removes the keys whose time is over. */
  prune(stop: AbortSignal): Promise<void> | void;
}

export function stillRunning(): EntityLockError {
  return new EntityLockError('outcome-unknown', 'A request with this key may still be running. Send this one again.');
}
