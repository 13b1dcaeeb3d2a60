import type { Timeouts } from '../../database/connection.js';
import { failedWith } from '../../database/database-error.js';
import type { ControlStatements } from '../../dialects/dialect.js';
import type { Table } from '../../model/catalogue.js';
import type { Model } from '../../model/entity-type.js';
import { Path } from '../../model/path.js';
import type { Locking } from '../author.js';
import type { EntityTree } from '../entity-tree.js';
import type { Extent } from '../extent.js';
import type { Plan } from '../plan/order-writes.js';
import type { Row } from '../row.js';
import { TryAgain } from '../try-again.js';
import { requireNewParts } from '../verify.js';
import type { Work } from '../work.js';
import { explainRefusal } from './explain-refusal.js';
import type { LockedRow } from './locked-rows.js';
import { requireNoAdoption } from './stray-children.js';
import { requireTargetsInScope } from './targets-in-scope.js';
import { UniqueRules } from './unique-rules.js';
import { requireNoUnseenChildren } from './unseen-children.js';
import { Writer } from './writer.js';

/** The SQLSTATE for a row that a trigger has changed while the statement that fired it was still to write that row. */
const TRIGGERED_DATA_CHANGE = '27000';

/** Writes a plan under the model's unique rules, and reads the result back in the same round trip. */
export class PlanRunner {
  private readonly unique: UniqueRules;
  /** The tables whose triggers have been seen to write other rows of the same statement. They are written row by row. */
  private readonly rowByRow = new WeakSet<Table>();

  constructor(
    private readonly tree: EntityTree,
    private readonly control: ControlStatements,
    timeouts: Timeouts,
    private readonly model: () => Model,
  ) {
    this.unique = new UniqueRules(control, timeouts, model);
  }

  /** @returns Each of the extent's results as it is stored afterwards; undefined for one that is not. */
  async write(
    work: Work,
    { roots, results }: Extent,
    plan: Plan<LockedRow>,
    locking: Locking,
  ): Promise<(Row | undefined)[]> {
    const { transaction } = work;
    const newRoots = results.filter((root) => !root.cells);
    const writer = new Writer(work, newRoots);
    for (const write of plan.writes)
      if (write.timing === 'any' && this.rowByRow.has(write.type.table)) write.timing = 'in order';
    const pathOf = (root: Row): Path => {
      if (root.cells) return root.path;
      const step = { type: root.type, key: writer.keyOf(root) };
      return new Path(root.parent ? [...root.parent.path.steps, step] : [step]);
    };
    try {
      return await this.unique.enforce(work, roots, plan.writes, async () => {
        locking.beforeWrites();
        const before = unawaited([requireNoUnseenChildren(work, plan.writes), requireNoAdoption(work, plan.writes)]);
        await writer.start(plan);
        if (newRoots.length > 0) await writer.finished();
        transaction.defer(...this.control.checkDeferred);
        const readBack = unawaited(results.map((root) => this.tree.read(work, pathOf(root), 'none')));
        const targets = unawaited([requireTargetsInScope(work, this.model(), plan.writes)]);
        // A failed write fails the statements behind it too, and only the writer knows which write it was.
        await writer.finished();
        await before;
        await targets;
        requireNewParts(plan.writes, (row) => writer.keyOf(row), await readBack);
        return readBack;
      });
    } catch (error) {
      if (!failedWith(error, 'invalid', 'duplicate')) throw error;
      const { refused } = writer;
      if (error.code === TRIGGERED_DATA_CHANGE && refused?.timing === 'any' && refused.rows.length > 1) {
        this.rowByRow.add(refused.type.table);
        throw new TryAgain(`A trigger of ${refused.type.table.name} needs its rows to be written one by one.`);
      }
      const rewind = (): Promise<void> => transaction.undo().then(() => locking.beforeWrites());
      throw await explainRefusal(work, rewind, error, plan, refused);
    }
  }
}

/** Joins promises that are awaited later, or never if something else fails first. Their failure does not end the process. */
function unawaited<Value>(promises: Promise<Value>[]): Promise<Value[]> {
  const all = Promise.all(promises);
  all.catch(() => undefined);
  return all;
}
