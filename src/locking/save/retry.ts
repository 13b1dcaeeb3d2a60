import { EntityLockError } from '../../api/error.js';
import { failedWith } from '../../database/database-error.js';

/** An outdated snapshot, or a read that skipped rows, may use up one try without any contention. */
const TRIES = 5;

/** The lease is no longer as the save read it. Unless it has ended, a save through another instance has changed it. */
export class LeaseAmended extends Error {}

/**
 * Decides, for both strategies, whether a save under a lock is tried again. A deadlock or a `TryAgain` may come back for
 * ever, so those tries are counted. An amended lease means that another save has succeeded, so there only time runs out.
 * @param tryOnce When it fails, it has taken back all that it wrote.
 */
export async function withRetries<Value>(withinMs: number, tryOnce: () => Promise<Value>): Promise<Value> {
  const deadline = performance.now() + withinMs;
  for (let tries = 0; ;) {
    try {
      return await tryOnce();
    } catch (error) {
      if (error instanceof LeaseAmended) {
        const message = 'Other instances kept saving under this lock. This request saved nothing; try again.';
        if (performance.now() >= deadline) throw new EntityLockError('capacity', message);
      } else if (!failedWith(error, 'deadlock') || ++tries === TRIES) throw error;
    }
  }
}
