import { covers, rootOf } from '../api/path-text.js';
import type { Data } from '../api/types.js';
import type { Timeouts } from '../database/connection.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Transaction } from '../database/transaction.js';
import { type EntityType, lineage, type Model } from '../model/entity-type.js';
import { itemAt, zip } from '../support/lists.js';
import { notFound, parsePath, Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';
import type { Author, Locking } from './author.js';
import { type HookCall, runHook } from './before-save.js';
import { EntityTree } from './entity-tree.js';
import { planSave } from './plan/plan-save.js';
import { Roots } from './roots.js';
import { Row } from './row.js';
import type { BeforeSave } from './save-context.js';
import { Review, workOn, skippingBusyRows, type Work } from './work.js';
import { fillColumns } from './stage/fill-columns.js';
import { type PathChange, stageChanges } from './stage/stage-changes.js';
import { verify } from './verify.js';
import { PlanRunner } from './write/plan-runner.js';
import { requireNoUnseenChildren } from './write/unseen-children.js';

/** The model as the catalogue last had it. */
export interface CurrentModel {
  readonly model: Model;
  /** @throws DatabaseError `schema-changed`, if the tables are no longer those that this root type was built from. */
  confirm(transaction: Transaction, root: EntityType): Promise<void>;
}

/**
 * Saves entities in four steps: stage, plan, write, verify. Locking them first, and ending the transaction afterwards,
 * is the caller's.
 */
export class EntityStore {
  readonly tree = new EntityTree();
  private readonly runner: PlanRunner;

  constructor(
    private readonly current: CurrentModel,
    private readonly dialect: Dialect,
    timeouts: Timeouts,
    private readonly maxRows: number,
    private readonly hooks: ReadonlyMap<string, BeforeSave>,
  ) {
    this.runner = new PlanRunner(this.tree, dialect, timeouts);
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
    return { transaction, statements: this.dialect.rows, viewer, maxRows: this.maxRows };
  }

  /**
   * Applies changes to entities that the transaction has just locked and read.
   * @returns Those entities as stored afterwards.
   */
  async save(work: Work, locked: Row[], changes: PathChange[], author: Author, locking: Locking): Promise<Roots> {
    const widened = this.hooks.size > 0 ? await this.widenForHooks(work, locked) : locked;
    const roots = new Roots(widened);
    const calls = roots.rows.flatMap((root): HookCall[] => {
      const hook = this.hooks.get(root.type.id);
      if (!hook) return [];
      const pointer = changes.find(({ path }) => covers(root.path.text, path.text))?.pointer ?? '';
      return [{ hook, root, before: root.toData(), user: author.user, pointer }];
    });
    await stageChanges(this.tree, work, roots, changes);
    for (const call of calls) await this.runHook(work, call, call.root.path);
    // The rows that only a hook needed are not locked, so the read-back must not skip them.
    const holding = widened === locked ? skippingBusyRows(work) : work;
    return new Roots(await this.saveStaged(holding, roots.rows, author, locking));
  }

  async create(work: Work, type: EntityType, data: Data, author: Author, locking: Locking): Promise<Row> {
    const root = new Row(type, undefined);
    const scopeColumns = [...type.scope.keys()];
    for (const [value, column] of zip(work.viewer.scopeOf(type), scopeColumns))
      if (column.writable) root.set(column, value);
    const path = new Path([{ type, key: [] }]);
    const review = new Review();
    const pointer = '/data';
    await this.tree
      .at(type)
      .entity.stage(workOn(work, path, true), { edits: [{ row: root, value: data, pointer }], review });
    review.conclude();
    const hook = this.hooks.get(type.id);
    if (hook) await this.runHook(work, { hook, root, before: null, user: author.user, pointer }, path);
    return itemAt(await this.saveStaged(skippingBusyRows(work), [root], author, locking), 0);
  }

  private async saveStaged(work: Work, roots: Row[], author: Author, locking: Locking): Promise<Row[]> {
    const confirm = (root: Row): Promise<void> => this.current.confirm(work.transaction, itemAt(lineage(root.type), 0));
    // A cascade that the plan does not know of would wait for a holder's rows, and could not name the holder.
    const deleted = roots.find((root) => root.deleted);
    if (deleted) await confirm(deleted);
    const ancestors = fillColumns(roots, author.user);
    const plan = await planSave(work, roots, ancestors, author, locking);
    const deletes = plan.writes.some(({ action }) => action === 'delete');
    let counted: Promise<void> | undefined;
    const beforeWrites = (): void => {
      locking.beforeWrites();
      // A failed write is reported first.
      if (deletes) (counted ??= requireNoUnseenChildren(work, plan.writes)).catch(() => undefined);
    };
    const readBack = await this.runner.write(work, roots, plan, beforeWrites);
    await counted;
    // A value that came back altered is a trigger's work, or shows that its column's type has changed. The delete of a
    // whole entity may have met a new cascade. Any other save is spared the look at the catalogue.
    const [doubtful] = roots.filter((root, index) => !verify(root, readBack[index]) || root.deleted);
    if (doubtful) await confirm(doubtful);
    return readBack.filter((row) => row !== undefined);
  }

  private runHook(work: Work, call: HookCall, path: Path): Promise<void> {
    return runHook(call, this.tree.at(path.type).entity, workOn(work, path, true), this.dialect);
  }

  /**
   * A hook sees the whole entity, also when only a child is locked. Locking the root's row makes saves of sibling
   * children take turns, so that each hook sees what the one before it wrote.
   */
  private async widenForHooks(work: Work, locked: Row[]): Promise<Row[]> {
    const partial = (row: Row): boolean => row.parent !== undefined && this.hooks.has(row.path.steps[0].type.id);
    if (!locked.some(partial)) return locked;
    const paths = new Map(locked.filter(partial).map((row) => [rootOf(row.path.text), row.path.prefix(1)]));
    const wholes = [...paths.values()].map(async (path) => {
      const rootLock = this.tree.at(path.type).row.lock(workOn(work, path, true));
      const [, whole] = await Promise.all([rootLock, this.tree.read(work, path, 'none')]);
      if (!whole) throw notFound(path);
      return whole;
    });
    return [...locked.filter((row) => !partial(row)), ...(await Promise.all(wholes))];
  }
}
