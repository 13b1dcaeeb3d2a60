import { atCapacity, newId } from '../grant/claim.js';
import { hashToken, isLive, type Session, sessionExpired } from '../session.js';
import type { Extension, Sessions, StrategyContext } from '../strategy.js';
import type { LockTable } from './lock-table.js';

/**
 * Sessions in memory. Whoever has a session object sees its expiry move. Only a live session is extended, and
 * the test and the extension are one synchronous step, so an expiry is final.
 */
export class SessionTable implements Sessions {
  private readonly byTokenHash = new Map<string, Session>();

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LockTable,
  ) {}

  open(tokenHash: string, user: string, ttlSeconds: number): Promise<Session> {
    const { maxSessions } = this.context.limits;
    if (this.byTokenHash.size >= maxSessions) this.sweep();
    if (this.byTokenHash.size >= maxSessions) return Promise.reject(atCapacity('sessions', maxSessions));
    const session = { id: newId(), user, ttlSeconds, expiresAt: 0, deadline: 0 };
    this.byTokenHash.set(tokenHash, session);
    return this.extend(session);
  }

  use(token: string, extension: Extension): Promise<Session> {
    const session = this.byTokenHash.get(hashToken(token));
    if (!session || !isLive(session, this.context.clock)) return Promise.reject(sessionExpired());
    return extension === 'never' ? Promise.resolve(session) : this.extend(session);
  }

  /** The notes of this strategy are taken from its events. */
  keepNote(): Promise<void> {
    return Promise.resolve();
  }

  shorten(session: Session, seconds: number): Promise<void> {
    session.expiresAt = Math.min(session.expiresAt, Date.now() + seconds * 1000);
    session.deadline = Math.min(session.deadline, this.context.clock.now() + seconds * 1000);
    return Promise.resolve();
  }

  async close(session: Session): Promise<void> {
    const { table } = this;
    // The releases are queued while the session is still live, so that the reaper cannot take its locks for expired.
    const released = table.index.ofSession(session.id).map((lock) => table.end(lock.id, { reason: 'released' }));
    session.expiresAt = Date.now();
    session.deadline = -Infinity;
    this.context.room.wakeSession(session.id);
    await Promise.all(released);
  }

  /** Forgets the sessions that have ended. */
  sweep(): void {
    for (const [hash, session] of this.byTokenHash) {
      if (!isLive(session, this.context.clock)) this.byTokenHash.delete(hash);
    }
  }

  private extend(session: Session): Promise<Session> {
    session.expiresAt = Date.now() + session.ttlSeconds * 1000;
    session.deadline = this.context.clock.now() + session.ttlSeconds * 1000;
    return Promise.resolve(session);
  }
}
