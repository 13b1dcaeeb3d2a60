import { EntityLockError } from '../../api/error.js';
import { covers, typeOf } from '../../api/path-text.js';
import type { EntityState } from '../../api/types.js';
import type { Author, Locking } from '../../entity/author.js';
import type { EntityStore } from '../../entity/entity-store.js';
import { Roots } from '../../entity/roots.js';
import type { Row } from '../../entity/row.js';
import { skippingBusyRows, type Work } from '../../entity/work.js';
import type { PathChange } from '../../entity/stage/stage-changes.js';
import type { EntityType, Model } from '../../model/entity-type.js';
import { groupBy, itemAt } from '../../support/lists.js';
import { outermost, parsePath, type Path } from '../../model/path.js';
import type { Viewer } from '../../model/viewer.js';
import type { LockRecord } from '../grant/claim.js';
import type { SaveTrace } from '../../inspection/save-trace.js';
import { hasChildren, isUnchanged } from './snapshot.js';
import { changedOutside, type HeldEntity, isSeenWhole, isUpToDate, type StateOf } from './version-check.js';

export interface VersionedChange extends PathChange {
  version: string | undefined;
}

export interface Written {
  entities: EntityState[];
  /** What the lock holds afterwards: deleted entities drop out. */
  paths: string[];
  versions: string[];
}

/** The locked paths that a save touches, as they are now. */
export interface Current {
  paths: Path[];
  roots: Roots;
  changes: VersionedChange[];
  /** The roots are those that the lock's versions were taken from. */
  asGranted?: boolean;
  /** Rows that another transaction is writing may be missing. */
  skipped?: boolean;
}

/** Hashing an entity is the dearest step of a save, and several changes may ask for the same one. */
function stateCache(): StateOf {
  const states = new Map<Row, EntityState>();
  return (row) => {
    const state = states.get(row) ?? row.toState();
    states.set(row, state);
    return state;
  };
}

const stamps = ({ table, children }: EntityType): boolean => table.stampsBegin === true || children.some(stamps);

/** The steps of a save under a lock that both strategies share. */
export class Save {
  constructor(
    private readonly store: EntityStore,
    private readonly model: Model,
    private readonly changes: VersionedChange[],
    private readonly author: Author,
    private readonly trace: SaveTrace,
  ) {}

  get paths(): string[] {
    return this.changes.map((change) => change.path.text);
  }

  get viewer(): Viewer {
    return this.author.viewer;
  }

  /** It may write rows that the database stamps with the time at which their transaction began. */
  get stampsBegin(): boolean {
    return this.changes.some(({ path }) => stamps(path.steps[0].type));
  }

  /** @throws `forbidden` for a lock on resources alone. */
  requireEntities({ paths }: Pick<LockRecord, 'paths'>): void {
    if (paths.every((path) => this.model.resources.has(typeOf(path))))
      throw new EntityLockError('forbidden', 'A resource has no data, so this lock allows no save. Unlock it.');
  }

  /**
   * Locks and reads the entities that the changes fall under.
   * @param behind Queues statements that are to run once the rows are locked, in the same round trip.
   */
  lockRows(work: Work, lock: Pick<LockRecord, 'mode' | 'paths'>, behind?: () => void): Promise<Current> {
    return this.lockIn(skippingBusyRows(work), lock, behind);
  }

  /** Whether {@link writeAhead} can do this save. */
  fits(lock: Pick<LockRecord, 'mode'>, snapshot: Row): boolean {
    const roots = new Roots([snapshot]);
    const { type } = snapshot.path.steps[0];
    if (this.model.get(type.name) !== type) return false;
    return lock.mode === 'exclusive' && this.changes.every(({ path }) => roots.find(path) !== undefined);
  }

  /**
   * Does {@link lockRows} and {@link write} in one round trip: the writes are planned from the snapshot, which this uses
   * up, and follow the statements that lock and read the rows.
   * @param snapshot Unless the locks are leases, the transaction must have held its rows since it was taken.
   * @returns Undefined if the rows were no longer those of the snapshot. Then the writes must be taken back.
   */
  async writeAhead(work: Work, snapshot: Row, lock: LockRecord, locking: Locking): Promise<Written | undefined> {
    const current = { paths: [snapshot.path], roots: new Roots([snapshot]), changes: this.changes, asGranted: true };
    this.trace.beforeLocking(work.transaction, !locking.leases);
    const [unchanged, written] = await Promise.allSettled([
      this.lockAndCompare(work, snapshot, locking),
      this.write(work, current, lock, locking),
    ]);
    if (unchanged.status === 'rejected') throw unchanged.reason;
    if (!unchanged.value) return undefined;
    if (written.status === 'rejected') throw written.reason;
    return written.value;
  }

