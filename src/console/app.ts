import type { EntityDescription, Identity, LockClient } from '../client/index.js';
import type { Editors } from '../editor/index.js';
import type { EventFeed } from '../editor/tabs/event-feed.js';
import type { TabSession } from '../editor/tabs/tab-session.js';

/** What every page works with. */
export interface App {
  client: LockClient;
  identity: Identity;
  /** False for the roles `read-only` and `lock-only`. */
  mayWrite: boolean;
  user: string;
  types: ReadonlyMap<string, EntityDescription>;
  editors: Editors;
  /** The editors' own session and events, which the list and the locks page share. */
  session: TabSession;
  feed: EventFeed;
  idleMs: number;
  /** Shows why the page is not current. Undefined clears that. */
  report: (error: unknown) => void;
}
