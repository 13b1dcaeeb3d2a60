import type { LockClient } from '../client/index.js';
import type { EventFeed } from './tabs/event-feed.js';
import type { TabLocks } from './tabs/tab-locks.js';
import type { TabSession } from './tabs/tab-session.js';

/** What the editors and the held locks of one page share. */
export interface Context {
  client: LockClient;
  user: string;
  session: TabSession;
  feed: EventFeed;
  tabs: TabLocks;
  idleMs: number;
  closed: AbortSignal;
  /** Whether the session holds any lock. */
  holdsAny(): boolean;
}
