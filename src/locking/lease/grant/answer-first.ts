import type { Database } from '../../../database/database.js';
import type { Transaction } from '../../../database/transaction.js';

/** How long an impatient request, or a transaction that requests share, waits for another transaction. */
export const BRIEF_WAIT_MS = 50;

/**
 * Runs `work` in a `write` transaction, and hands on its answer without waiting for the rollback of what it has not
 * committed. That spares a refusal one round trip. Whoever needs its turn on the same roots waits on the server.
 */
export function answerFirst<Value>(
  database: Database,
  work: (transaction: Transaction) => Promise<Value>,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    database.transact('write', async (transaction) => resolve(await work(transaction))).catch(reject);
  });
}
