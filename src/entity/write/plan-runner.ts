import { failedWith } from '../../database/database-error.js';
import type { Timeouts } from '../../database/connection.js';
import type { Dialect } from '../../dialects/dialect.js';
import { Path } from '../../model/path.js';
import type { EntityTree } from '../entity-tree.js';
import type { Plan } from '../plan/order-writes.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { explainRefusal } from './explain-refusal.js';
import { UniqueRules } from './unique-rules.js';
import { Writer } from './writer.js';

/** Writes a plan under the model's unique rules, and reads the result back in the same round trip. */
export class PlanRunner {
  private readonly unique: UniqueRules;

  constructor(
    private readonly tree: EntityTree,
    private readonly dialect: Dialect,
    timeouts: Timeouts,
  ) {
    this.unique = new UniqueRules(dialect.control, timeouts);
  }

  /** @returns Each root as it is stored afterwards; undefined for one that is not. */
  async write(work: Work, roots: Row[], plan: Plan, beforeWrites: () => void): Promise<(Row | undefined)[]> {
    const { transaction } = work;
    const writer = new Writer(work);
    try {
      return await this.unique.enforce(work, roots, plan.writes, async () => {
        beforeWrites();
        await writer.start(plan);
        if (roots.some((root) => !root.cells)) await writer.finished();
        transaction.defer(...this.dialect.control.checkDeferred);
        const paths = roots.map((root) =>
          root.cells ? root.path : new Path([{ type: root.type, key: writer.keyOf(root) }]),
        );
        const readBack = Promise.all(paths.map((path) => this.tree.read(work, path, 'none')));
        // The writer learns first which write failed.
        readBack.catch(() => undefined);
        await writer.finished();
        return readBack;
      });
    } catch (error) {
      if (!failedWith(error, 'invalid', 'duplicate')) throw error;
      const rewind = (): Promise<void> => transaction.undo().then(beforeWrites);
      throw await explainRefusal(work, rewind, error, plan, writer.refused);
    }
  }
}
