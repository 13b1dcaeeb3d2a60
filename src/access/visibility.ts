import { EntityLockError } from '../api/error.js';
import { rootOf, typeOf } from '../api/path-text.js';
import type { Lock, LockEvent } from '../api/types.js';
import type { Database } from '../database/database.js';
import type { EntityStore } from '../entity/entity-store.js';
import { readScopes, type RootScopes, type ScopeReading } from '../entity/root-scopes.js';
import type { EventHub } from '../locking/event-hub.js';
import { alreadyHeld, heldBy, lockNotCovered } from '../locking/grant/claim.js';
import { notFound, parsePath, type Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';
import type { Requester } from './requester.js';

/** Some paths, with the values of their roots' `scope` columns as far as those are known. */
interface Owned {
  paths: string[];
  scopes: RootScopes | undefined;
}

type InScope = (path: string, scopes: RootScopes | undefined) => boolean;

function narrowed<Item extends { paths: string[] }>(item: Item, sees: (path: string) => boolean): Item {
  return item.paths.every(sees) ? item : { ...item, paths: item.paths.filter(sees) };
}

/** A message without the type's paths, and without its name as a suggestion. */
function withoutType(message: string, type: string): string {
  if (!message.includes(type)) return message;
  const paths = new RegExp(`(?<=^|[\\s("])${type.replace(/\W/g, '\\$&')}/\\S*[^\\s.,;:")]`, 'g');
  return message.replace(paths, 'an entity of another type').replace(` Did you mean "${type}"?`, '');
}

export function noSuchLock(): EntityLockError {
  return new EntityLockError('not-found', 'No such lock is held.');
}

/**
 * Decides which locks and events a requester is shown, and what a refusal may tell it. A path is hidden if its type is
 * not one that the requester may use, or if its row is another tenant's. Reads and writes of rows do not come here,
 * since their statements carry the scope.
 *
 * A lock belongs to the tenant who had its rows at the grant. If this instance has not heard of the grant, it asks the
 * database who has them now.
 */
export class Visibility {
  constructor(
    private readonly database: Database,
    private readonly store: EntityStore,
    private readonly events: EventHub,
  ) {}

  /**
   * Call this before claiming the paths. The refusal of a claim would show that they exist, and who holds them.
   * @returns Undefined if none of their types has a `scope`.
   * @throws `not-found` for another tenant's row.
   */
  async requireInScope(viewer: Viewer, paths: Path[]): Promise<RootScopes | undefined> {
    const roots = paths.map(({ steps }) => steps[0].type);
    if (roots.every(({ scope }) => scope.size === 0)) return undefined;
    for (const root of roots) viewer.scopeOf(root);
    const { scopes, hidden } = await this.read(viewer, paths);
    if (hidden[0]) throw notFound(hidden[0]);
    return scopes;
  }

  /** Whether all of a lock is known to be in the viewer's scope, without reading the lock. */
  surelyInScope(viewer: Viewer, lockId: string): boolean {
    if (!viewer.limited) return true;
    const scopes = this.events.scopesOf(lockId);
    return scopes !== undefined && Object.keys(scopes).every((root) => this.judge(viewer, root, scopes));
  }

  /** The locks that have a path which the requester sees, each without its other paths. */
  async locks<Item extends Pick<Lock, 'id' | 'paths'>>(who: Requester, locks: Item[]): Promise<Item[]> {
    if (!who.limited) return locks;
    const owned = locks.map((lock) => ({ lock, paths: lock.paths, scopes: this.events.scopesOf(lock.id) }));
    const inScope = await this.settle(who.viewer, owned);
    return owned
      .map(({ lock, scopes }) => narrowed(lock, (path) => who.rights.covers(path) && inScope(path, scopes)))
      .filter(({ paths }) => paths.length > 0);
  }

  /**
   * A lock that a request names by its id, without the paths that the requester does not see.
   * @throws `not-found` if it is gone or another tenant's; `forbidden` if it is only on other types.
   */
  async lock(who: Requester, lock: Lock | undefined): Promise<Lock> {
    if (!lock) throw noSuchLock();
    const [seen] = await this.locks(who, [lock]);
    if (seen) return seen;
    const owned = { paths: lock.paths, scopes: this.events.scopesOf(lock.id) };
    const inScope = await this.settle(who.viewer, [owned]);
    throw lock.paths.some((path) => inScope(path, owned.scopes)) ? lockNotCovered() : noSuchLock();
  }

  /**
   * The paths of a lock that a request for its release is about. Whoever sees one of them is told who asks, and why. So
   * if the lock spans tenants, they are the requester's own rows alone, without those that all tenants share.
   */
  async pathsToAskFor(who: Requester, lock: Lock): Promise<string[]> {
    const { paths } = await this.lock(who, lock);
    const own = paths.filter((path) => this.store.model.get(typeOf(path))?.scope.size);
    return paths.length < lock.paths.length && own.length > 0 ? own : paths;
  }

  /** @param scopes What the database had to be asked is added to it, so that the next subscriber need not ask. */
  async event(who: Requester, event: LockEvent, scopes: RootScopes): Promise<LockEvent | undefined> {
    const { paths, lock } = event;
    const inScope = await this.settle(who.viewer, [{ paths: [...paths, ...(lock?.paths ?? [])], scopes }], scopes);
    const sees = (path: string): boolean => who.rights.covers(path) && inScope(path, scopes);
    if (!paths.some(sees)) return undefined;
    return lock && !lock.paths.every(sees)
      ? { ...narrowed(event, sees), lock: narrowed(lock, sees) }
      : narrowed(event, sees);
  }

  /**
   * A refusal without what it says of hidden paths. Even the requester's own lock can have some, if its session took
   * the lock with wider credentials.
   */
  async refusal(who: Requester, error: EntityLockError): Promise<EntityLockError> {
    const { holders, lock, entities, external } = error.details;
    if (holders && !external && who.limited) {
      const seen = await this.locks(who, holders);
      const unnamed = seen.length === 0 && who.rights.identity.types !== null;
      const message = unnamed ? 'Somebody else holds the entity.' : heldBy(seen).message;
      return new EntityLockError(error.code, message, { ...error.details, holders: seen });
    }
    if (lock && who.limited) {
      const [seen] = await this.locks(who, [lock]);
      return seen ? alreadyHeld(seen) : heldBy([]);
    }
    const { model } = this.store;
    const hiddenTypes = [...model.keys(), ...model.resources].filter((type) => !who.rights.covers(type));
    if (hiddenTypes.length === 0) return error;
    return new EntityLockError(error.code, hiddenTypes.reduce(withoutType, error.message), {
      ...error.details,
      entities: entities?.filter(({ path }) => who.rights.covers(path)),
    });
  }

  /**
   * Whether a path is in the viewer's scope. Undefined if only the database can tell. A type that this model lacks may
   * have a `scope` in another instance's model, so it is hidden.
   */
  private judge(viewer: Viewer, path: string, scopes: RootScopes | undefined): boolean | undefined {
    if (!viewer.limited) return true;
    const { model } = this.store;
    const type = model.get(typeOf(path));
    return type ? viewer.sees(type, scopes?.[rootOf(path)]) : model.resources.has(typeOf(path));
  }

  /** Asks the database, in one round trip, about all the paths that {@link judge} cannot decide. */
  private async settle(viewer: Viewer, owned: Owned[], learnt?: RootScopes): Promise<InScope> {
    const undecided = owned.flatMap(({ paths, scopes }) =>
      paths.filter((path) => this.judge(viewer, path, scopes) === undefined).map(rootOf),
    );
    const seen = new Set(undecided);
    if (seen.size > 0) {
      const roots = [...seen].map((root) => parsePath(this.store.model, root));
      const { scopes, hidden } = await this.read(viewer, roots);
      for (const { text } of hidden) seen.delete(text);
      if (learnt) for (const [root, values] of Object.entries(scopes)) learnt[root] ??= values;
    }
    return (path, scopes) => this.judge(viewer, path, scopes) ?? seen.has(rootOf(path));
  }

  private read(viewer: Viewer, paths: Path[]): Promise<ScopeReading> {
    return this.database.transact('read', async (transaction) => {
      return (await Promise.all([readScopes(this.store.work(transaction, viewer), paths), transaction.commit()]))[0];
    });
  }
}
