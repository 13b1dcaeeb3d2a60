import { EntityLockError } from '../../api/error.js';
import { covers, overlaps, typeOf } from '../../api/path-text.js';
import type { EntityState } from '../../api/types.js';
import type { Transaction } from '../../database/transaction.js';
import type { Author, Locking } from '../../entity/author.js';
import type { EntityStore } from '../../entity/entity-store.js';
import { Roots } from '../../entity/roots.js';
import type { Row } from '../../entity/row.js';
import { skippingBusyRows, type Work } from '../../entity/work.js';
import type { PathChange } from '../../entity/stage/stage-changes.js';
import { TryAgain } from '../../entity/try-again.js';
import { withEntityLocked } from '../../entity/write/locked-rows.js';
import type { EntityType, Model } from '../../model/entity-type.js';
import { groupBy, itemAt, zip } from '../../support/lists.js';
import { outermost, parsePath, type Path } from '../../model/path.js';
import type { LockRecord } from '../grant/claim.js';
import { changedOutside, type HeldEntity, isSeenWhole, isUpToDate, type StateOf, UNREAD } from './version-check.js';

export interface VersionedChange extends PathChange {
  version: string | undefined;
}

export interface Written {
  entities: EntityState[];
  /** What the lock holds afterwards: deleted entities drop out. */
  paths: string[];
  versions: string[];
}

/** What a strategy gives one try of a save. */
export interface Terms {
  lock: LockRecord;
  keepLock: boolean;
  locking: Locking;
  /** The lock's entity as it was granted. The try stages its changes on these rows, so they serve only once. */
  snapshot: Row | undefined;
  /** For a lock that other instances can change: reads it again. This runs right behind the row locks. */
  readLock?: () => Promise<LockRecord>;
  /** Is called once the row locks and `readLock` have been answered. */
  afterLocking?: () => void;
}

/** The lock's outermost paths that a save touches, with their rows and the changes in the stored spelling. */
interface Touched {
  paths: Path[];
  roots: Roots;
  changes: VersionedChange[];
}

/** Hashing an entity is the slowest step of a save, and several changes may ask for the same one. */
function stateCache(): StateOf {
  const states = new Map<Row, EntityState>();
  return (row) => {
    const state = states.get(row) ?? row.toState();
    states.set(row, state);
    return state;
  };
}

const stamps = ({ table, children }: EntityType): boolean => table.stampsBegin === true || children.some(stamps);

/** One request to save under a lock. A strategy begins the transaction, calls {@link write}, and commits. */
export class Save {
  /** Whether the locking read may skip rows that others are writing. It is false once a try may have missed one. */
  private maySkipRows = true;

  /** @param onTransaction Is told of the transaction of each try. */
  constructor(
    private readonly store: EntityStore,
    private readonly model: Model,
    private readonly changes: VersionedChange[],
    private readonly author: Author,
    private readonly onTransaction: (transaction: Transaction) => void,
  ) {}

  get paths(): string[] {
    return this.changes.map((change) => change.path.text);
  }

  /** Whether it may write rows that the database stamps with the time at which their transaction began. */
  get stampsBegin(): boolean {
    return this.changes.some(({ path }) => stamps(path.steps[0].type));
  }

  /** Locks the rows, compares the versions, writes the difference and reads it back. It does not commit. */
  async write(transaction: Transaction, terms: Terms): Promise<Written> {
    const { lock, snapshot, readLock } = terms;
    this.requireSavable(lock);
    this.onTransaction(transaction);
    const work = this.store.work(transaction, this.author.viewer);
    if (snapshot && !lock.versions.includes(UNREAD) && this.fits(snapshot)) {
      const touched = { paths: [snapshot.path], roots: new Roots([snapshot]), changes: this.changes };
      const held = heldEntities(touched, lock, undefined);
      return withEntityLocked(this.store.tree, work, snapshot, () => this.apply(work, touched, held, lock, terms));
    }

    const covered = await this.coveredChanges(work, lock);
    const above = new Set(covered.flatMap(({ path }) => path.prefixes.map(({ text }) => text)));
    const paths = this.outermostOf(lock.paths.filter((path) => above.has(path)));
    const reading = this.maySkipRows ? skippingBusyRows(work) : work;
    const [roots, present] = await transaction.inOrder(
      () => this.lockRows(reading, paths),
      () => readLock?.() ?? lock,
    );
    terms.afterLocking?.();
    const changes = await this.respell(work, covered, (path) => roots.find(path) !== undefined);
    const touched = { paths, roots, changes };
    const held = heldEntities(touched, present, (row) => row.toState().version);
    // If the rows are just those that the holder saw, any that was skipped is new, and the save does not write it.
    // Otherwise it may be one that the holder saw, and only a read that waits can tell.
    if (reading.skipBusy && !held.every(isSeenWhole)) {
      this.maySkipRows = false;
      throw new TryAgain('Rows that another transaction is writing may have been skipped.');
    }
    return this.apply(work, touched, held, present, terms);
  }

  private requireSavable({ paths, mode, versions }: LockRecord): void {
    const isResource = (path: string): boolean => this.model.resources.has(typeOf(path));
    const isUnread = ([path, version]: [string, string]): boolean => version === UNREAD && !isResource(path);
    if (paths.every(isResource))
      throw new EntityLockError('forbidden', 'A resource has no data, so this lock allows no save. Unlock it.');
    if (mode === 'shared')
      throw new EntityLockError('forbidden', 'A shared lock allows no save. Take an exclusive one.');
    const blind = zip(paths, versions).some(isUnread) && this.changes.find(({ version }) => !version);
    if (blind) {
      const message = `The lock was taken with read: false, so the change to ${blind.path.text} needs the version that it is based on.`;
      throw new EntityLockError('precondition-required', message);
    }
  }

