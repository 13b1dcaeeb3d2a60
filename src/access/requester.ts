import { EntityLockError } from '../api/error.js';
import type { Lock } from '../api/types.js';
import type { Author } from '../entity/author.js';
import { type Session, sessionExpired } from '../locking/session.js';
import type { Model } from '../model/entity-type.js';
import { type Claims, Viewer } from '../model/viewer.js';
import type { Caller } from '../service/lock-service.js';
import { Rights } from './rights.js';

/** Who makes one request. It is worked out once, and every rule of access is asked through it. */
export class Requester implements Author {
  readonly user: string | null;
  readonly types: string[] | null;
  /** Only an admin is told of other applications. */
  readonly admin: boolean;
  /** Undefined for a trusted back end. */
  readonly claims: Claims | undefined;
  private knownViewer: Viewer | undefined;

  /**
   * @param caller Plain JavaScript may pass null for a user whom it did not find. That is no trusted back end.
   * @param token The session token that came with the request. It is empty if none did.
   * @param session The token's session, unless that has ended.
   */
  constructor(
    private readonly model: Model,
    caller: Caller | null | undefined,
    readonly rights = Rights.OF_LIBRARY,
    readonly token = '',
    readonly session?: Session,
  ) {
    if (session) rights.requireOwn(session);
    this.user = session?.user ?? caller?.user ?? null;
    this.types = caller?.types ?? null;
    this.admin = caller?.admin !== false;
    this.claims = caller === undefined || caller?.trusted === true ? undefined : (caller?.claims ?? {});
  }

  /** It is made on first use, so that a claim which the database cannot take refuses only the requests that need it. */
  get viewer(): Viewer {
    return (this.knownViewer ??= new Viewer(this.model, this.user, this.claims));
  }

  /** Whether some locks and events are hidden from it, because of their type or their tenant. */
  get limited(): boolean {
    return this.rights.identity.types !== null || this.viewer.limited;
  }

  /** The same for all requesters who are shown the same locks and events. */
  get sightKey(): string {
    return JSON.stringify(this.rights.identity.types) + this.viewer.scopeKey;
  }

  /** @throws `session-expired` */
  requireSession(): Session {
    if (!this.session) throw sessionExpired();
    return this.session;
  }

  /** @returns The name under which the break is recorded, if there is one. */
  requireMayBreak(lock: Lock): string | undefined {
    if (this.rights.identity.admin || this.user === lock.user)
      return this.user ?? (this.rights === Rights.OF_LIBRARY ? undefined : 'admin');
    if (this.token) this.requireSession();
    throw new EntityLockError('forbidden', "Only an admin, or a session of the holder's own user, may break a lock.");
  }
}
