import { DatabaseError, failedWith } from '../../database/database-error.js';

/** The statements that shared a transaction with the failed one may succeed without it. */
export function concernsOneStatement(error: unknown): boolean {
  return (
    error instanceof DatabaseError && !failedWith(error, 'unavailable', 'outcome-unknown', 'capacity', 'read-only')
  );
}
