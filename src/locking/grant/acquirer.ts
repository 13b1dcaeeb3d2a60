import { setTimeout as sleep } from 'node:timers/promises';
import { EntityLockError } from '../../api/error.js';
import { TimedGate } from '../../support/timed-gate.js';
import { failedWith, heldOutside } from '../../database/database-error.js';
import type { Clock } from '../../support/clock.js';
import type { Locking } from '../../entity/author.js';
import type { Work } from '../../entity/work.js';
import type { Path } from '../../model/path.js';
import type { Viewer } from '../../model/viewer.js';
import { atCapacity, heldBy, newId, rootsOf } from './claim.js';
import { periodically } from '../../support/periodically.js';
import { Recent } from '../../support/recent.js';
import { OUTSIDE_PAUSES_MS, Retries } from './retries.js';
import {
  type Blocked,
  blockedOutside,
  type Granted,
  type Outcome,
  type ImplicitClaim,
  type PendingLock,
  type Strategy,
  type StrategyContext,
} from '../strategy.js';
import type { WaitingRequest, WaitingRoom } from './waiting-room.js';

/** How often the head of each line tries unprompted. No event says that another application has let go of its rows. */
const RETRY_FIRST_MS = 250;

const REMEMBERED_TIME_OUTS = 100;

function locked({ holders, external }: Blocked, place?: number): EntityLockError {
  const error = external ? heldOutside() : heldBy(holders);
  return place === undefined ? error : new EntityLockError('locked', error.message, { ...error.details, place });
}

export function stopping(): EntityLockError {
  return new EntityLockError('capacity', 'The service is shutting down. Try again shortly.');
}

/** Turns a strategy's single tries into a fair wait. A waiter holds no connection and no part of its paths. */
export class Acquirer {
  private readonly gate: TimedGate;
  /** When a try for some mode and paths last waited for the whole lock time-out, as one does on a locked table. */
  private readonly timedOutAt = new Recent<number>(REMEMBERED_TIME_OUTS);
  private readonly stopRetrying: () => Promise<void>;
  private closed = false;

