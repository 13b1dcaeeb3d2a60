import { decide, type LockRecord } from '../../grant/claim.js';
import type { PendingLock } from '../../strategy.js';
import type { Verdict } from '../lease-table.js';
import type { Standing } from './grant-steps.js';

export interface Refusal {
  holders: LockRecord[];
  holdsOthers: boolean;
}

/**
 * Refuses the requests behind a refused one from what was read for that one, up to the first that needs a try of its own.
 * Nothing is ever granted this way.
 */
export function refusalsOf(
  followers: PendingLock[],
  standings: (Standing | undefined)[],
  { live, ahead }: Verdict,
): Refusal[] {
  const refusals: Refusal[] = [];
  for (const [at, follower] of followers.entries()) {
    const standing = standings[at];
    if (!standing || live.some(({ sessionId }) => sessionId === follower.sessionId)) break;
    // Those ahead of the refused request are ahead of a newcomer too, but not always of one that is in line already.
    const decision = decide(follower, live, follower.queued ? [] : ahead);
    if (decision.kind !== 'blocked') break;
    refusals.push({ holders: decision.holders, holdsOthers: standing.locks > 0 });
  }
  return refusals;
}