  /** Whether the snapshot was read with the present model, and has a row for every change. */
  private fits(snapshot: Row): boolean {
    const roots = new Roots([snapshot]);
    const { type } = snapshot.path.steps[0];
    return this.model.get(type.name) === type && this.changes.every(({ path }) => roots.find(path) !== undefined);
  }

  /** @throws `forbidden` for a change outside the lock. */
  private async coveredChanges(work: Work, lock: LockRecord): Promise<VersionedChange[]> {
    const held = new Set(lock.paths);
    const isCovered = (path: Path): boolean => path.prefixes.some(({ text }) => held.has(text));
    const changes = await this.respell(work, this.changes, isCovered);
    const outside = changes.find(({ path }) => !isCovered(path));
    if (outside) throw notCovered(outside.path);
    return changes;
  }

  private outermostOf(paths: string[]): Path[] {
    return outermost(paths.map((path) => parsePath(this.model, path)));
  }

  private async lockRows(work: Work, paths: Path[]): Promise<Roots> {
    const rows = await Promise.all(paths.map((path) => this.store.tree.lock(work, path, 'exclusive', true)));
    return new Roots(rows.filter((row) => row !== undefined));
  }

  private async apply(
    work: Work,
    { paths, roots, changes }: Touched,
    held: HeldEntity[],
    lock: LockRecord,
    { keepLock, locking }: Terms,
  ): Promise<Written> {
    const before = stateCache();
    if (!held.every((entity) => isUpToDate(entity, before))) throw changedOutside(roots.rows.map(before));
    const seen = new Set(held.filter(isSeenWhole).map(({ path }) => path));

    // The save's referential actions may change further entities of its lock. Those are the holder's own changes, so
    // the lock must not hold them against the next save.
    let followed: Path[] = [];
    const beforeCascades = async (reached: Path[]): Promise<void> => {
      const isReached = (path: string): boolean => reached.some(({ text }) => overlaps(text, path));
      const others = lock.paths.filter((path) => isReached(path) && !paths.some(({ text }) => covers(text, path)));
      followed = this.outermostOf(others);
      const found = await this.lockRows(work, followed);
      for (const [path, version] of zip(lock.paths, lock.versions))
        if (others.includes(path) && found.find(parsePath(this.model, path))?.toState().version === version)
          seen.add(path);
    };
    const told = keepLock ? { ...locking, beforeCascades } : locking;
    const saved = await this.store.save(work, roots.rows, changes, this.author, told);
    const stored =
      followed.length > 0 ? new Roots([...saved.rows, ...(await this.lockRows(work, followed)).rows]) : saved;

    const stateOf = stateCache();
    const entities = changes.flatMap(({ path }) => stored.find(path) ?? []).map(stateOf);
    const written: Written = { entities, paths: [], versions: [] };
    for (const [path, version] of zip(lock.paths, lock.versions)) {
      const changed = [...paths, ...followed].find(({ text }) => covers(text, path));
      const row = changed && stored.find(changed.text === path ? changed : parsePath(this.model, path));
      if (changed && !row) continue;
      written.paths.push(path);
      written.versions.push(row && seen.has(path) && version !== UNREAD ? stateOf(row).version : version);
    }
    return written;
  }

  /** Asks the database for the stored spelling only of those paths that do not work as they are. */
  private async respell(
    work: Work,
    changes: VersionedChange[],
    works: (path: Path) => boolean,
  ): Promise<VersionedChange[]> {
    const settled = ({ path }: VersionedChange): boolean => path.canonical || works(path);
    if (changes.every(settled)) return changes;
    return Promise.all(
      changes.map(async (change) =>
        settled(change) ? change : { ...change, path: await this.store.tree.resolve(work, change.path) },
      ),
    );
  }
}

/**
 * Sorts the changes under the locked entities that they belong to.
 * @param versionOf Undefined if the rows are those that the lock's versions were taken from.
 */
function heldEntities(
  { paths, roots, changes }: Touched,
  lock: LockRecord,
  versionOf: ((row: Row) => string) | undefined,
): HeldEntity[] {
  for (const [path, naming] of groupBy(changes, (change) => change.path.text)) {
    if (naming.length > 1) throw new EntityLockError('bad-request', `Two changes name ${path}. Merge them into one.`);
  }
  const byHeld = groupBy(changes, ({ path }) => {
    const held = paths.find(({ text }) => covers(text, path.text));
    // A save through another instance may have taken the path out of the lease meanwhile.
    if (!held || !lock.paths.includes(held.text)) throw notCovered(path);
    return held;
  });
  return [...byHeld].map(([held, own]) => {
    const root = roots.find(held);
    const handedOut = itemAt(lock.versions, lock.paths.indexOf(held.text));
    return {
      path: held.text,
      handedOut,
      now: versionOf ? root && versionOf(root) : handedOut,
      changes: own.map(({ path, version }) => ({ row: roots.find(path), version })),
    };
  });
}

function notCovered(path: Path): EntityLockError {
  return new EntityLockError('forbidden', `The lock does not include ${path.text}.`);
}
