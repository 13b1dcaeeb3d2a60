import type { LockEvent } from '../api/types.js';
import type { RootScopes } from '../entity/root-scopes.js';
import type { EventHub } from '../locking/event-hub.js';
import type { Viewer } from '../model/viewer.js';
import type { Visibility } from './visibility.js';

/** While the database is slow to say whose they are, later events are dropped. */
const MAX_QUEUED = 10_000;

type Listener = (event: LockEvent) => void;

/** The subscribers that see the same rows. */
interface Audience {
  viewer: Viewer;
  listeners: Set<Listener>;
}

/** Hands each subscriber the events in its scope, in order. At most one question to the database is open at a time. */
export class ScopedEvents {
  private readonly audiences = new Map<string, Audience>();
  private queued = 0;
  private delivered = Promise.resolve();

  constructor(
    private readonly events: EventHub,
    private readonly visibility: Visibility,
    private readonly report: (error: unknown) => void,
  ) {
    events.subscribe((event, _local, scopes) => {
      if (this.audiences.size === 0 || this.queued === MAX_QUEUED) return;
      this.queued++;
      this.delivered = this.delivered.then(() => this.deliver(event, { ...scopes }));
    });
  }

  subscribe(viewer: Viewer, listener: Listener): () => void {
    if (!viewer.limited) return this.events.subscribe((event) => listener(event));
    const key = viewer.scopeKey;
    const audience = this.audiences.get(key) ?? { viewer, listeners: new Set() };
    this.audiences.set(key, audience);
    audience.listeners.add(listener);
    return () => {
      if (audience.listeners.delete(listener) && audience.listeners.size === 0) this.audiences.delete(key);
    };
  }

  private async deliver(event: LockEvent, scopes: RootScopes): Promise<void> {
    for (const { viewer, listeners } of [...this.audiences.values()]) {
      const seen = await this.visibility.event(viewer, event, scopes).catch(this.report);
      if (!seen) continue;
      for (const listener of listeners) {
        try {
          listener(seen);
        } catch (error) {
          this.report(error);
        }
      }
    }
    this.queued--;
  }
}
