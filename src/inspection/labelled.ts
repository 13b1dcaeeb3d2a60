import type { Label } from '../dialects/server-sessions.js';
import type { Transaction } from '../database/transaction.js';

/**
 * Locks rows with the label in the same round trip.
 * @param lock Queues all its statements before it first waits.
 */
export function labelled<Value>(transaction: Transaction, label: Label, lock: () => Promise<Value>): Promise<Value> {
  transaction.defer(...label.before);
  const locking = lock();
  transaction.defer(...label.after);
  return locking;
}
