import { invalid } from '../api/error.js';
import { covers } from '../api/path-text.js';
import type { Data } from '../api/types.js';
import type { Timeouts } from '../database/connection.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Transaction } from '../database/transaction.js';
import { type EntityType, type Model, rootType } from '../model/entity-type.js';
import { letOthersIn } from '../support/heavy-work.js';
import { itemAt, zip } from '../support/lists.js';
import { notFound, parsePath, Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';
import type { Author, Locking } from './author.js';
import { type HookCall, runHook } from './before-save.js';
import { EntityTree } from './entity-tree.js';
import { Extent } from './extent.js';
import { planSave } from './plan/plan-save.js';
import { Roots } from './roots.js';
import { Row } from './row.js';
import type { BeforeSave } from './save-context.js';
import { Review, workOn, skippingBusyRows, type Work } from './work.js';
import { fillColumns } from './stage/fill-columns.js';
import { type PathChange, stageChanges } from './stage/stage-changes.js';
import { verify } from './verify.js';
import { readWholeRoots, wholeRootsAround } from './whole-roots.js';
import { withPlanLocked } from './write/locked-rows.js';
import { PlanRunner } from './write/plan-runner.js';

/** Where a request has the data of a new entity. */
const NEW_DATA = '/data';

/** The model as it was built from the latest reading of the catalogue. */
export interface CurrentModel {
  readonly model: Model;
  /** @throws DatabaseError `schema-changed`, if the tables are no longer those that this root type was built from. */
  confirm(transaction: Transaction, root: EntityType): Promise<void>;
}

/**
 * Saves entities in four steps: stage, plan, write, verify. The caller locks them first, and ends the transaction
 * afterwards.
 */
export class EntityStore {
  readonly tree: EntityTree;
  private readonly runner: PlanRunner;

  constructor(
    private readonly current: CurrentModel,
    private readonly dialect: Dialect,
    timeouts: Timeouts,
    private readonly limits: { maxRows: number; maxEntityBytes: number },
    private readonly hooks: ReadonlyMap<string, BeforeSave>,
  ) {
    this.tree = new EntityTree(limits.maxEntityBytes);
    this.runner = new PlanRunner(this.tree, dialect.control, timeouts, () => current.model);
  }

  get model(): Model {
    return this.current.model;
  }

  /** The path in the present model: the catalogue may have been read again since it was parsed. */
  upToDate(path: Path): Path {
    const { type } = path.steps[0];
    return this.model.get(type.name) === type ? path : parsePath(this.model, path.text);
  }

  /** The only way to the model's tables, so that no statement on them goes without a scope and a context. */
  work(transaction: Transaction, viewer: Viewer): Work {
    transaction.useContext(viewer.context);
    return { transaction, statements: this.dialect.rows, viewer, maxRows: this.limits.maxRows };
  }

  /**
   * Applies changes to entities that the transaction has just locked and read.
   * @returns Those entities as stored afterwards.
   */
  async save(work: Work, locked: Row[], changes: PathChange[], author: Author, locking: Locking): Promise<Roots> {
    author.key?.hold(work.transaction);
    const parts = locked.filter((row) => row.parent && this.hookOf(row.type));
    const wholes = parts.length > 0 ? await wholeRootsAround(this.tree, work, parts) : [];
    const roots = new Roots([...locked.filter((row) => !parts.includes(row)), ...wholes]);
    const pointerOf = (root: Row): string =>
      changes.find(({ path }) => covers(root.path.text, path.text))?.pointer ?? '';
    const calls = roots.rows.flatMap((root) => this.hookCall(root, author, pointerOf) ?? []);
    await letOthersIn();
    await stageChanges(this.tree, work, roots, changes);
    for (const call of calls) await this.runHook(work, call, call.root.path);
    const stored = await this.write(work, locked, roots.rows, author, locking);
    author.key?.record(work.transaction);
    return new Roots(stored);
  }

  /** Inserts a root entity. */
  async create(work: Work, type: EntityType, data: Data, author: Author, locking: Locking): Promise<Row> {
    author.key?.hold(work.transaction);
    const root = new Row(type, undefined);
    for (const [value, column] of zip(work.viewer.scopeOf(type), [...type.scope.keys()]))
      if (column.writable) root.set(column, value);
    return this.insert(
      work,
      root,
      root,
      data,
      this.hookCall(root, author, () => NEW_DATA),
      author,
      locking,
    );
  }

  /** Inserts one entity into a collection. It locks the parent's own row, and none of the siblings. */
  async add(
    work: Work,
    parentPath: Path,
    child: EntityType,
    data: Data,
    author: Author,
    locking: Locking,
  ): Promise<Row> {
    author.key?.hold(work.transaction);
    const hooked = this.hookOf(child) !== undefined;
    const root = hooked ? itemAt(await readWholeRoots(this.tree, work, [parentPath.prefix(1)]), 0) : undefined;
    const parent = root
      ? root.find((await this.tree.resolve(work, parentPath)).steps.slice(1))
      : (await this.tree.at(parentPath.type).row.lock(workOn(work, parentPath, true)))[0];
    if (!parent) throw notFound(parentPath);
    const call = root && this.hookCall(root, author, () => NEW_DATA);
    const row = new Row(child, undefined, parent);
    if (root) parent.addChild(row);
    return this.insert(work, row, root ?? row, data, call, author, locking);
  }

  /** @param root The new row itself, or the root entity around it that a hook needs. */
  private async insert(
    work: Work,
    row: Row,
    root: Row,
    data: Data,
    call: HookCall | undefined,
    author: Author,
    locking: Locking,
  ): Promise<Row> {
    const path = root.cells ? root.path : (row.parent?.path ?? new Path([{ type: row.type, key: [] }]));
    const review = new Review();
    const edits = [{ row, value: data, pointer: NEW_DATA }];
    await this.tree.at(row.type).entity.stage(workOn(work, path, true), { edits, review });
    review.conclude();
    if (call) await this.runHook(work, call, path);
    if (row.gone) throw invalid([{ pointer: NEW_DATA, detail: 'is removed by beforeSave' }]);
    const stored = itemAt(await this.write(work, [row], [root], author, locking), root === row ? 0 : 1);
    author.key?.record(work.transaction, stored.path.text);
    return stored;
  }

  /**
   * Plans, writes and verifies what has been staged. See {@link Extent} for `own` and `roots`.
   * @returns The extent's results as they are stored afterwards, without the deleted ones.
   */
  private async write(given: Work, own: Row[], roots: Row[], author: Author, locking: Locking): Promise<Row[]> {
    // The rows that only a hook needed are not locked, so then the read-back must not skip busy rows.
    const work = roots.every((root) => own.includes(root)) ? skippingBusyRows(given) : given;
    const confirm = (root: Row): Promise<void> => this.current.confirm(work.transaction, rootType(root.type));
    // A foreign key that is newer than the model could cascade into rows that somebody holds. The delete would then
    // time out without naming the holder, so the catalogue is checked first.
    const deleted = roots.find((root) => root.deleted);
    if (deleted) await confirm(deleted);

    await letOthersIn();
    const extent = new Extent(own, roots, fillColumns(roots, author.user));
    const plan = await planSave(work, extent, author, locking);
    await letOthersIn();
    const readBack = await withPlanLocked(this.tree, work, plan, extent, locking, (locked) =>
      this.runner.write(work, extent, locked, locking),
    );

    await letOthersIn();
    // A value that came back altered is a trigger's work, or shows that its column's type has changed. The delete of a
    // whole entity may have met a new cascade. Only in these two cases is the catalogue checked.
    const [doubtful] = extent.results.filter((root, index) => !verify(root, readBack[index]) || root.deleted);
    if (doubtful) await confirm(doubtful);
    await letOthersIn();
    return readBack.filter((row) => row !== undefined);
  }

  private hookOf(type: EntityType): BeforeSave | undefined {
    return this.hooks.get(rootType(type).id);
  }

  /** Call it before anything is staged, since it notes the entity as it is stored. */
  private hookCall(root: Row, { user }: Author, pointerOf: (root: Row) => string): HookCall | undefined {
    const hook = this.hookOf(root.type);
    return hook && { hook, root, before: root.cells ? root.toData() : null, user, pointer: pointerOf(root) };
  }

  private runHook(work: Work, call: HookCall, path: Path): Promise<void> {
    return runHook(call, this.tree.at(path.type).entity, workOn(work, path, true), this.dialect);
  }
}
