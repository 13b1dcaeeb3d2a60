import { setTimeout as sleep } from 'node:timers/promises';
import type { Requester } from '../../access/requester.js';
import type { Visibility } from '../../access/visibility.js';
import { EntityLockError } from '../../api/error.js';
import { clauseOf } from '../../api/setup-error.js';
import { covers, typeOf } from '../../api/path-text.js';
import type { EntityState, EntityView, ListedEntity, Lock, LookUpResult, Page } from '../../api/types.js';
import { DatabaseError, failedWith, heldOutside } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import type { Transaction } from '../../database/transaction.js';
import type { EntityStore } from '../../entity/entity-store.js';
import type { Work } from '../../entity/work.js';
import { touches } from '../../locking/grant/claim.js';
import type { PendingLock, Strategy } from '../../locking/strategy.js';
import { type EntityType, lineage, subtree } from '../../model/entity-type.js';
import { itemAt } from '../../support/lists.js';
import { notFound, parsePath, parseType, type Path } from '../../model/path.js';
import { parseResource, resourceType } from '../../model/resource-path.js';
import type { Viewer } from '../../model/viewer.js';
import { type CheckedListQuery, findRows } from './find-rows.js';
import { badQuery } from './list-request.js';
import { type CheckedLookUp, lookUp, type Reference } from './look-up.js';
import { badCursor } from './paging.js';

const READ_ATTEMPTS = 10;
const LONGEST_PAUSE_MS = 50;
/** A requester who sees only some locks reads them in large batches, since most of a batch may be hidden from it. */
const LOCKS_PER_SCOPED_BATCH = 1001;

export interface CheckedLockQuery {
  path?: string[];
  user?: string;
  limit: number;
  after?: string;
}

type Displayed = [
  describeLocks: () => Promise<Lock[]>,
  state: EntityState | undefined,
  readAgain: EntityState | undefined,
  ...unknown[],
];

/** Display mode, listing and inspection: everything that takes no lock. */
export class Reader {
  constructor(
    private readonly database: Database,
    private readonly store: EntityStore,
    private readonly strategy: Strategy,
    private readonly visibility: Visibility,
  ) {}

  /** Parses paths and gives them the stored spelling, which names their locks. */
  async resolve(viewer: Viewer, texts: string[]): Promise<Path[]> {
    const paths = texts.map((text) => parsePath(this.store.model, text));
    if (paths.every((path) => path.canonical)) return paths;
    try {
      return await this.database.transact('read', async (transaction) => {
        const resolved = Promise.all(
          paths.map((path) => this.store.tree.resolve(this.store.work(transaction, viewer), path)),
        );
        return (await Promise.all([resolved, transaction.commit()]))[0];
      });
    } catch (error) {
      throw failedWith(error, 'invalid')
        ? new EntityLockError('not-found', `No row has this key: ${clauseOf(error)}.`)
        : error;
    }
  }

  async resolveOne(viewer: Viewer, text: string): Promise<Path> {
    return itemAt(await this.resolve(viewer, [text]), 0);
  }

  /** The paths of a lock request, each once. */
  async resolveClaim(viewer: Viewer, texts: string[]): Promise<Pick<PendingLock, 'paths' | 'targets' | 'resources'>> {
    const asResources = texts.map((text) => parseResource(this.store.model, text));
    const entities = await this.resolve(
      viewer,
      texts.filter((_, at) => asResources[at] === undefined),
    );
    let next = 0;
    return {
      paths: [...new Set(asResources.map((resource) => resource ?? itemAt(entities, next++).text))],
      targets: [...new Map(entities.map((path) => [path.text, path])).values()],
      resources: [...new Set(asResources.filter((resource) => resource !== undefined))],
    };
  }

  /** A path or a type name, as it stands in locks and events. */
  async resolveFilter({ rights, viewer }: Requester, text: string): Promise<string> {
    rights.requireRead([text]);
    const { model } = this.store;
    const resource = resourceType(model, text);
    if (resource === undefined) viewer.scopeOf(parseType(model, typeOf(text)));
    if (text.includes('/')) return itemAt((await this.resolveClaim(viewer, [text])).paths, 0);
    return resource ?? parseType(model, text).name;
  }

