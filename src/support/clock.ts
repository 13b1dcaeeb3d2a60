/** The time by which sessions, locks and waits run out. Tests pass in a clock that they can move. */
export interface Clock {
  /** Milliseconds since some fixed moment. Setting the system's date does not change it. */
  now(): number;
  /**
   * Calls `run` once, after this many milliseconds.
   * @param background The timer does not keep the process alive.
   * @returns A function that cancels the call.
   */
  after(milliseconds: number, run: () => unknown, background?: boolean): () => void;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(milliseconds, run, background) {
    const timer = setTimeout(run, milliseconds);
    if (background) timer.unref();
    return () => clearTimeout(timer);
  },
};
