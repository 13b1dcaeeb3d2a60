import { EntityLockError } from '../api/error.js';
import { covers, rootOf } from '../api/path-text.js';
import type { Data } from '../api/types.js';
import { failedWith } from '../dialects/database-error.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Transaction } from '../dialects/transaction.js';
import type { EntityType, Model } from '../model/entity-type.js';
import { notFound, Path } from '../model/path.js';
import { type HookCall, runHook } from './before-save.js';
import { EntityTree } from './entity-tree.js';
import { explainRefusal } from './explain-refusal.js';
import { Row } from './row.js';
import type { BeforeSave } from './save-context.js';
import { scopeOf, type Edit, type EntityNode, Review, type Work } from './scope.js';
import { UniqueRules } from './unique-rules.js';
import { checkWrites, planWrites } from './write-plan.js';
import { Writer } from './writer.js';

/** A change whose path is parsed and in the stored spelling. */
export interface PathChange {
  path: Path;
  /** Undefined deletes. */
  data: Data | undefined;
  /** Where in the request the data stands. */
  pointer: string;
}

/** Who writes. */
export interface Author {
  user: string | null;
  /** Queues the statements that are to travel just ahead of the writes. */
  beforeWrites?: () => void;
}

/** Finds entities by path among some roots, none of which contains another. */
export class Roots {
  private readonly byPath: Map<string, Row>;

  constructor(readonly rows: Row[]) {
    this.byPath = new Map(rows.map((row) => [row.path.text, row]));
  }

  find(path: Path): Row | undefined {
    for (let length = 1; length <= path.steps.length; length++) {
      const root = this.byPath.get(path.prefix(length).text);
      if (root) return root.find(path.steps.slice(length));
    }
    return undefined;
  }
}

/** Reads and writes entities through the `IEntity` tree. Locking them, and ending the transaction, is the caller's. */
export class EntityStore {
  readonly tree: EntityTree;
  private readonly unique: UniqueRules;

  constructor(
    model: Model,
    private readonly dialect: Dialect,
    private readonly maxRows: number,
    private readonly hooks: ReadonlyMap<string, BeforeSave>,
  ) {
    this.tree = new EntityTree(model);
    this.unique = new UniqueRules(this.tree.types, dialect.control);
  }

  work(transaction: Transaction): Work {
    return { transaction, statements: this.dialect.rows, maxRows: this.maxRows };
  }

  /**
   * Applies changes to entities that the transaction has just locked and read.
   * @returns Those entities as stored afterwards.
   */
  async save(work: Work, locked: Row[], changes: PathChange[], author: Author): Promise<Roots> {
    const roots = new Roots(await this.widenForHooks(work, locked));
    const calls = roots.rows.flatMap((root): HookCall[] => {
      const hook = this.hooks.get(root.type.id);
      if (!hook) return [];
      const pointer = changes.find(({ path }) => covers(root.path.text, path.text))?.pointer ?? '';
      return [{ hook, root, before: root.toData(), user: author.user, pointer }];
    });
    await this.apply(work, roots, changes);
    for (const call of calls) await this.runHook(work, call, call.root.path);
    return this.write(work, roots.rows, author);
  }

  async create(work: Work, type: EntityType, data: Data, author: Author): Promise<Row> {
    const root = new Row(type, undefined);
    const path = new Path([{ type, key: [] }]);
    const review = new Review();
    const pointer = '/data';
    await this.tree
      .at(type)
      .entity.save(scopeOf(work, path, true), { edits: [{ row: root, value: data, pointer }], review });
    review.conclude();
    const hook = this.hooks.get(type.id);
    if (hook) await this.runHook(work, { hook, root, before: null, user: author.user, pointer }, path);
    const [created] = (await this.write(work, [root], author)).rows;
    if (created) return created;
    throw new EntityLockError('forbidden', `The new row of ${type.name} cannot be read back, so it was not saved.`);
  }

  private runHook(work: Work, call: HookCall, path: Path): Promise<void> {
    return runHook(call, this.tree.at(path.type).entity, scopeOf(work, path, true), this.dialect);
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
      const rootLock = this.tree.at(path.type).row.lock(scopeOf(work, path, true));
      const [, whole] = await Promise.all([rootLock, this.tree.read(work, path, 'none')]);
      if (!whole) throw notFound(path);
      return whole;
    });
    return [...locked.filter((row) => !partial(row)), ...(await Promise.all(wholes))];
  }

  private target(roots: Roots, { path, data, pointer }: PathChange): [EntityNode, Edit] {
    const place = this.tree.at(path.type);
    const row = roots.find(path);
    if (row) return [place.entity, { row, value: data ?? null, pointer }];
    const parent = path.type.one ? roots.find(path.prefix(path.steps.length - 1)) : undefined;
    if (!parent || !data) throw notFound(path);
    return [place.collection, { row: parent, value: data, pointer }];
  }

  /** In the order given. Neighbouring changes to one table go together, which keeps their look-ups to one statement. */
  private async apply(work: Work, roots: Roots, changes: PathChange[]): Promise<void> {
    const review = new Review();
    const runs: { node: EntityNode; path: Path; edits: Edit[] }[] = [];
    for (const change of changes) {
      const [node, edit] = this.target(roots, change);
      const last = runs.at(-1);
      if (last?.node === node) last.edits.push(edit);
      else runs.push({ node, path: change.path, edits: [edit] });
    }
    for (const { node, path, edits } of runs) {
      for (const { row, pointer } of edits.filter(({ value }) => value === null)) {
        row.deleted = true;
        row.pointer = pointer;
      }
      await node.save(scopeOf(work, path, true), { edits: edits.filter(({ value }) => value !== null), review });
    }
    for (const { row, value, pointer } of runs.flatMap((run) => run.edits)) {
      if (value !== null && row.gone) review.refuse(pointer, 'is deleted by another change of this save');
    }
    review.conclude();
  }

  private async write(work: Work, roots: Row[], { beforeWrites }: Author): Promise<Roots> {
    const { transaction } = work;
    const { control } = this.dialect;
    const writes = planWrites(roots, this.tree.types, work.maxRows);
    const writer = new Writer(work);
    let stored: Row[] = [];
    try {
      await checkWrites(work, writes);
      await this.unique.enforce(work, roots, writes, async () => {
        beforeWrites?.();
        await writer.start(writes);
        if (roots.some((root) => !root.cells)) await writer.finished();
        transaction.defer(...control.checkDeferred);
        const paths = roots.map((root) =>
          root.cells ? root.path : new Path([{ type: root.type, key: writer.keyOf(root) }]),
        );
        const readBack = Promise.all(paths.map((path) => this.tree.read(work, path, 'none')));
        // The writer learns first which write failed.
        readBack.catch(() => undefined);
        await writer.finished();
        return (stored = (await readBack).filter((row) => row !== undefined));
      });
    } catch (error) {
      if (!failedWith(error, 'invalid', 'duplicate')) throw error;
      throw await explainRefusal(work, () => transaction.undo().then(beforeWrites), error, writes, writer.refused);
    }
    return new Roots(stored);
  }
}
