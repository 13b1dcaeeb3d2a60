import type { Clock } from '../../support/clock.js';
import { blocks, type Claim, placeInLine, rootsOf, type Waiter } from './claim.js';
import { RootIndex } from './root-index.js';

/** Bounds the work on a long line. Waking one too many costs a failed try, never an unfair grant. */
const MAX_COMPARED = 100;

const askedBy = ({ mode, paths }: Claim): string => JSON.stringify([mode, paths.toSorted()]);

export class WaitingRequest implements Waiter {
  readonly id: string;
  readonly sessionId: string;
  readonly mode: Claim['mode'];
  readonly paths: string[];
  /** The mode and paths as text, which is equal for equal requests. */
  readonly asked: string;
  /** A lock on its root has ended since its last try, while it was first in line. */
  hopeful = false;
  private woken = false;
  private resume: (() => void) | undefined;

  constructor(
    claim: Claim,
    public ticket: number,
    private readonly clock: Clock,
  ) {
    ({ id: this.id, sessionId: this.sessionId, mode: this.mode, paths: this.paths } = claim);
    this.asked = askedBy(claim);
  }

  /** A wake that comes while the request is trying is kept, so that no release is missed. */
  readonly wake = (): void => {
    this.woken = true;
    this.resume?.();
  };

  takeHope(): boolean {
    const { hopeful } = this;
    this.hopeful = false;
    return hopeful;
  }

  async sleep(milliseconds: number): Promise<void> {
    if (!this.woken) {
      const cancel = this.clock.after(milliseconds, this.wake);
      await new Promise<void>((resolve) => (this.resume = resolve));
      cancel();
    }
    this.woken = false;
  }
}

/** This instance's waiting requests. It only says who should try again; the strategy decides who is granted. */
export class WaitingRoom {
  private readonly waiters = new RootIndex<WaitingRequest>();
  /** The waits that are just over. They hold nobody up. */
  private readonly kept = new RootIndex<WaitingRequest>();
  private tickets = 0;

  constructor(private readonly clock: Clock) {}

  get size(): number {
    return this.waiters.size;
  }

  /** Whether a request is waiting, or has its place kept. */
  has({ id }: Claim): boolean {
    return (this.waiters.get(id) ?? this.kept.get(id)) !== undefined;
  }

  near(paths: string[]): WaitingRequest[] {
    return this.waiters.size === 0 ? [] : this.waiters.near(paths);
  }

  hasAnyNear(paths: string[]): boolean {
    return this.waiters.hasAnyNear(paths);
  }

  /** It stands last, and so keeps nobody from being woken, until {@link settle} gives it its place. */
  join(claim: Claim): WaitingRequest {
    const waiter = new WaitingRequest(claim, Number.MAX_SAFE_INTEGER, this.clock);
    this.waiters.add(waiter);
    return waiter;
  }

  /**
   * At the end of the line, or in the place that was kept for it.
   * @param ticket From a line that instances share, if there is one.
   */
  settle(waiter: WaitingRequest, ticket?: number): void {
    const kept = this.forgetPlace(waiter);
    waiter.ticket = ticket ?? kept?.ticket ?? ++this.tickets;
    // The lock may have ended between the failed try and now.
    if (placeInLine(waiter, this.near(waiter.paths)) === 1) waiter.wake();
  }

  /** Remembers the ticket of a wait that is over, for an equal request that comes within this time. */
  keepPlace(waiter: WaitingRequest, milliseconds: number): void {
    this.forgetPlace(waiter);
    this.kept.add(waiter);
    this.clock.after(milliseconds, () => this.kept.delete(waiter), true);
  }

  /** Those who wait on these paths' roots, and those whose place is kept. Two who renew in step are then not both next. */
  withKeptPlaces(paths: string[]): WaitingRequest[] {
    return [...new Set([...this.near(paths), ...this.kept.near(paths)])];
  }

  /** Gives up the place that is kept for an equal request of the same session, and returns it. */
  forgetPlace(claim: Claim): WaitingRequest | undefined {
    const kept = this.kept.ofSession(claim.sessionId).find((each) => each.asked === askedBy(claim));
    if (kept) this.kept.delete(kept);
    return kept;
  }

  leave(waiter: WaitingRequest): void {
    this.waiters.delete(waiter);
  }

  /**
   * Wakes those on the roots of these paths whom no earlier waiter here holds up. Of several who ask for the same, the
   * first tries for all, so call this again when it is granted or leaves.
   * @param freed A lock on the paths has ended.
   */
  wakeFirst(paths: string[], freed = false): void {
    if (this.waiters.size === 0) return;
    for (const root of rootsOf(paths)) {
      const earlier: WaitingRequest[] = [];
      const seen = new Set<string>();
      for (const waiter of this.waiters.near([root]).sort((a, b) => a.ticket - b.ticket)) {
        if (seen.has(waiter.asked)) continue;
        seen.add(waiter.asked);
        if (!earlier.some((other) => blocks(other, waiter))) {
          waiter.hopeful ||= freed;
          waiter.wake();
        }
        if (earlier.length < MAX_COMPARED) earlier.push(waiter);
      }
    }
  }

  wakeAllFirst(): void {
    this.wakeFirst(this.waiters.all().flatMap((waiter) => waiter.paths));
  }

  wakeSession(sessionId: string): void {
    if (this.waiters.size > 0) for (const waiter of this.waiters.ofSession(sessionId)) waiter.wake();
  }

  wakeEveryone(): void {
    for (const waiter of this.waiters.all()) waiter.wake();
  }
}
