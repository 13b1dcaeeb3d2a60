import { AsyncLocalStorage } from 'node:async_hooks';
import pg from 'pg';

const watcher = new AsyncLocalStorage();

// Each call of `query` is one round trip. Going by the caller's asynchronous context leaves out the service's
// background work, and needs to know nothing of the service, so it also works for a release.
const { query } = pg.Client.prototype;
pg.Client.prototype.query = function (request, ...rest) {
  const stop = typeof request.submit === 'function' && watcher.getStore()?.();
  if (!stop) return query.call(this, request, ...rest);
  void stop.finally(() => query.call(this, request, ...rest));
  return request;
};

/**
 * Runs `work`, and calls `beforeEach` with the number of each round trip that it is about to make, from 0.
 * If that returns a promise, the round trip waits for it.
 */
export async function watchRoundTrips(work, beforeEach) {
  let count = 0;
  let running = true;
  try {
    return await watcher.run(() => running && watcher.exit(beforeEach, count++), work);
  } finally {
    running = false;
  }
}
