import { overlaps } from '../api/path-text.js';
import { clock } from '../client/clock.js';
import { isHidden, onVisibilityChange } from './page.js';
import type { EventFeed } from './tabs/event-feed.js';

/** Polling is needed because no event tells of a new waiter, a heartbeat or another application's write. */
const POLL_MS = 3000;
/** A burst of events causes one load in this time. */
const GAP_MS = 200;

export interface Watch {
  /** A path or a type name: events elsewhere are ignored. */
  path?: string;
  signal: AbortSignal;
  load: () => Promise<void>;
  /** Is told after each load why it failed, or undefined. */
  report: (error: unknown) => void;
}

/** Keeps something current while the page is visible, one load at a time. Returns a function that asks for a load. */
export function watch(feed: EventFeed, { path, signal, load, report }: Watch): () => void {
  let cancelTimer: (() => void) | undefined;
  let loading = false;
  let stale = false;

  async function run(): Promise<void> {
    if (signal.aborted) return;
    [loading, stale] = [true, false];
    const started = clock.steady();
    const failure = await load().catch((error: unknown) => error);
    if (signal.aborted) return;
    report(failure);
    loading = false;
    // A slow load is repeated less often.
    const poll = Math.min(Math.max(POLL_MS, 10 * (clock.steady() - started)), 10 * POLL_MS);
    cancelTimer = clock.after(stale ? GAP_MS : poll, () => isHidden() || void run());
    stale = false;
  }

  function refresh(): void {
    if (stale || isHidden()) return;
    stale = true;
    if (loading) return;
    cancelTimer?.();
    cancelTimer = clock.after(GAP_MS, run);
  }

  const unsubscribe = feed.listeners.add((event) => {
    if (!event || path === undefined || event.paths.some((each) => overlaps(each, path))) refresh();
  });
  signal.addEventListener('abort', () => (unsubscribe(), cancelTimer?.()));
  onVisibilityChange(refresh, signal);
  void run();
  return refresh;
}