  private readonly room: WaitingRoom;
  private readonly clock: Clock;

  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Pick<Strategy, 'grants' | 'line'>,
    private readonly maxWaiters: number,
  ) {
    const { database, room, events, clock, report } = context;
    [this.room, this.clock] = [room, clock];
    this.gate = new TimedGate(database.timeouts.reply);
    this.stopRetrying = periodically(RETRY_FIRST_MS, () => room.wakeAllFirst(), report, clock);
    events.subscribe(({ type, lock }) => {
      if (!lock || type === 'release-requested') return;
      // A session that now holds a lock must stop waiting for others, or two such sessions could wait for ever.
      if (type === 'locked') room.wakeSession(lock.sessionId);
      else if (type !== 'saved') room.wakeFirst(lock.paths);
    });
  }

  /** @throws `locked` once the wait is over. */
  async acquire(asked: Omit<PendingLock, 'id' | 'sessionId'>): Promise<Granted> {
    const { clock, room } = this;
    const request: PendingLock = Object.assign({ id: newId(), sessionId: asked.session.id }, asked);
    const { session, paths, waitMs, signal } = request;
    const askedAt = clock.now();
    const deadline = askedAt + waitMs;
    const retries = new Retries();
    let waiter: WaitingRequest | undefined;
    let [served, placeKept] = [false, false];

    // A request joins and leaves the line inside the gate, so that the order of tries is the order of the line.
    const tryOnce = async (): Promise<Outcome> => {
      const outcome = await this.attempt(request, askedAt, deadline);
      if (outcome.kind === 'granted') {
        served = outcome.created;
        this.announce(request, outcome, waiter);
      } else if (outcome.kind === 'blocked' && !waiter && waitMs > 0 && !outcome.holdsOthers) {
        // It joins even if this try has used up its wait, so that it has a place to keep.
        if (room.size >= this.maxWaiters) throw atCapacity('waiting requests', this.maxWaiters);
        waiter = room.join(request);
        signal?.addEventListener('abort', waiter.wake);
        request.queued = true;
        room.settle(waiter, await this.strategy.line.join(request));
      }
      return outcome;
    };

    try {
      for (;;) {
        const outcome = await this.gate.run([session.id, ...rootsOf(paths)], tryOnce);
        if (outcome.kind === 'granted') return outcome;
        const pause = retries.pauseAfter(outcome);
        if (outcome.kind === 'undecided') continue;
        const left = deadline - clock.now();
        if (waiter && !outcome.holdsOthers && left > 0) {
          // It looks again when its session may have ended, so that it does not stay in the line.
          const untilExpiry = Math.max(session.deadline - clock.now(), RETRY_FIRST_MS);
          await waiter.sleep(Math.min(pause ?? untilExpiry, left));
        } else if (pause !== undefined) await sleep(pause);
        else if (!waiter || outcome.holdsOthers) throw locked(outcome);
        else {
          room.keepPlace(waiter);
          const place = await this.strategy.line.keepPlace(waiter);
          placeKept = true;
          throw locked(outcome, place);
        }
      }
    } finally {
      if (waiter) {
        signal?.removeEventListener('abort', waiter.wake);
        room.leave(waiter);
        if (!served && !placeKept) await this.strategy.line.leave(waiter);
        if (!served) room.wakeFirst(paths);
      }
    }
  }

  /** Runs a write under a lock that lasts for this call alone. It does not wait, and does not overtake a waiter. */
  async implicitly<Value>(
    targets: Path[],
    { sessionId, viewer }: { sessionId: string | undefined; viewer: Viewer },
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value> {
    const paths = targets.map(({ text }) => text);
    const claim: ImplicitClaim = { id: '', sessionId: sessionId ?? '', mode: 'exclusive', paths, targets };
    // A try that failed only after waiting for the lock time-out is not repeated.
    const deadline = this.clock.now() + Math.min(2 * RETRY_FIRST_MS, this.context.database.timeouts.lock);
    for (const retries = new Retries(); ;) {
      const outcome = await this.gate
        .run(rootsOf(paths), () =>
          this.strategy.grants.implicitly(claim, viewer, async (work, locking) => ({
            kind: 'done' as const,
            value: await write(work, locking),
          })),
        )
        .catch((error: unknown) => {
          if (failedWith(error, 'busy')) return blockedOutside(false);
          throw error;
        });
      if (outcome.kind === 'done') return outcome.value;
      const pause = this.clock.now() < deadline ? retries.pauseAfter(outcome) : undefined;
      if (pause === undefined) throw locked(outcome);
      await sleep(pause);
    }
  }

  /** Sends every waiter away. */
  close(): Promise<void> {
    this.closed = true;
    this.room.wakeEveryone();
    return this.stopRetrying();
  }

  /**
   * One try. On a locked table every try takes a whole lock time-out, and equal requests try one after another. So a
   * request with no time left is refused untried if an equal one has timed out since it came.
   */
  private async attempt(request: PendingLock, askedAt: number, deadline: number): Promise<Outcome> {
    if (this.closed) throw stopping();
    request.signal?.throwIfAborted();
    const asked = `${request.mode} ${request.paths.join(' ')}`;
    const startedAt = this.clock.now();
    if (startedAt >= deadline && (this.timedOutAt.get(asked) ?? 0) > askedAt) throw heldOutside();
    const outcome = await this.strategy.grants.attempt(request);
    const endedAt = this.clock.now();
    // The server's own settings may cut the wait short. Tries that are quicker than this add up to one time-out at most.
    const slowMs = this.context.database.timeouts.lock / (OUTSIDE_PAUSES_MS.length + 1);
    if (outcome.kind === 'blocked' && outcome.external && endedAt - startedAt >= slowMs) {
      this.timedOutAt.set(asked, endedAt);
    }
    return outcome;
  }

  private announce(request: PendingLock, { lock, created }: Granted, waiter: WaitingRequest | undefined): void {
    const { room } = this;
    // A place that an earlier, equal request left is used up. Otherwise the holder could come back to it later.
    room.forgetPlace(request);
    if (waiter) room.leave(waiter);
    if (waiter && request.mode === 'shared') room.wakeFirst(request.paths);
    if (created) this.context.events.about(lock, { type: 'locked' }, request.scopes);
  }
}
