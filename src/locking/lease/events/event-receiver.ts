import type { Database } from '../../../database/database.js';
import type { Result } from '../../../database/statement.js';
import { decodeRows, type RowOf } from '../../../database/decode-rows.js';
import type { EventSql } from '../../../dialects/lease-sql.js';
import { itemAt } from '../../../support/lists.js';
import type { FinishedLeases } from './finished-leases.js';
import type { Notice } from './notice.js';

const ROWS_PER_READ = 100;

/** A row of the table. Its time tells it from a row that got the same id after a failover or a restore. */
interface Cursor {
  id: bigint;
  publishedAt: number;
}

const START: Cursor = { id: 0n, publishedAt: 0 };

const CURSOR = { id: 'text', publishedAt: 'number' } as const;

const cursorOf = ({ id, publishedAt }: RowOf<typeof CURSOR>): Cursor => ({ id: BigInt(id), publishedAt });

function cursorIn(result: Result): Cursor {
  const [row] = decodeRows(result, CURSOR);
  return row ? cursorOf(row) : START;
}

export interface Audience {
  /** While it is false, notices are passed over unread. */
  isListening(): boolean;
  receive(notice: Notice): void;
}

/** Reads the notices of other instances, in the order they were stored. */
export class EventReceiver {
  private cursor = START;
  private reading: Promise<void> | undefined;
  private readAgain = false;
  private stopListening: (() => void) | undefined;
  private readonly sql: EventSql;

  constructor(
    private readonly database: Database,
    private readonly instanceId: string,
    private readonly audience: Audience,
    private readonly finished: FinishedLeases,
    private readonly report: (error: unknown) => void,
  ) {
    this.sql = database.dialect.lease.events;
  }

  async start(): Promise<void> {
    this.cursor = cursorIn(await this.database.query(this.sql.last()));
    this.stopListening = this.database.dialect.listen(this.instanceId, () => this.wake());
  }

  async close(): Promise<void> {
    this.stopListening?.();
    this.stopListening = undefined;
    await this.reading;
  }

  private wake(): void {
    this.readAgain = true;
    this.reading ??= this.read()
      .catch(this.report)
      .finally(() => (this.reading = undefined));
  }

  private async read(): Promise<void> {
    while (this.readAgain && this.stopListening) {
      this.readAgain = false;
      const listening = this.audience.isListening();
      const next = listening ? this.sql.from(String(this.cursor.id), this.instanceId, ROWS_PER_READ) : this.sql.last();
      const results = await this.database.run('read', [next, ...this.finished.probes()]);
      await (listening ? this.deliverRows(itemAt(results, 0)) : this.passOver(itemAt(results, 0)));
      if (results[1]?.rows.length && (await this.finished.announce())) this.readAgain = true;
    }
  }

  /** Somebody who began to listen during the read may be owed some of the rows, so then the cursor stays. */
  private passOver(last: Result): void {
    if (this.audience.isListening()) this.readAgain = true;
    else this.cursor = cursorIn(last);
  }

  /**
   * The result also has the last row at or before the cursor. Rows are pruned oldest first, so that must be the
   * cursor's own row if there is any. Another row there means that the table was restored to an earlier state.
   */
  private async deliverRows(result: Result): Promise<void> {
    const { id, publishedAt } = this.cursor;
    const rows = decodeRows(result, { ...CURSOR, notices: 'text' });
    if (rows.length === ROWS_PER_READ) this.readAgain = true;
    for (const row of rows) {
      const found = cursorOf(row);
      if (found.id <= id && (found.id !== id || found.publishedAt !== publishedAt)) return this.rewind();
      this.cursor = found;
      this.deliver(row.notices);
    }
  }

  /** Ids have gone backwards. What is new is what was published after the last row that was read. */
  private async rewind(): Promise<void> {
    const { id, publishedAt } = this.cursor;
    this.cursor = cursorIn(await this.database.query(this.sql.lastUpTo(String(id), publishedAt)));
    this.readAgain = true;
  }

  private deliver(notices: string): void {
    try {
      for (const notice of JSON.parse(notices) as Notice[]) this.audience.receive(notice);
    } catch (error) {
      this.report(error);
    }
  }
}
