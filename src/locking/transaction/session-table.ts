import { atCapacity, newId } from '../grant/claim.js';
import { hashToken, isLive, type Session, sessionExpired } from '../session.js';

function extend(session: Session): Session {
  session.expiresAt = Date.now() + session.ttlSeconds * 1000;
  session.deadline = performance.now() + session.ttlSeconds * 1000;
  return session;
}

/** Sessions in memory. Whoever has a session object sees its expiry move. */
export class SessionTable {
  private readonly byTokenHash = new Map<string, Session>();

  constructor(private readonly maxSessions: number) {}

  open(tokenHash: string, user: string, ttlSeconds: number): Session {
    if (this.byTokenHash.size >= this.maxSessions) this.sweep();
    if (this.byTokenHash.size >= this.maxSessions) throw atCapacity('sessions', this.maxSessions);
    const session = extend({ id: newId(), user, ttlSeconds, expiresAt: 0, deadline: 0 });
    this.byTokenHash.set(tokenHash, session);
    return session;
  }

  use(token: string): Session {
    const session = this.byTokenHash.get(hashToken(token));
    if (!session || !isLive(session)) throw sessionExpired();
    return extend(session);
  }

  /** Forgets the sessions that have ended. */
  sweep(): void {
    for (const [hash, session] of this.byTokenHash) if (!isLive(session)) this.byTokenHash.delete(hash);
  }
}
