import type { Query } from '../../../database/statement.js';
import type { Transaction } from '../../../database/transaction.js';
import type { StrategyContext } from '../../strategy.js';
import { atCapacity } from '../../grant/claim.js';

/** More than all instances together can add in a millisecond, and have under way at one moment. */
const MAX_PER_MS = 20;
const MAX_IN_FLIGHT = 1000;

/**
 * A limit on the rows of a shared table. Counting a million rows for each new one would be slow, so a count is trusted
 * for as long as the limit cannot have been reached since. Near the limit, each addition takes a mutex and counts.
 */
export class Quota {
  private trustedUntil = 0;

  constructor(
    private readonly context: StrategyContext,
    private readonly what: string,
    private readonly limit: number,
    private readonly count: (query: Query) => Promise<number>,
  ) {}

  /** The limit is so far off that an addition needs no count. */
  get distant(): boolean {
    return this.context.clock.now() < this.trustedUntil;
  }

  /** Call in the transaction that adds the row, after its other advisory locks. @throws `capacity` */
  async admit(transaction: Transaction): Promise<void> {
    if (this.distant) return;
    const now = this.context.clock.now();
    transaction.defer(this.context.database.dialect.control.lockNames([`quota:${this.what}`], 'exclusive'));
    const used = await this.count((statement) => transaction.execute(statement));
    if (used >= this.limit) throw atCapacity(this.what, this.limit);
    this.trustedUntil = now + (this.limit - used - MAX_IN_FLIGHT) / MAX_PER_MS;
  }
}
