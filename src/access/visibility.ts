import { EntityLockError, hasCode } from '../api/error.js';
import { rootOf, typeOf } from '../api/path-text.js';
import type { Lock, LockEvent } from '../api/types.js';
import type { Database } from '../database/database.js';
import type { EntityStore } from '../entity/entity-store.js';
import { readScopes, type RootScopes, type ScopeReading } from '../entity/root-scopes.js';
import { alreadyHeld, heldBy } from '../locking/grant/claim.js';
import type { EventHub } from '../locking/event-hub.js';
import { notFound, parsePath, type Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';

/** Some paths, and whose they are as far as that is known. */
type Owned = [paths: string[], scopes: RootScopes | undefined];

type Sees = (path: string, scopes: RootScopes | undefined) => boolean;

function narrowed<Item extends { paths: string[] }>(item: Item, sees: (path: string) => boolean): Item {
  return item.paths.every(sees) ? item : { ...item, paths: item.paths.filter(sees) };
}

/**
 * Keeps locks and events on other tenants' rows from a viewer. Reads and writes need none of this, since their
 * statements carry the scope. A lock belongs to whoever had its rows at the grant; where this instance has not heard
 * of the grant, the database is asked who has them now.
 */
export class Visibility {
  constructor(
    private readonly database: Database,
    private readonly store: EntityStore,
    private readonly events: EventHub,
  ) {}

  /**
   * Comes before a claim on these paths, whose refusal would show that they exist and who holds them.
   * @returns Undefined if none of their types has a `scope`.
   */
  async require(viewer: Viewer, paths: Path[]): Promise<RootScopes | undefined> {
    const roots = paths.map(({ steps }) => steps[0].type);
    if (roots.every(({ scope }) => scope.size === 0)) return undefined;
    for (const root of roots) viewer.scopeOf(root);
    const { scopes, hidden } = await this.read(viewer, paths);
    if (hidden[0]) throw notFound(hidden[0]);
    return scopes;
  }

  /** Whether the viewer is known to see all of a lock, without the lock being read. */
  surelySees(viewer: Viewer, lockId: string): boolean {
    if (!viewer.limited) return true;
    const scopes = this.events.scopesOf(lockId);
    return scopes !== undefined && Object.keys(scopes).every((root) => this.judge(viewer, root, scopes));
  }

  /** The locks on what the viewer sees, without their other paths. */
  async locks(viewer: Viewer, locks: Lock[]): Promise<Lock[]> {
    if (!viewer.limited) return locks;
    const owned = locks.map(({ id, paths }): Owned => [paths, this.events.scopesOf(id)]);
    const sees = await this.settle(viewer, owned);
    return locks
      .map((lock, at) => narrowed(lock, (path) => sees(path, owned[at]?.[1])))
      .filter(({ paths }) => paths.length > 0);
  }

  /** @param scopes Gains what the database had to be asked, for the next viewer. */
  async event(viewer: Viewer, event: LockEvent, scopes: RootScopes): Promise<LockEvent | undefined> {
    const { paths, lock } = event;
    const settled = await this.settle(viewer, [[[...paths, ...(lock?.paths ?? [])], scopes]], scopes);
    const sees = (path: string): boolean => settled(path, scopes);
    if (!paths.some(sees)) return undefined;
    return lock && !lock.paths.every(sees)
      ? { ...narrowed(event, sees), lock: narrowed(lock, sees) }
      : narrowed(event, sees);
  }

  /** Takes out of a request's refusal what it says of other tenants' locks. A trusted back end's lock can span tenants. */
  screen<Value>(viewer: Viewer, request: Promise<Value>): Promise<Value> {
    if (!viewer.limited) return request;
    return request.catch(async (error: unknown) => {
      throw await this.refusal(viewer, error);
    });
  }

  private async refusal(viewer: Viewer, error: unknown): Promise<unknown> {
    if (hasCode(error, 'locked') && error.details.holders && !error.details.external) {
      const { message, details } = heldBy(await this.locks(viewer, error.details.holders));
      return new EntityLockError('locked', message, { ...error.details, ...details });
    }
    if (!hasCode(error, 'already-held') || !error.details.lock) return error;
    const [lock] = await this.locks(viewer, [error.details.lock]);
    return lock ? alreadyHeld(lock) : heldBy([]);
  }

  /** Undefined if only the database can tell. A type of another service's model may have a scope there, so it is hidden. */
  private judge(viewer: Viewer, path: string, scopes: RootScopes | undefined): boolean | undefined {
    const { model } = this.store;
    const type = model.get(typeOf(path));
    return type ? viewer.sees(type, scopes?.[rootOf(path)]) : model.resources.has(typeOf(path));
  }

  private async settle(viewer: Viewer, owned: Owned[], learnt?: RootScopes): Promise<Sees> {
    const open = owned.flatMap(([paths, scopes]) =>
      paths.filter((path) => this.judge(viewer, path, scopes) === undefined).map(rootOf),
    );
    const seen = new Set(open);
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
