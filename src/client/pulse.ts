import { clock, now, sleptMs } from './clock.js';

/** Timers stand still while the machine sleeps, so none is set for longer than this. */
const TICK_MS = 1000;
/** What looks like sleep may be a wall clock that was set. So nothing expires for this long, and a heartbeat can tell. */
const WAKING_MS = 1000;

/** Times are those of {@link now}. */
export interface Beating {
  /** Sends a heartbeat. It must not throw. */
  beat(): void;
  /** When the next heartbeat is due. */
  beatsAt(): number;
  /** Signals the loss of whatever has run out by this time. */
  expire(at: number): void;
  /** When the next thing runs out. */
  expiresAt(): number;
}

/** A session's one timer. It never waits for the network, so a silent one cannot delay the signal of a loss. */
export class Pulse {
  stopped = false;
  private cancelTimer: (() => void) | undefined;
  private slept = sleptMs();
  private wakingUntil = -Infinity;

  constructor(private readonly session: Beating) {}

  /** Does what is due, and sets the timer. Call it whenever one of the session's times has changed. */
  tick(): void {
    if (this.stopped) return;
    const { session } = this;
    const at = now();
    const woke = this.slept !== sleptMs();
    this.slept = sleptMs();
    if (woke) this.wakingUntil = at + WAKING_MS;
    if (at >= this.wakingUntil) session.expire(at);
    if (this.stopped) return;
    if (woke || at >= session.beatsAt()) session.beat();
    const next = Math.min(at + TICK_MS, session.beatsAt(), Math.max(session.expiresAt(), this.wakingUntil));
    this.cancelTimer?.();
    // A forgotten session must not keep the program running.
    this.cancelTimer = clock.after(Math.ceil(next - at), () => this.tick(), { background: true });
  }

  stop(): void {
    this.stopped = true;
    this.cancelTimer?.();
  }
}