  /** Compares the versions, writes the difference and reads it back. It does not commit. */
  async write(work: Work, current: Current, lock: LockRecord, locking: Locking): Promise<Written> {
    const before = stateCache();
    const held = heldEntities(current, lock, before);
    // If the rows are just those that the holder saw, any that was skipped is new, and the save does not write it.
    // Otherwise it may be one that the holder saw, and only a read that waits can tell.
    if (current.skipped && !held.every(isSeenWhole))
      return this.write(work, await this.lockIn(work, lock), lock, locking);
    if (!held.every((entity) => isUpToDate(entity, before))) throw changedOutside(current.roots.rows.map(before));
    const seen = new Set(held.filter(isSeenWhole).map(({ path }) => path));

    this.trace.beforeSaving(work.transaction);
    const stored = await this.store.save(work, current.roots.rows, current.changes, this.author, locking);
    const stateOf = stateCache();
    const entities = current.changes.flatMap(({ path }) => stored.find(path) ?? []).map(stateOf);
    const written: Written = { entities, paths: [], versions: [] };
    lock.paths.forEach((path, index) => {
      const touched = current.paths.find(({ text }) => covers(text, path));
      const row = touched && stored.find(touched.text === path ? touched : parsePath(this.model, path));
      if (touched && !row) return;
      written.paths.push(path);
      written.versions.push(row && seen.has(path) ? stateOf(row).version : itemAt(lock.versions, index));
    });
    return written;
  }

  /** Whether the entity is that of the snapshot. */
  private async lockAndCompare(work: Work, snapshot: Row, { leases }: Locking): Promise<boolean> {
    const { tree } = this.store;
    const { limited, context } = work.viewer;
    // A root's row that has been held since the snapshot cannot have changed, though it may be hidden from this viewer.
    const sameRoot = !leases && !snapshot.parent && !limited && context.length === 0;
    if (sameRoot) return hasChildren(snapshot, await tree.lockChildren(work, snapshot.path));
    return isUnchanged(snapshot, await tree.lock(work, snapshot.path, 'exclusive', true));
  }

  private async lockIn(work: Work, lock: Pick<LockRecord, 'mode' | 'paths'>, behind?: () => void): Promise<Current> {
    if (lock.mode === 'shared')
      throw new EntityLockError('forbidden', 'A shared lock allows no save. Take an exclusive one.');
    this.trace.beforeLocking(work.transaction, false);
    const held = new Set(lock.paths);
    const isCovered = (path: Path): boolean => path.prefixes.some(({ text }) => held.has(text));
    const changes = await this.respell(work, this.changes, isCovered);
    const outside = changes.find(({ path }) => !isCovered(path));
    if (outside) throw notCovered(outside.path);
    const above = new Set(changes.flatMap(({ path }) => path.prefixes.map(({ text }) => text)));
    const touched = lock.paths.filter((path) => above.has(path));
    const paths = outermost(touched.map((path) => parsePath(this.model, path)));
    const locking = Promise.all(paths.map((path) => this.store.tree.lock(work, path, 'exclusive', true)));
    behind?.();
    this.trace.afterLocking(work.transaction);
    const roots = new Roots((await locking).filter((row) => row !== undefined));
    const stored = await this.respell(work, changes, (path) => roots.find(path) !== undefined);
    return { paths, roots, changes: stored, skipped: work.skipBusy };
  }

  /** Asks the database for the stored spelling only of those paths that do not work as they are. */
  private respell(
    work: Work,
    changes: VersionedChange[],
    works: (path: Path) => boolean,
  ): Promise<VersionedChange[]> | VersionedChange[] {
    const settled = ({ path }: VersionedChange): boolean => path.canonical || works(path);
    if (changes.every(settled)) return changes;
    return Promise.all(
      changes.map(async (change) =>
        settled(change) ? change : { ...change, path: await this.store.tree.resolve(work, change.path) },
      ),
    );
  }
}

/** Sorts the changes under the locked entities that they belong to. */
function heldEntities({ paths, roots, changes, asGranted }: Current, lock: LockRecord, stateOf: StateOf): HeldEntity[] {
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
      now: asGranted ? handedOut : root && stateOf(root).version,
      changes: own.map(({ path, version }) => ({ row: roots.find(path), version })),
    };
  });
}

function notCovered(path: Path): EntityLockError {
  return new EntityLockError('forbidden', `The lock does not include ${path.text}.`);
}
