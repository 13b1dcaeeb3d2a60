/** All the time and timers that the client and the editor use, except for requests' deadlines. Tests move it. */
export const clock = {
  steady: (): number => performance.now(),
  wall: (): number => Date.now(),
  /**
   * @param options `background`: in Node, the timer does not keep the program running.
   * @returns A function that cancels the timer.
   */
  after(ms: number, action: () => unknown, { background = false } = {}): () => void {
    const timer = setTimeout(action, ms);
    // A browser's timer is a number.
    if (background) (timer as { unref?: () => void }).unref?.();
    return () => clearTimeout(timer);
  },
};

/** A smaller gain of the wall clock is noise: the two clocks are read one after the other, and browsers round both. */
const LEAST_SLEEP_MS = 250;

let slept = 0;
let wallLead: number | undefined;

/**
 * Milliseconds on a clock that never runs backwards and that counts sleep. Most systems stop `performance.now()` while
 * the machine sleeps, so what the wall clock gains on it is added. A wall clock that is set forward looks the same.
 */
export function now(): number {
  const steady = clock.steady();
  const lead = clock.wall() - steady;
  if (wallLead !== undefined && lead - wallLead >= LEAST_SLEEP_MS) slept += lead - wallLead;
  wallLead = lead;
  return steady + slept;
}

/** How much of the last {@link now} was counted as sleep. */
export function sleptMs(): number {
  return slept;
}

/** Ends early once the signal is aborted. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const end = (): void => (cancel(), signal?.removeEventListener('abort', end), resolve());
    const cancel = clock.after(ms, end);
    signal?.addEventListener('abort', end);
  });
}
