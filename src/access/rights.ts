import { decodeLeniently } from '../api/decode-leniently.js';
import { EntityLockError } from '../api/error.js';
import { typeOf } from '../api/path-text.js';
import type { Lock, LockEvent } from '../api/types.js';
import type { Principal } from './identity.js';

/** A message without the type's paths, and without its name as a suggestion. */
function withoutType(message: string, type: string): string {
  if (!message.includes(type)) return message;
  const paths = new RegExp(`(?<=^|[\\s("])${type.replace(/\W/g, '\\$&')}/\\S*[^\\s.,;:")]`, 'g');
  return message.replace(paths, 'an entity of another type').replace(` Did you mean "${type}"?`, '');
}

/** What one caller may do and see. */
export class Rights {
  constructor(readonly identity: Principal) {}

  sees(path: string): boolean {
    return this.identity.types?.includes(decodeLeniently(typeOf(path))) ?? true;
  }

  /** What is not text is left for the service, which names what is malformed. */
  requireRead(...paths: unknown[]): void {
    const refused = paths.find((path) => typeof path === 'string' && !this.sees(path));
    if (typeof refused === 'string')
      throw new EntityLockError('forbidden', `Your credentials do not cover ${typeOf(refused)}.`);
  }

  requireWrite(paths: unknown[] = []): void {
    if (this.identity.readOnly) throw new EntityLockError('forbidden', 'Your credentials are read-only.');
    for (const path of paths) this.requireRead(path);
  }

  requireOwn(session: { user: string }): void {
    const { user } = this.identity;
    if (user !== null && session.user !== user)
      throw new EntityLockError('forbidden', "The session is another user's.");
  }

  /** The locks on types that the caller sees, without their other paths. */
  locks(locks: Lock[]): Lock[] {
    return this.identity.types ? locks.map((lock) => this.narrow(lock)).filter((lock) => lock.paths.length > 0) : locks;
  }

  event(event: LockEvent): LockEvent | undefined {
    if (!this.identity.types) return event;
    const seen = { ...this.narrow(event), lock: event.lock && this.narrow(event.lock) };
    return seen.paths.length > 0 ? seen : undefined;
  }

  /**
   * An error without what it says of other types. A session can hold locks on them, taken with a wider token.
   * @param allTypes The model's root types.
   */
  refusal(error: unknown, allTypes: () => string[]): unknown {
    if (!this.identity.types || !(error instanceof EntityLockError)) return error;
    const { holders, lock, entities, external } = error.details;
    const details = {
      ...error.details,
      holders: holders && this.locks(holders),
      lock: lock && this.narrow(lock),
      entities: entities?.filter(({ path }) => this.sees(path)),
    };
    // This message names the holders, also those of other types.
    if (error.code === 'locked' && !external)
      return new EntityLockError('locked', 'Somebody else holds the entity.', details);
    const hidden = allTypes().filter((type) => !this.sees(type));
    return new EntityLockError(error.code, hidden.reduce(withoutType, error.message), details);
  }

  private narrow<Item extends { paths: string[] }>(item: Item): Item {
    return { ...item, paths: item.paths.filter((path) => this.sees(path)) };
  }
}
