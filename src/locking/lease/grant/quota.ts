import type { Query } from '../../../database/statement.js';
import type { Transaction } from '../../../database/transaction.js';
import type { StrategyContext } from '../../strategy.js';
import { atCapacity } from '../../grant/claim.js';

/** More than all instances together can add in a millisecond, and have under way at one moment. */
const MAX_PER_MS = 20;
const MAX_IN_FLIGHT = 1000;

/** Up to this limit, counting all the rows is cheap enough for every addition. */
const SMALL = 5000;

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
  private get distant(): boolean {
    return this.context.clock.now() < this.trustedUntil;
  }

  /** An addition needs no round trip for a count: see {@link maxRowsFor}. */
  get admitsAtOnce(): boolean {
    return this.limit <= SMALL || this.distant;
  }

  /**
   * For an insert that counts the rows by itself and travels with the commit. The mutex is then held for no round trip.
   * @returns The number of rows that the insert must not exceed, or undefined if it need not count.
   */
  maxRowsFor(transaction: Transaction): number | undefined {
    if (this.distant) return undefined;
    this.lock(transaction);
    return this.limit;
  }

  /** Call in the transaction that adds the row, after its other advisory locks. @throws `capacity` */
  async admit(transaction: Transaction): Promise<void> {
    if (this.distant) return;
    const now = this.context.clock.now();
    this.lock(transaction);
    const used = await this.count((statement) => transaction.execute(statement));
    if (used >= this.limit) throw atCapacity(this.what, this.limit);
    this.trustedUntil = now + (this.limit - used - MAX_IN_FLIGHT) / MAX_PER_MS;
  }

  private lock(transaction: Transaction): void {
    transaction.defer(this.context.database.dialect.control.lockNames([`quota:${this.what}`], 'exclusive'));
  }
}
