import type { Requester } from '../../access/requester.js';
import type { Visibility } from '../../access/visibility.js';
import { EntityLockError } from '../../api/error.js';
import { covers } from '../../api/path-text.js';
import type { Data, EntityState } from '../../api/types.js';
import type { Locking } from '../../entity/author.js';
import { readScopes } from '../../entity/root-scopes.js';
import type { Row } from '../../entity/row.js';
import type { Work } from '../../entity/work.js';
import type { Inspector } from '../../inspection/inspector.js';
import type { Acquirer } from '../../locking/grant/acquirer.js';
import type { Strategy, StrategyContext } from '../../locking/strategy.js';
import { type EntityType, rootType } from '../../model/entity-type.js';
import { notFound, Path } from '../../model/path.js';

interface Reach {
  /** No lock may overlap these. */
  claimed: Path[];
  /** Where the write locks rows, and so may be held up by another application. */
  locked: Path[];
}

/** The writes that need no session, and lock only for their own transaction: creates, adds and optimistic writes. */
export class ImplicitWriter {
  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Strategy,
    private readonly acquirer: Acquirer,
    private readonly visibility: Visibility,
    private readonly inspector: Inspector,
  ) {}

  create(who: Requester, type: EntityType, data: Data): Promise<EntityState> {
    // Nobody else can see a new row, so there is nothing to claim.
    return this.insert(who, { claimed: [], locked: [] }, (work, locking) =>
      this.context.store.create(work, type, data, who, locking),
    );
  }

  async add(who: Requester, parent: Path, type: EntityType, data: Data): Promise<EntityState> {
    await this.visibility.requireInScope(who.viewer, [parent]);
    // Nobody can lock a path whose key is NULL. So a claim on it meets only the locks on and above the parent.
    const newRow = new Path([...parent.steps, { type, key: type.key.map(() => null) }]);
    return this.insert(who, { claimed: [newRow], locked: [parent] }, async (work, locking) => {
      await this.context.beforeLock.ask(work.transaction, [parent], who);
      return this.context.store.add(work, parent, type, data, who, locking);
    });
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
    const state = await this.claiming(who, { claimed: [path], locked: [path] }, async (work, locking) => {
      const row = await store.tree.lock(work, path, 'exclusive', false);
      if (!row) throw notFound(path);
      await this.context.beforeLock.ask(work.transaction, [path], who);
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

  private async insert(
    who: Requester,
    reach: Reach,
    write: (work: Work, locking: Locking) => Promise<Row>,
  ): Promise<EntityState> {
    const [state, describeLocks, scopes] = await this.claiming(who, reach, async (work, locking) => {
      const row = await write(work, locking);
      const created = row.toState();
      const [locks, reading] = await Promise.all([
        this.strategy.queries.on([created.path], work.transaction),
        rootType(row.type).scope.size > 0 ? readScopes(work, [row.path]) : undefined,
        work.transaction.commit(),
      ]);
      return [created, locks, reading?.scopes] as const;
    });
    this.context.events.publish({ type: 'saved', paths: [state.path], user: who.user }, scopes);
    // The key was free, so a lock on it is left over from a row that another application deleted. If ending it fails,
    // the new row still stands, and the version check keeps that holder from saving over it.
    const note = 'its entity was deleted by another application and the key used again';
    await describeLocks()
      .then((locks) => locks.filter(({ paths }) => paths.some((path) => covers(state.path, path))))
      .then((stale) => Promise.all(stale.map(({ id }) => this.strategy.grants.end(id, { reason: 'broken', note }))))
      .catch(() => undefined);
    return state;
  }

  /** Runs `write` in a transaction during which nobody is granted the claimed paths. */
  private claiming<Value>(
    who: Requester,
    { claimed, locked }: Reach,
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value> {
    const { viewer, session } = who;
    return this.inspector.withOutside({ paths: locked, mode: 'exclusive', viewer }, who, (follow) =>
      this.acquirer.implicitly(claimed, { sessionId: session?.id, viewer }, (work, locking) => {
        follow(work.transaction);
        return write(work, locking);
      }),
    );
  }
}
