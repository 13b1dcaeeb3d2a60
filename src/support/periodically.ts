import { type Clock, systemClock } from './clock.js';

/**
 * Runs `work` again and again, `pauseMs` apart. The timer does not keep the process alive.
 * @param work Is given a signal that is aborted when it should stop.
 * @returns A function that stops it and waits for a run under way.
 */
export function periodically(
  pauseMs: number,
  work: (stop: AbortSignal) => Promise<void> | void,
  report: (error: unknown) => void,
  clock: Clock = systemClock,
): () => Promise<void> {
  const stopper = new AbortController();
  let running = Promise.resolve();
  const run = (): Promise<void> =>
    (running = Promise.resolve(stopper.signal)
      .then(work)
      .catch(report)
      .then(() => {
        if (!stopper.signal.aborted) cancel = clock.after(pauseMs, run, true);
      }));
  let cancel = clock.after(pauseMs, run, true);
  return () => {
    stopper.abort();
    cancel();
    return running;
  };
}
