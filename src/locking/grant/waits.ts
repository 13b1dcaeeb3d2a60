import type { Clock } from '../../support/clock.js';
import { zip } from '../../support/lists.js';
import type { Blocked, Line, PendingLock } from '../strategy.js';
import type { WaitingRequest, WaitingRoom } from './waiting-room.js';

/** For how long an equal request can take up the place of a wait that has run out, or whose caller has gone. */
const KEPT_AFTER_TIME_OUT_MS = 2000;
const KEPT_AFTER_DROP_MS = 10_000;

/** A pending lock, with what the acquirer knows of it. Times are by the clock. */
export interface Request extends PendingLock {
  askedAt: number;
  deadline: number;
  /** Set for as long as it stands in line. */
  waiter?: WaitingRequest | undefined;
  /** The answer to its next try, which the try of an earlier request has found. */
  refusal?: Blocked | undefined;
}

/** A request joins the line even if its first try has used up its wait, so that it has a place to keep. */
export function startsWaiting({ waiter, waitMs }: Request, { holdsOthers }: Blocked): boolean {
  return !waiter && waitMs > 0 && !holdsOthers;
}

/** Begins and ends waits, in this instance's waiting room and in the line that instances may share. */
export class Waits {
  constructor(
    private readonly room: WaitingRoom,
    private readonly line: Line,
    private readonly clock: Clock,
    private readonly onWaited: (seconds: number) => void,
  ) {}

  async begin(requests: Request[]): Promise<void> {
    if (requests.length === 0) return;
    const waiters = requests.map((request) => (request.waiter = this.room.join(request)));
    let tickets: number[] | undefined;
    try {
      tickets = await this.line.join(requests);
    } catch (error) {
      // Any rows that were written all the same are left to the line's sweep.
      for (const waiter of waiters) this.room.leave(waiter);
      for (const request of requests) request.waiter = undefined;
      throw error;
    }
    for (const [at, [request, waiter]] of zip(requests, waiters).entries()) {
      request.queued = true;
      request.signal?.addEventListener('abort', waiter.wake);
      if (request.signal?.aborted) waiter.wake();
      this.room.settle(waiter, tickets?.[at]);
    }
  }

  /** The request has been granted a new lock, and the grant has taken it off the line. */
  served(request: Request): void {
    // A place that an earlier, equal request left is used up. Otherwise the holder could come back to it later.
    this.room.forgetPlace(request);
    if (this.leaveRoom(request) && request.mode === 'shared') this.room.wakeFirst(request.paths);
  }

  /** @returns The place that is kept for it. */
  async runOut(request: Request, waiter: WaitingRequest): Promise<number> {
    this.room.keepPlace(waiter, KEPT_AFTER_TIME_OUT_MS);
    const place = await this.line.keepPlace(waiter);
    this.leaveRoom(request);
    this.room.wakeFirst(request.paths);
    return place;
  }

  /**
   * Ends any other wait. One whose caller has gone keeps its place, since a dropped connection looks the same.
   * @param stopping The service is shutting down, and the caller will ask the next instance.
   */
  async end(request: Request, stopping: boolean): Promise<void> {
    const waiter = this.leaveRoom(request);
    if (!waiter) return;
    if (request.queued && (stopping || request.signal?.aborted)) {
      this.room.keepPlace(waiter, KEPT_AFTER_DROP_MS);
      await this.line.keepPlace(waiter).catch(() => this.line.leave(waiter));
    } else await this.line.leave(waiter);
    this.room.wakeFirst(request.paths);
  }

  private leaveRoom(request: Request): WaitingRequest | undefined {
    const { waiter } = request;
    if (!waiter) return undefined;
    request.waiter = undefined;
    request.signal?.removeEventListener('abort', waiter.wake);
    this.room.leave(waiter);
    this.onWaited((this.clock.now() - request.askedAt) / 1000);
    return waiter;
  }
}
