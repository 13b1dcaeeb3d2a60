import { decodeRow } from '../../../database/decode-rows.js';
import type { Query } from '../../../database/statement.js';
import type { StrategyContext } from '../../strategy.js';

/** Fewer leases than this are counted whenever anyone asks. */
const MANY = 5000;
/** A grant that is still committing has a fence within this distance of the highest. */
const FENCE_MARGIN = 1000;
/** After a restore the fence may have gone backwards, so no count is reused for longer than this. */
const MAX_AGE_MS = 20_000;
/** At the limit, a count stands for a millisecond for each so many leases, which is about ten times what it took. */
const LEASES_PER_MS = 1000;
const RECOUNT_FOR_METRICS_MS = 10_000;

interface Count {
  at: number;
  live: number;
  fence: number;
  /** The leases up to that fence. They can only become fewer. */
  upToFence: number;
}

/**
 * How many live leases there are. Counting all of them is slow, so it reuses its last count. Old leases can only end, so
 * it adds just the leases that were granted since, which are those with a higher fence.
 */
export class LeaseCount {
  private last: Count = { at: -Infinity, live: 0, fence: 0, upToFence: 0 };
  private recounting: Promise<unknown> | undefined;

  constructor(private readonly context: StrategyContext) {}

  /** Never too low. It reaches the limit only if there are that many, or were a moment ago. */
  async atMost(query: Query, limit: number): Promise<number> {
    const { at, live, fence, upToFence } = this.last;
    const age = this.context.clock.now() - at;
    if (live < MANY || age > MAX_AGE_MS) return this.count(query);
    const newer = decodeRow(await query(this.context.database.dialect.lease.locks.countAfter(fence)), {
      newer: 'number',
    }).newer;
    const stands = upToFence + newer < limit || age < live / LEASES_PER_MS;
    return stands && newer < MANY ? upToFence + newer : this.count(query);
  }

  /** For the metrics. With many leases it returns the last count, and counts again in the background if that is old. */
  async lately(): Promise<number> {
    const { at, live } = this.last;
    if (live < MANY) return this.count(this.context.database.query);
    if (this.context.clock.now() - at > RECOUNT_FOR_METRICS_MS) {
      this.recounting ??= this.count(this.context.database.query)
        .catch(this.context.report)
        .finally(() => (this.recounting = undefined));
    }
    return live;
  }

  private async count(query: Query): Promise<number> {
    const counted = await query(this.context.database.dialect.lease.locks.count(FENCE_MARGIN));
    const { fence, upToFence, newer, overdue } = decodeRow(counted, {
      fence: 'number',
      upToFence: 'number',
      newer: 'number',
      overdue: 'number',
    });
    this.last = { at: this.context.clock.now(), live: upToFence + newer - overdue, fence, upToFence };
    return this.last.live;
  }
}
