import type { Ending, PendingLock } from '../strategy.js';
import { conflicts, type LockRecord } from './claim.js';

/** Whether the holders that block a request are all in its own way, and all such that it may end their locks. */
export function takesOver(request: PendingLock, holders: LockRecord[]): boolean {
  const { mayEnd } = request;
  return (
    mayEnd !== undefined && holders.length > 0 && holders.every((lock) => conflicts(lock, request) && mayEnd(lock))
  );
}

export function takenOverBy({ session }: PendingLock): Ending {
  return { reason: 'broken', by: session.user, note: 'taken over by another session of the same user' };
}
