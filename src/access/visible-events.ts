import type { LockEvent } from '../api/types.js';
import type { RootScopes } from '../entity/root-scopes.js';
import type { EventHub } from '../locking/event-hub.js';
import type { Requester } from './requester.js';
import type { Visibility } from './visibility.js';

/** Events queue up while the database is slow to say whose they are. Beyond this many, further ones are dropped. */
const MAX_QUEUED = 10_000;

type Listener = (event: LockEvent) => void;

/** The subscribers who are shown the same events. */
interface Audience {
  who: Requester;
  listeners: Set<Listener>;
}

/** Hands each subscriber the events that it may see, in order. At most one question to the database is open at a time. */
export class VisibleEvents {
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

  subscribe(who: Requester, listener: Listener): () => void {
    if (!who.limited) return this.events.subscribe((event) => listener(event));
    const key = who.sightKey;
    const audience = this.audiences.get(key) ?? { who, listeners: new Set() };
    this.audiences.set(key, audience);
    audience.listeners.add(listener);
    return () => {
      if (audience.listeners.delete(listener) && audience.listeners.size === 0) this.audiences.delete(key);
    };
  }

  private async deliver(event: LockEvent, scopes: RootScopes): Promise<void> {
    for (const { who, listeners } of [...this.audiences.values()]) {
      const seen = await this.visibility.event(who, event, scopes).catch(this.report);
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