  async read(who: Requester, text: string): Promise<EntityView> {
    const { viewer, session } = who;
    const path = await this.resolveOne(viewer, text);
    for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
      const [describeLocks, state, check] = await this.display(viewer, path);
      if (state?.version !== check?.version) continue;
      if (!state) throw notFound(path);
      const locks = await this.visibility.locks(who, await describeLocks());
      const changes = (lock: Lock): boolean =>
        lock.sessionId === session?.id &&
        lock.mode === 'exclusive' &&
        lock.paths.some((held) => covers(held, state.path));
      return {
        path: state.path,
        mode: locks.some(changes) ? 'change' : 'display',
        version: state.version,
        data: state.data,
        locks,
      };
    }
    throw heldOutside();
  }

  async list(who: Requester, type: EntityType, query: CheckedListQuery): Promise<Page<ListedEntity>> {
    const { rows, next } = await this.find(who.viewer, [type], (work) =>
      findRows(work, type, query, this.store.tree.maxBytes),
    );
    const page = rows.map((row) => ({ row, path: row.path.text }));
    const locks = await this.visibility.locks(who, await this.locksOn(page.map(({ path }) => path)));
    const items = page.map(({ row, path }) => {
      const data = row.toData();
      for (const child of type.children) delete data[child.name];
      return { path, data, locks: locks.filter((lock) => touches(lock, [path])) };
    });
    return { items, next };
  }

  lookUp(viewer: Viewer, reference: Reference, query: CheckedLookUp): Promise<LookUpResult> {
    const types = reference.targets.flatMap(({ type }) => lineage(type));
    return this.find(viewer, types, (work) => lookUp(work, reference, query, this.store.tree.maxBytes));
  }

  private async find<Value>(viewer: Viewer, types: EntityType[], read: (work: Work) => Promise<Value>): Promise<Value> {
    try {
      return await this.database.transact('read', async (transaction) => {
        const value = await read(this.store.work(transaction, viewer));
        await Promise.all([this.requireIntact(transaction, types), transaction.commit()]);
        return value;
      });
    } catch (error) {
      throw failedWith(error, 'invalid')
        ? badQuery(`The database refuses a value of the query: ${clauseOf(error)}.`)
        : error;
    }
  }

  private async locksOn(paths: string[]): Promise<Lock[]> {
    return paths.length === 0 ? [] : (await this.strategy.queries.on(paths))();
  }

  async locks(who: Requester, query: CheckedLockQuery): Promise<Page<Lock>> {
    const { path: filters, limit, after = '0' } = query;
    if (!/^\d{1,15}$/.test(after)) throw badCursor();
    const byCursor = new Map<number, Lock>();
    for (const filter of filters ?? [undefined]) {
      const path = filter === undefined ? undefined : await this.resolveFilter(who, filter);
      for (const { cursor, lock } of await this.locksAfter(who, path, Number(after), query)) byCursor.set(cursor, lock);
    }
    const page = [...byCursor].sort(([a], [b]) => a - b).slice(0, limit);
    return { items: page.map(([, lock]) => lock), next: byCursor.size > limit ? String(page.at(-1)?.[0]) : null };
  }

  /** The oldest locks after a cursor that concern the path. It finds more than `limit`, if there are that many. */
  private async locksAfter(
    who: Requester,
    path: string | undefined,
    after: number,
    { user, limit }: CheckedLockQuery,
  ): Promise<{ lock: Lock; cursor: number }[]> {
    const size = who.limited ? LOCKS_PER_SCOPED_BATCH : limit + 1;
    const found: { lock: Lock; cursor: number }[] = [];
    for (let cursor = after; found.length <= limit;) {
      const batch = await this.strategy.queries.list({
        user,
        path: path?.includes('/') ? path : undefined,
        after: cursor,
        limit: size,
      });
      const visible = await this.visibility.locks(
        who,
        batch.map(({ lock }) => lock),
      );
      const wanted = new Map(
        visible.filter((lock) => path === undefined || touches(lock, [path])).map((lock) => [lock.id, lock]),
      );
      for (const each of batch) {
        const lock = wanted.get(each.lock.id);
        if (lock) found.push({ lock, cursor: each.cursor });
      }
      if (batch.length < size) break;
      cursor = batch.at(-1)?.cursor ?? cursor;
    }
    return found;
  }

  /**
   * Without snapshots, a read takes shared locks from the top down, and a save writes in another order. So the read
   * never waits while it holds any: it gives them up, and tries again until the lock time-out.
   */
  private async display(viewer: Viewer, path: Path): Promise<Displayed> {
    const { dialect, timeouts } = this.database;
    const deadline = performance.now() + timeouts.lock;
    for (let pauseMs = 2; ; pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS)) {
      try {
        return await this.database.transact('read', (transaction) => this.displayIn(transaction, viewer, path));
      } catch (error) {
        if (dialect.snapshots || !failedWith(error, 'busy') || performance.now() >= deadline) throw error;
      }
      await sleep(pauseMs);
    }
  }

  private displayIn(transaction: Transaction, viewer: Viewer, path: Path): Promise<Displayed> {
    const { snapshots } = this.database.dialect;
    const read = async (): Promise<EntityState | undefined> =>
      (await this.store.tree.read(this.store.work(transaction, viewer), path, 'display', snapshots))?.toState();
    // The locks are read before the rows. This read may wait for a save that has ended its lease but has yet to write,
    // and that save must not find our shared row locks in its way.
    const locks = this.strategy.queries.on([path.text], transaction);
    const first = read();
    // Shared locks stop changes to rows but not new rows. If a second read agrees, none came in between.
    const second = snapshots ? first : read();
    const intact = this.requireIntact(transaction, [...lineage(path.type), ...subtree(path.type)]);
    return Promise.all([locks, first, second, intact, transaction.commit()]);
  }

  /** A table that a migration rewrites looks empty to an older snapshot. Queue this after the reads, to notice that. */
  private async requireIntact(transaction: Transaction, types: EntityType[]): Promise<void> {
    const statements = this.database.dialect.rows.rewritten(types.map(({ table }) => table));
    const results = await Promise.all(statements.map((statement) => transaction.execute(statement)));
    if (results.some(({ rows }) => rows.length > 0))
      throw new DatabaseError('schema-changed', 'A table was rewritten during the read.');
  }
}
