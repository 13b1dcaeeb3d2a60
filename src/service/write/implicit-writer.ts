import type { Requester } from '../../access/requester.js';
import type { Visibility } from '../../access/visibility.js';
import { EntityLockError } from '../../api/error.js';
import type { Data, EntityState } from '../../api/types.js';
import type { Locking } from '../../entity/author.js';
import { readScopes } from '../../entity/root-scopes.js';
import type { Work } from '../../entity/work.js';
import type { Inspector } from '../../inspection/inspector.js';
import type { Acquirer } from '../../locking/grant/acquirer.js';
import type { Strategy, StrategyContext } from '../../locking/strategy.js';
import type { EntityType } from '../../model/entity-type.js';
import { notFound, type Path } from '../../model/path.js';

/** Creates, and optimistic writes: those that need no session and lock only for their own transaction. */
export class ImplicitWriter {
  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Strategy,
    private readonly acquirer: Acquirer,
    private readonly visibility: Visibility,
    private readonly inspector: Inspector,
  ) {}

  async create(who: Requester, type: EntityType, data: Data): Promise<EntityState> {
    const { store, events } = this.context;
    // Nobody else can see a new row, so there is nothing to claim.
    const [state, describeStale, scopes] = await this.claiming(who, [], async (work, locking) => {
      const row = await store.create(work, type, data, who, locking);
      const created = row.toState();
      const [stale, reading] = await Promise.all([
        this.strategy.queries.on([created.path], work.transaction),
        type.scope.size > 0 ? readScopes(work, [row.path]) : undefined,
        work.transaction.commit(),
      ]);
      return [created, stale, reading?.scopes] as const;
    });
    events.publish({ type: 'saved', paths: [state.path], user: who.user }, scopes);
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
    who: Requester,
    path: Path,
    data: Data | undefined,
    versions: string[],
  ): Promise<EntityState | undefined> {
    const { store, events } = this.context;
    const scopes = await this.visibility.requireInScope(who.viewer, [path]);
    const state = await this.claiming(who, [path], async (work, locking) => {
      const row = await store.tree.lock(work, path, 'exclusive', false);
      if (!row) throw notFound(path);
      if (!versions.includes(row.toState().version)) {
        throw new EntityLockError('version-mismatch', `${path.text} has changed since that version. Read it again.`);
      }
      const change = { path: row.path, data, pointer: data ? '/data' : '' };
      const stored = (await store.save(work, [row], [change], who, locking)).find(change.path)?.toState();
      await work.transaction.commit();
      return stored;
    });
    events.publish({ type: 'saved', paths: [path.text], user: who.user }, scopes);
    return state;
  }

  /** Runs `write` in a transaction during which nobody is granted these paths. */
  private claiming<Value>(
    who: Requester,
    paths: Path[],
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value> {
    const { viewer, session } = who;
    const texts = paths.map(({ text }) => text);
    return this.inspector.withOutside({ paths, mode: 'exclusive', viewer }, who, (follow) =>
      this.acquirer.implicitly(texts, { sessionId: session?.id, viewer }, (work, locking) => {
        follow(work.transaction);
        return write(work, locking);
      }),
    );
  }
}
