import { clock, now } from '../../client/clock.js';

const LONGEST_WARNING_MS = 60_000;
/** Timers stand still while the machine sleeps, so the clock is looked at this often. */
const TICK_MS = 1000;

export interface Idling {
  /** {@link IdleTimer.endsAt} has changed. */
  changed(): void;
  /** The time is up. It is called again for as long as the timer runs. */
  expire(): void;
}

/** Counts the time since the user last did something. */
export class IdleTimer {
  /** When the time will be up, once that is near. */
  endsAt: string | undefined;
  private activeAt = 0;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly idleMs: number,
    private readonly owner: Idling,
  ) {}

  start(): void {
    this.stop();
    this.activeAt = now();
    if (this.idleMs < Infinity) this.setTimer();
  }

  stop(): void {
    this.cancelTimer?.();
    this.endsAt = undefined;
  }

  reset(): void {
    this.activeAt = now();
    if (this.endsAt === undefined) return;
    this.endsAt = undefined;
    this.owner.changed();
  }

  private setTimer(): void {
    this.cancelTimer = clock.after(Math.min(TICK_MS, this.idleMs / 10), () => this.tick());
  }

  private tick(): void {
    this.setTimer();
    const leftMs = this.activeAt + this.idleMs - now();
    if (leftMs <= 0) return this.owner.expire();
    if (this.endsAt !== undefined || leftMs > Math.min(LONGEST_WARNING_MS, this.idleMs / 2)) return;
    this.endsAt = new Date(clock.wall() + leftMs).toISOString();
    this.owner.changed();
  }
}
