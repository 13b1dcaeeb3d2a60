import type { Transaction } from '../database/transaction.js';
import type { Label } from '../dialects/server-sessions.js';

/** Locks rows, and in the same round trip makes the server's list of sessions show the lock's id. */
export async function labelled<Value>(
  transaction: Transaction,
  label: Label,
  lock: () => Promise<Value>,
): Promise<Value> {
  const [, locked] = await transaction.inOrder(
    () => transaction.defer(...label.before),
    lock,
    () => transaction.defer(...label.after),
  );
  return locked;
}
