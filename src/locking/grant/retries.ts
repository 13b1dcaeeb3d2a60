import { EntityLockError } from '../../api/error.js';
import type { Blocked, Undecided } from '../strategy.js';

/** The pauses before rows count as held by another application. An ordinary UPDATE is over within them. */
export const OUTSIDE_PAUSES_MS = [5, 10, 20, 40, 80];

const MAX_UNDECIDED = 20;

/** Decides whether a request for a lock tries again by itself. Waiting for a holder is the business of the line. */
export class Retries {
  private undecided = 0;
  private outside = 0;

  /**
   * @returns The milliseconds to pause before the next try, or undefined if the refusal stands.
   * @throws `capacity` if try after try has decided nothing.
   */
  pauseAfter(outcome: Blocked | Undecided): number | undefined {
    if (outcome.kind === 'blocked') return outcome.external ? OUTSIDE_PAUSES_MS[this.outside++] : undefined;
    if (++this.undecided < MAX_UNDECIDED) return 0;
    throw new EntityLockError('capacity', 'Other instances kept changing what this request read. Try again shortly.');
  }
}
