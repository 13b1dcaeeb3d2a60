import { EntityLockError } from '../api/error.js';
import type { Lock } from '../api/types.js';
import type { Author } from '../entity/author.js';
import { type Session, sessionExpired } from '../locking/session.js';
import type { Model } from '../model/entity-type.js';
import { type Claims, Viewer } from '../model/viewer.js';
import type { Caller } from '../service/lock-service.js';
import { Rights } from './rights.js';

/** A write's idempotency key. */
export interface Repeat {
  key: string;
  /** For a write that is being sent again: the store of keys that the service had named before the first attempt. */
  firstSentTo?: string;
}

/** Who makes one request. It is worked out once, and every rule of access is asked through it. */
export class Requester implements Author {
  readonly user: string | null;
  readonly types: string[] | null;
  /** Only an admin is told of other applications. */
  readonly admin: boolean;
  /** Undefined for a trusted back end. */
  readonly claims: Claims | undefined;
  repeat: Repeat | undefined;
  /** Set while a write with an idempotency key runs. */
  key: Author['key'];
  /** The write had been stored before, so this request stored nothing. */
  replayed = false;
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
    if (caller?.idempotencyKey !== undefined) this.repeat = { key: caller.idempotencyKey };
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

  /**
   * What tells this caller from others, across requests and instances: its key, its tenant and its user. A back end's
   * user is known only while the session lives, so the session's token is a second name for it.
   */
  get names(): string[] {
    const { viewer, model, token, user } = this;
    const { keyId = '', user: signedIn } = this.rights.identity;
    const scopes = [...model.values()].map((root) => JSON.stringify(viewer.mayUse(root) ? viewer.scopeOf(root) : []));
    const context = viewer.context.filter(([name, value]) => model.context.get(name) !== null && value !== '');
    // The order and the number of the model's types do not count, so that a new model leaves the names as they are.
    const tenant = [[...new Set(scopes)].filter((scope) => scope !== '[]').sort(), context];
    const aliases = [
      ...(user !== null || !token ? [{ user }] : []),
      ...(token && signedIn === null ? [{ token }] : []),
    ];
    return aliases.map((alias) => JSON.stringify([keyId, tenant, alias]));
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
