import { setTimeout as sleep } from 'node:timers/promises';
import { EntityLockError } from '../../api/error.js';
import { TimedGate } from '../../support/timed-gate.js';
import { failedWith, heldOutside } from '../../database/database-error.js';
import type { Clock } from '../../support/clock.js';
import type { Locking } from '../../entity/author.js';
import type { RootScopes } from '../../entity/root-scopes.js';
import type { Work } from '../../entity/work.js';
import type { Viewer } from '../../model/viewer.js';
import { atCapacity, type Claim, heldBy, newId, rootsOf } from './claim.js';
import { periodically } from '../../support/periodically.js';
import { Recent } from '../../support/recent.js';
import type { Session } from '../session.js';
import {
  type Blocked,
  blockedOutside,
  type Granted,
  type PendingLock,
  type Strategy,
  type StrategyContext,
} from '../strategy.js';
import type { WaitingRequest, WaitingRoom } from './waiting-room.js';

/**
 * The pauses before rows count as held by another application. An ordinary UPDATE is over within them, and nothing
 * is held meanwhile.
 */
const OUTSIDE_PAUSES_MS = [5, 10, 20, 40, 80];

/** No event says that another application let go, or that a waiter's instance died. */
const RETRY_FIRST_MS = 250;

const REMEMBERED_TIME_OUTS = 100;

export interface LockWish extends Omit<PendingLock, 'id' | 'sessionId' | 'queued'> {
  /** Of the entities' roots, where their types have a `scope`. */
  scopes: RootScopes | undefined;
  waitMs: number;
  /** Aborted when the caller has gone. */
  signal: AbortSignal | undefined;
}

function locked({ holders, external }: Blocked, place?: number): EntityLockError {
  const error = external ? heldOutside() : heldBy(holders);
  return place === undefined ? error : new EntityLockError('locked', error.message, { ...error.details, place });
}

/** A waiter looks again when its session may have ended, so that it does not stay in the line. */
function untilExpiry(session: Session, clock: Clock): number {
  return Math.max(session.deadline - clock.now(), RETRY_FIRST_MS);
}

export function stopping(): EntityLockError {
  return new EntityLockError('capacity', 'The service is shutting down. Try again shortly.');
}

/** Turns a strategy's single tries into a fair wait. A waiter holds no connection and no part of its paths. */
export class Acquirer {
  private readonly gate: TimedGate;
  /** By mode and paths, the latest try that sat out the lock time-out, as one does on a table that is locked whole. */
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
  async acquire(wish: LockWish): Promise<Granted> {
    const { session, viewer, mode, paths, targets, resources, scopes, waitMs, signal } = wish;
    const request: PendingLock = {
      id: newId(),
      sessionId: session.id,
      session,
      viewer,
      mode,
      paths,
      targets,
      resources,
      queued: false,
    };
    const askedAt = this.clock.now();
    const deadline = askedAt + waitMs;
    let waiter: WaitingRequest | undefined;
    const mayWait = (outcome: Blocked): boolean => !outcome.holdsOthers && this.clock.now() < deadline;

    // Joining and leaving happen inside the gate, so that the order of tries is the order of the line.
    const tryOnce = async (): Promise<Granted | Blocked> => {
      if (this.closed) throw stopping();
      signal?.throwIfAborted();
      const outcome = await this.attempt(request, askedAt, deadline);
      if (outcome.kind === 'granted') {
        if (waiter) this.room.leave(waiter);
        if (waiter && mode === 'shared') this.room.wakeFirst(paths);
        if (outcome.created) this.context.events.about(outcome.lock, { type: 'locked' }, scopes);
      } else if (!waiter && waitMs > 0 && !outcome.holdsOthers) {
        // Also if the try has used up the wait, so that there is a place to keep.
        if (this.room.size >= this.maxWaiters) throw atCapacity('waiting requests', this.maxWaiters);
        waiter = this.room.join(request);
        signal?.addEventListener('abort', waiter.wake);
        request.queued = true;
        this.room.settle(waiter, await this.strategy.line.join(request));
      }
      return outcome;
    };

    let granted: Granted | undefined;
    let place: number | undefined;
    try {
      for (let outsideTries = 0; !granted;) {
        const outcome = await this.gate.run([session.id, ...rootsOf(paths)], tryOnce);
        if (outcome.kind === 'granted') granted = outcome;
        else {
          const pause = outcome.external ? OUTSIDE_PAUSES_MS[outsideTries++] : undefined;
          if (waiter && mayWait(outcome))
            await waiter.sleep(Math.min(pause ?? untilExpiry(session, this.clock), deadline - this.clock.now()));
          else if (pause) await sleep(pause);
          else {
            const ranOut = outcome.holdsOthers ? undefined : waiter;
            if (ranOut) place = await this.keepPlace(ranOut);
            throw locked(outcome, place);
          }
        }
      }
    } finally {
      if (waiter) signal?.removeEventListener('abort', waiter.wake);
      if (waiter && !granted?.created) await this.leave(waiter, place !== undefined);
    }
    if (granted.created && signal?.aborted) await this.strategy.grants.end(granted.lock.id, { reason: 'released' });
    signal?.throwIfAborted();
    return granted;
  }

  /** Runs a write under a lock that lasts for this call alone. It does not wait, and does not overtake a waiter. */
  async implicitly<Value>(
    paths: string[],
    { sessionId, viewer }: { sessionId: string | undefined; viewer: Viewer },
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value> {
    const claim: Claim = { id: '', sessionId: sessionId ?? '', mode: 'exclusive', paths };
    // A try that failed only after waiting for the lock time-out is not repeated.
    const deadline = this.clock.now() + Math.min(2 * RETRY_FIRST_MS, this.context.database.timeouts.lock);
    for (let outsideTries = 0; ;) {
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
      const pause = outcome.external && this.clock.now() < deadline ? OUTSIDE_PAUSES_MS[outsideTries++] : undefined;
      if (!pause) throw locked(outcome);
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
   * One try. A request with no time left sits out the lock time-out once at most, and not at all if an equal request
   * has done so since it came.
   */
  private async attempt(request: PendingLock, askedAt: number, deadline: number): Promise<Granted | Blocked> {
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

  private keepPlace(waiter: WaitingRequest): Promise<number> {
    this.room.keepPlace(waiter);
    return this.strategy.line.keepPlace(waiter);
  }

  private async leave(waiter: WaitingRequest, placeKept: boolean): Promise<void> {
    this.room.leave(waiter);
    if (!placeKept) await this.strategy.line.leave(waiter);
    this.room.wakeFirst(waiter.paths);
  }
}
