import type { Timeouts } from '../../database/connection.js';
import { failedWith } from '../../database/database-error.js';
import type { ControlStatements } from '../../dialects/dialect.js';
import type { Model } from '../../model/entity-type.js';
import { Path } from '../../model/path.js';
import type { Locking } from '../author.js';
import type { EntityTree } from '../entity-tree.js';
import type { Extent } from '../extent.js';
import type { Plan } from '../plan/order-writes.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { explainRefusal } from './explain-refusal.js';
import type { LockedRow } from './locked-rows.js';
import { requireNoAdoption } from './stray-children.js';
import { UniqueRules } from './unique-rules.js';
import { requireNoUnseenChildren } from './unseen-children.js';
import { Writer } from './writer.js';

/** Writes a plan under the model's unique rules, and reads the result back in the same round trip. */
export class PlanRunner {
  private readonly unique: UniqueRules;

  constructor(
    private readonly tree: EntityTree,
    private readonly control: ControlStatements,
    timeouts: Timeouts,
    model: () => Model,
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
        // A failed write fails the statements behind it too, and only the writer knows which write it was.
        await writer.finished();
        await before;
        return readBack;
      });
    } catch (error) {
      if (!failedWith(error, 'invalid', 'duplicate')) throw error;
      const rewind = (): Promise<void> => transaction.undo().then(() => locking.beforeWrites());
      throw await explainRefusal(work, rewind, error, plan, writer.refused);
    }
  }
}

/** For answers that are looked at later, or never if something else fails first. */
function unawaited<Value>(promises: Promise<Value>[]): Promise<Value[]> {
  const all = Promise.all(promises);
  all.catch(() => undefined);
  return all;
}
