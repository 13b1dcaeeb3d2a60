import type { Lock, LockEvent } from '../api/types.js';
import type { RootScopes } from '../entity/root-scopes.js';
import { Recent } from '../support/recent.js';
import type { Ending } from './strategy.js';

const REMEMBERED_SCOPES = 100_000;
const ENDINGS: LockEvent['type'][] = ['released', 'expired', 'broken'];

/**
 * @param local The event happened on this instance.
 * @param scopes The tenants of its entities, as far as they are known. The entities may have been deleted since.
 */
export type EventListener = (event: LockEvent, local: boolean, scopes: RootScopes | undefined) => void;

/** Hands each event to this instance's listeners. */
export class EventHub {
  private readonly listeners = new Set<EventListener>();
  private readonly wanting = new Set<object>();
  private readonly scopesByLock = new Recent<RootScopes>(REMEMBERED_SCOPES);

  constructor(private readonly report: (error: unknown) => void) {}

  subscribe(listener: EventListener): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /**
   * Other instances' events are sure to be delivered only while somebody wants them.
   * @returns A function to call once they are no longer wanted.
   */
  wantRemoteEvents(): () => void {
    const wish = {};
    this.wanting.add(wish);
    return () => void this.wanting.delete(wish);
  }

  get remoteEventsWanted(): boolean {
    return this.wanting.size > 0;
  }

  /** The tenants that a lock's entities belonged to at its grant, if this instance has heard of the grant. */
  scopesOf(lockId: string): RootScopes | undefined {
    return this.scopesByLock.get(lockId);
  }

  deliver(event: LockEvent, local: boolean, given?: RootScopes): void {
    const { lock, type } = event;
    const scopes = given ?? (lock && this.scopesOf(lock.id));
    if (lock && scopes) {
      if (ENDINGS.includes(type)) this.scopesByLock.delete(lock.id);
      else this.scopesByLock.set(lock.id, scopes);
    }
    for (const listener of this.listeners) {
      try {
        listener(event, local, scopes);
      } catch (error) {
        // What the event reports has happened; a listener's fault must not make it look failed.
        this.report(error);
      }
    }
  }

  publish(event: Omit<LockEvent, 'at'>, scopes?: RootScopes): void {
    this.deliver({ at: new Date().toISOString(), ...event }, true, scopes);
  }

  about(lock: Lock, event: Omit<LockEvent, 'at' | 'paths' | 'user'> & { paths?: string[] }, scopes?: RootScopes): void {
    this.publish({ paths: lock.paths, user: lock.user, lock, ...event }, scopes);
  }

  ended(lock: Lock, { reason, by, note }: Ending): void {
    if (reason === 'broken') this.about(lock, { type: 'broken', by, reason: note });
    else this.about(lock, { type: reason === 'expired' ? 'expired' : 'released', reason });
  }
}
