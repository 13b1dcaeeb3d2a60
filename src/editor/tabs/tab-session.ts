import { hasCode } from '../../api/error.js';
import type { BeatingSession } from '../../client/beating-session.js';
import type { ClientSession, Lock, LockClient, SessionState } from '../../client/index.js';
import { Listeners } from '../../client/listeners.js';
import { transportOf } from '../../client/lock-client.js';
import type { ScopedStorage } from './storage.js';

const TOKEN = 'session';

/** This tab's session. It is opened on first need, and again after it has expired. */
export class TabSession {
  /** They are told each heartbeat's reply. */
  readonly listeners = new Listeners<[SessionState]>();
  private session: BeatingSession | undefined;
  private closed = false;
  private opening: Promise<ClientSession> | undefined;

  constructor(
    private readonly client: LockClient,
    private readonly user: string,
    private readonly storage: ScopedStorage,
  ) {}

  get id(): string | undefined {
    return this.session?.id;
  }

  get token(): string | undefined {
    return this.session?.token;
  }

  /** Carries on with the session from before a reload. Returns the locks that it still holds. */
  async resume(): Promise<Lock[]> {
    const token = this.storage.get(TOKEN);
    if (!token) return [];
    try {
      return (await this.adopt(await this.client.resumeSession(token)).heartbeat()).locks;
    } catch (error) {
      this.detach();
      if (!hasCode(error, 'session-expired')) throw error;
      return [];
    }
  }

  /** Runs `action`, and once more with a new session if the old one turns out to have expired. */
  async use<Result>(action: (session: ClientSession) => Promise<Result>): Promise<Result> {
    const session = await this.current();
    try {
      return await action(session);
    } catch (error) {
      if (!hasCode(error, 'session-expired')) throw error;
      if (this.session === session) this.session = undefined;
      return action(await this.current());
    }
  }

  /** The time by the service's clock, once there is a session. */
  get serviceNow(): number | undefined {
    return this.session?.serviceNow;
  }

  /** The session's state. Nothing if it has ended, which its locks report themselves. */
  async check(): Promise<SessionState | undefined> {
    return this.session?.check().catch((error: unknown) => {
      if (!hasCode(error, 'session-expired')) throw error;
      return undefined;
    });
  }

  /** Takes back {@link leave}, for a page that returns from the browser's cache. The locks report a failure. */
  stay(): void {
    this.session?.heartbeat().catch(() => undefined);
  }

  /** @returns How many were broken. The others had ended already. */
  breakLocks(ids: string[], reason: string): Promise<number> {
    return this.forEachHeld(ids, (session, id) => session.breakLock(id, reason));
  }

  /** @returns How many holders were asked. The other locks had ended already. */
  requestRelease(ids: string[], message: string | undefined): Promise<number> {
    return this.forEachHeld(ids, (session, id) => session.requestRelease(id, message || undefined));
  }

  /** The page is going. The service ends the session in a few seconds, unless a reload brings another heartbeat. */
  leave(): void {
    const options = { token: this.session?.token, body: { leaving: true }, keepalive: true };
    // If this fails, the session runs out at its time to live.
    transportOf(this.client)
      .request('POST', 'session/heartbeat', options)
      .catch(() => undefined);
  }

  /** Leaves the session to be resumed, or to expire. */
  detach(): void {
    this.session?.detach();
    this.session = undefined;
  }

  async close(): Promise<void> {
    this.closed = true;
    this.storage.remove(TOKEN);
    await (await (this.opening ?? this.session))?.close();
  }

  private async forEachHeld(
    ids: string[],
    action: (session: ClientSession, id: string) => Promise<void>,
  ): Promise<number> {
    let held = ids.length;
    for (const id of ids) {
      await this.use((session) => action(session, id)).catch((error: unknown) => {
        if (!hasCode(error, 'not-found')) throw error;
        held--;
      });
    }
    return held;
  }

  private async current(): Promise<ClientSession> {
    if (this.closed) throw new Error('The editors have been closed.');
    if (this.session && !this.session.lost.aborted) return this.session;
    this.opening ??= this.client
      .openSession({ user: this.user })
      .then((session) => this.adopt(session))
      .finally(() => (this.opening = undefined));
    return this.opening;
  }

  private adopt(session: ClientSession): ClientSession {
    this.session = session as BeatingSession;
    if (!this.closed) this.storage.set(TOKEN, session.token);
    session.onHeartbeat((state) => this.listeners.call(state));
    return session;
  }
}
