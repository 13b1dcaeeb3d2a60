import { hasCode } from '../api/error.js';
import type { CurrentModel } from '../entity/entity-store.js';
import { type Session, sessionExpired } from '../locking/session.js';
import type { Strategy } from '../locking/strategy.js';
import { Viewer } from '../model/viewer.js';
import type { Requester } from '../service/write/implicit-writer.js';
import type { Caller } from '../service/lock-service.js';

/** Finds out whose a request is. */
export class Callers {
  constructor(
    private readonly strategy: Strategy,
    private readonly current: CurrentModel,
  ) {}

  async session(token: string | undefined, exact = false): Promise<Session> {
    if (!token) throw sessionExpired();
    return this.strategy.sessions.use(token, exact);
  }

  async optionalSession(token: string | undefined): Promise<Session | undefined> {
    try {
      return token ? await this.session(token) : undefined;
    } catch (error) {
      if (hasCode(error, 'session-expired')) return undefined;
      throw error;
    }
  }

  /** Plain JavaScript may pass null for a user that it did not find. That is no trusted back end. */
  viewerOf(caller: Caller | null | undefined, session?: Session): Viewer {
    const claims = caller === undefined || caller?.trusted === true ? undefined : (caller?.claims ?? {});
    return new Viewer(this.current.model, session?.user ?? caller?.user ?? null, claims);
  }

  async identify(caller: Caller | undefined): Promise<Requester> {
    const session = await this.optionalSession(caller?.token);
    const user = session?.user ?? caller?.user ?? null;
    return { user, types: caller?.types ?? null, viewer: this.viewerOf(caller, session), sessionId: session?.id };
  }
}
