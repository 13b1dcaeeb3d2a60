/**
 * Runs `work` again and again, `pauseMs` apart. The timer does not keep the process alive.
 * @param work Is given a signal that is aborted when it should stop.
 * @returns A function that stops it and waits for a run under way.
 */
export function periodically(
  pauseMs: number,
  work: (stop: AbortSignal) => Promise<void> | void,
  report: (error: unknown) => void,
): () => Promise<void> {
  const stopper = new AbortController();
  let running = Promise.resolve();
  const timer = setTimeout(() => {
    running = Promise.resolve(stopper.signal)
      .then(work)
      .catch(report)
      .then(() => void (stopper.signal.aborted || timer.refresh()));
  }, pauseMs).unref();
  return () => {
    stopper.abort();
    clearTimeout(timer);
    return running;
  };
}
