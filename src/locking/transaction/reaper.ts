import type { StrategyContext } from '../strategy.js';
import type { HeldLock } from './held-lock.js';
import type { LockTable } from './lock-table.js';

/** Ends the locks that are overdue or have lost their connection, and keeps the others' connections alive. */
export class Reaper {
  /** Locks that a task is under way for. */
  private readonly tended = new Set<HeldLock>();
  private readonly probeMs: number;

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LockTable,
  ) {
    this.probeMs = Math.min(1000, context.database.timeouts.reply / 4);
  }

  /** Each lock is tended on its own, so that one silent connection delays no other. */
  run(): void {
    for (const lock of this.table.index.all()) {
      if (!this.isDue(lock) || this.tended.has(lock)) continue;
      this.tended.add(lock);
      this.table
        .serially(lock.id, async (standing) => standing && this.tend(standing), 'eventually')
        .catch(this.context.report)
        .finally(() => this.tended.delete(lock));
    }
  }

  private isDue(lock: HeldLock): boolean {
    return !lock.live || this.context.clock.now() - lock.probedAt >= this.probeMs;
  }

  private async tend(lock: HeldLock): Promise<void> {
    await lock.probe();
    await this.table.confirm(lock);
  }
}
