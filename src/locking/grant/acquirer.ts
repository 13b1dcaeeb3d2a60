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
import { itemAt } from '../../support/lists.js';
import { RootIndex } from './root-index.js';
import { OUTSIDE_PAUSES_MS, Retries } from './retries.js';
import {
  type Blocked,
  blockedOutside,
  type Followers,
  type Granted,
  type Outcome,
  type ImplicitClaim,
  type PendingLock,
  type Strategy,
  type StrategyContext,
} from '../strategy.js';
import type { WaitingRoom } from './waiting-room.js';
import { type Request, startsWaiting, Waits } from './waits.js';

/** How often the head of each line tries unprompted. No event says that another application has let go of its rows. */
const RETRY_FIRST_MS = 250;

const REMEMBERED_TIME_OUTS = 100;
const MAX_FOLLOWERS = 127;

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
  /** The requests that are trying, or are queued at the gate to try. */
  private readonly atGate = new RootIndex<Request>();
  /** When a try for some mode and paths last waited for the whole lock time-out, as one does on a locked table. */
  private readonly timedOutAt = new Recent<number>(REMEMBERED_TIME_OUTS);
  private readonly stopRetrying: () => Promise<void>;
  private closed = false;

  private readonly room: WaitingRoom;
  private readonly clock: Clock;
  private readonly waits: Waits;

  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Pick<Strategy, 'grants' | 'line'>,
    private readonly maxWaiters: number,
    onWaited: (seconds: number) => void,
  ) {
    const { database, room, events, clock, report } = context;
    [this.room, this.clock] = [room, clock];
    this.waits = new Waits(room, strategy.line, clock, onWaited);
    this.gate = new TimedGate(database.timeouts.reply);
    this.stopRetrying = periodically(RETRY_FIRST_MS, () => room.wakeAllFirst(), report, clock);
    events.subscribe(({ type, lock }) => {
      if (!lock || type === 'release-requested') return;
      // A session that now holds a lock must stop waiting for others, or two such sessions could wait for ever.
      if (type === 'locked') room.wakeSession(lock.sessionId);
      else if (type !== 'saved') room.wakeFirst(lock.paths, true);
    });
  }

  /** Whether a request for a lock on this path's root is being decided on this instance. */
  isDeciding(path: string): boolean {
    return this.atGate.hasAnyNear([path]);
  }

  /** @throws `locked` once the wait is over. */
  async acquire(asked: Omit<PendingLock, 'id' | 'sessionId'>): Promise<Granted> {
    const { clock } = this;
    const askedAt = clock.now();
    const request: Request = Object.assign(
      { id: newId(), sessionId: asked.session.id, askedAt, deadline: askedAt + asked.waitMs },
      asked,
    );
    const retries = new Retries();
    try {
      for (;;) {
        const outcome = await this.passGate(request);
        if (outcome.kind === 'granted') return outcome;
        const pause = retries.pauseAfter(outcome);
        if (outcome.kind === 'undecided') continue;
        const { waiter, session } = request;
        const left = request.deadline - clock.now();
        if (waiter && !outcome.holdsOthers && left > 0) {
          // It looks again when its session may have ended, so that it does not stay in the line.
          const untilExpiry = Math.max(session.deadline - clock.now(), RETRY_FIRST_MS);
          await waiter.sleep(Math.min(pause ?? untilExpiry, left));
        } else if (pause !== undefined && !request.impatient) await sleep(pause);
        else if (!waiter || outcome.holdsOthers) throw locked(outcome);
        else throw locked(outcome, await this.waits.runOut(request, waiter));
      }
    } finally {
      if (request.waiter) await this.waits.end(request, this.closed);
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

  /** Requests of one session, and those for one root, try one after another in the order in which they came. */
  private async passGate(request: Request): Promise<Outcome> {
    this.atGate.add(request);
    try {
      return await this.gate.run([request.sessionId, ...rootsOf(request.paths)], () => this.tryOnce(request));
    } finally {
      this.atGate.delete(request);
    }
  }

  /** A request joins and leaves the line inside the gate, so that the order of tries is the order of the line. */
  private async tryOnce(request: Request): Promise<Outcome> {
    if (this.closed) throw stopping();
    request.signal?.throwIfAborted();
    const { refusal } = request;
    request.refusal = undefined;
    if (refusal) return refusal;

    let followers: Request[] = [];
    const outcome = await this.attempt(request, () => (followers = this.followersOf(request)));
    if (outcome.kind === 'granted' && outcome.created) {
      this.waits.served(request);
      this.context.events.about(outcome.lock, { type: 'locked' }, request.scopes);
    }
    if (outcome.kind !== 'blocked') return outcome;

    if (startsWaiting(request, outcome) && this.room.size >= this.maxWaiters)
      throw atCapacity('waiting requests', this.maxWaiters);
    // A follower that is not refused here makes a try of its own, as do those for whom the line may have no room.
    const refusals = outcome.followers?.slice(0, Math.max(this.maxWaiters - this.room.size - 1, 0)) ?? [];
    const refused = refusals
      .map((own, at): [Request, Blocked] => [itemAt(followers, at), own])
      .filter(([follower]) => this.atGate.get(follower.id));
    const all: [Request, Blocked][] = [[request, outcome], ...refused];
    await this.waits.begin(all.filter(([each, own]) => startsWaiting(each, own)).map(([each]) => each));
    for (const [follower, own] of refused) follower.refusal = own;
    return outcome;
  }

  /** A session with a further request at the gate is left out, since that request may change what the session holds. */
  private followersOf(request: Request): Request[] {
    const roots = rootsOf(request.paths);
    const followers: Request[] = [];
    for (const other of this.atGate.near(request.paths)) {
      if (other === request || other.refusal) continue;
      const alike = !other.mayEnd && rootsOf(other.paths).every((root) => roots.includes(root));
      if (!alike || this.atGate.ofSession(other.sessionId).length > 1 || followers.length === MAX_FOLLOWERS) break;
      followers.push(other);
    }
    return followers;
  }

  /**
   * On a locked table every try takes a whole lock time-out, and equal requests try one after another. So a request with
   * no time left is refused untried if an equal one has timed out since it came.
   */
  private async attempt(request: Request, followers: Followers): Promise<Outcome> {
    const asked = `${request.mode} ${request.paths.join(' ')}`;
    const startedAt = this.clock.now();
    if (startedAt >= request.deadline && (this.timedOutAt.get(asked) ?? 0) > request.askedAt) throw heldOutside();
    request.hopeful = request.waiter?.takeHope() ?? false;
    const outcome = await this.strategy.grants.attempt(request, followers);
    const endedAt = this.clock.now();
    // The server's own settings may cut the wait short. Tries that are quicker than this add up to one time-out at most.
    const slowMs = this.context.database.timeouts.lock / (OUTSIDE_PAUSES_MS.length + 1);
    if (outcome.kind === 'blocked' && outcome.external && endedAt - startedAt >= slowMs) {
      this.timedOutAt.set(asked, endedAt);
    }
    return outcome;
  }
}
