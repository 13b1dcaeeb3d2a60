import type { Contention } from './client-session.js';
import { now } from './clock.js';

/** Below the minute after which many proxies give up on a silent request. */
const LONG_MS = 30_000;
/** The service tells the place in line only when a wait ends. A caller who wants to know it gets these shorter waits. */
const FIRST_MS = 300;
const SHORT_MS = 3000;

/**
 * Waits without limit, by asking again the moment that each wait runs out. The service keeps the place meanwhile.
 * @returns Contention only if the service will not let the session wait, because it holds another lock.
 */
export async function renewWait<Granted extends { acquired: true }>(
  ask: (waitMs: number) => Promise<Granted | Contention>,
  onWait: ((contention: Contention) => void) | undefined,
): Promise<Granted | Contention> {
  for (let waitMs = onWait ? FIRST_MS : LONG_MS; ;) {
    const sentAt = now();
    const result = await ask(waitMs);
    if (result.acquired || (result.place === undefined && now() - sentAt < waitMs / 2)) return result;
    onWait?.(result);
    // The first in line uses long waits. Its place cannot improve, and if the lock were released between two of its
    // requests, the next waiter would get it.
    waitMs = onWait && result.place !== 1 ? SHORT_MS : LONG_MS;
  }
}
