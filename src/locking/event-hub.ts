import type { Lock, LockEvent } from '../api/types.js';
import type { Ending } from './strategy.js';

/** @param local The event happened on this instance. */
export type EventListener = (event: LockEvent, local: boolean) => void;

/** Hands each event to this instance's listeners. */
export class EventHub {
  private readonly listeners = new Set<EventListener>();

  constructor(private readonly report: (error: unknown) => void) {}

  subscribe(listener: EventListener): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  deliver(event: LockEvent, local: boolean): void {
    for (const listener of this.listeners) {
      try {
        listener(event, local);
      } catch (error) {
        // What the event reports has happened; a listener's fault must not make it look failed.
        this.report(error);
      }
    }
  }

  publish(event: Omit<LockEvent, 'at'>): void {
    this.deliver({ at: new Date().toISOString(), ...event }, true);
  }

  about(lock: Lock, event: Omit<LockEvent, 'at' | 'paths' | 'user'> & { paths?: string[] }): void {
    this.publish({ paths: lock.paths, user: lock.user, lock, ...event });
  }

  ended(lock: Lock, { reason, by, note }: Ending): void {
    if (reason === 'broken') this.about(lock, { type: 'broken', by, reason: note });
    else this.about(lock, { type: reason === 'expired' ? 'expired' : 'released', reason });
  }
}
