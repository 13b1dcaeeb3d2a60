import { decodeLeniently } from '../api/decode-leniently.js';
import { EntityLockError } from '../api/error.js';
import { typeOf } from '../api/path-text.js';
import type { Principal } from './identity.js';

const forbidden = (message: string): EntityLockError => new EntityLockError('forbidden', message);

/** What a request's credentials allow it to do. What it is shown is decided by `Visibility`. */
export class Rights {
  /** The library checks no credentials: whoever can call it is an admin. */
  static readonly OF_LIBRARY = new Rights({ user: null, admin: true, readOnly: false, types: null });

  constructor(readonly identity: Principal) {}

  /** Whether the caller may use the root type that this path, or this type name, begins with. */
  covers(path: string): boolean {
    return this.identity.types?.includes(decodeLeniently(typeOf(path))) ?? true;
  }

  /** Call this before a path is parsed, since a refusal by the parser would describe the type. */
  requireRead(paths: string[]): void {
    const refused = paths.find((path) => !this.covers(path));
    if (refused !== undefined) throw forbidden(`Your credentials do not cover ${typeOf(refused)}.`);
  }

  /** For taking a lock, breaking one, and asking for the release of one. */
  requireLock(paths: string[] = []): void {
    if (this.identity.readOnly) throw forbidden('Your credentials are read-only.');
    this.requireRead(paths);
  }

  requireWrite(paths: string[] = []): void {
    this.requireLock(paths);
    if (this.identity.lockOnly) throw forbidden('Your credentials may read and lock, but not write.');
  }

  /** A key names no user, so it may use any session. */
  requireOwn(session: { user: string }): void {
    const { user } = this.identity;
    if (user !== null && session.user !== user) throw forbidden("The session is another user's.");
  }
}
