import { EntityLockError } from '../../api/error.js';
import type { Data, EntityState } from '../../api/types.js';
import type { Author } from '../../entity/author.js';
import type { EntityStore } from '../../entity/entity-store.js';
import { readScopes } from '../../entity/root-scopes.js';
import type { Acquirer } from '../../locking/grant/acquirer.js';
import type { EventHub } from '../../locking/event-hub.js';
import type { Follow } from '../../inspection/write-watch.js';
import type { Strategy } from '../../locking/strategy.js';
import type { EntityType } from '../../model/entity-type.js';
import { notFound, type Path } from '../../model/path.js';
import type { Visibility } from '../../access/visibility.js';

/** Who makes a request that needs no session. */
export interface Requester extends Author {
  sessionId: string | undefined;
}

/** Creates, and optimistic writes: those that need no session and lock only for their own transaction. */
export class ImplicitWriter {
  constructor(
    private readonly store: EntityStore,
    private readonly strategy: Strategy,
    private readonly acquirer: Acquirer,
    private readonly events: EventHub,
    private readonly visibility: Visibility,
  ) {}

  async create(type: EntityType, data: Data, author: Requester, follow: Follow): Promise<EntityState> {
    // Nobody else can see a new row, so there is nothing to claim.
    const [state, describeStale, scopes] = await this.acquirer.implicitly([], author, async (work, locking) => {
      follow(work.transaction);
      const row = await this.store.create(work, type, data, author, locking);
      const created = row.toState();
      const [stale, reading] = await Promise.all([
        this.strategy.queries.on([created.path], work.transaction),
        type.scope.size > 0 ? readScopes(work, [row.path]) : undefined,
        work.transaction.commit(),
      ]);
      return [created, stale, reading?.scopes] as const;
    });
    this.events.publish({ type: 'saved', paths: [state.path], user: author.user }, scopes);
    // The key was free, so a lock on it is left over from a row that another application deleted. If ending it fails,
    // the create still stands, and the version check keeps that holder from saving over it.
    const note = 'its entity was deleted by another application and the key used again';
    await describeStale()
      .then((locks) => Promise.all(locks.map((lock) => this.strategy.grants.end(lock.id, { reason: 'broken', note }))))
      .catch(() => undefined);
    return state;
  }

  /** @param data Undefined deletes. */
  async change(
    path: Path,
    data: Data | undefined,
    versions: string[],
    author: Requester,
    follow: Follow,
  ): Promise<EntityState | undefined> {
    const scopes = await this.visibility.require(author.viewer, [path]);
    const state = await this.acquirer.implicitly([path.text], author, async (work, locking) => {
      follow(work.transaction);
      const row = await this.store.tree.lock(work, path, 'exclusive', false);
      if (!row) throw notFound(path);
      if (!versions.includes(row.toState().version)) {
        throw new EntityLockError('version-mismatch', `${path.text} has changed since that version. Read it again.`);
      }
      const change = { path: row.path, data, pointer: data ? '/data' : '' };
      const stored = (await this.store.save(work, [row], [change], author, locking)).find(change.path)?.toState();
      await work.transaction.commit();
      return stored;
    });
    this.events.publish({ type: 'saved', paths: [path.text], user: author.user }, scopes);
    return state;
  }
}
