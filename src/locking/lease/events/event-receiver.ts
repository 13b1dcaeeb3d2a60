import type { Database } from '../../../database/database.js';
import type { Statement } from '../../../database/statement.js';
import { texts } from '../../../dialects/dialect.js';
import type { EventSql } from '../../../dialects/lease-sql.js';
import type { Notice } from './notice.js';

const ROWS_PER_READ = 100;

/** A row of the table. Its time tells it from a row that got the same id after a failover or a restore. */
interface Cursor {
  id: bigint;
  publishedAt: number;
}

const START: Cursor = { id: 0n, publishedAt: 0 };

function cursorOf([id, publishedAt]: string[]): Cursor {
  return id === undefined ? START : { id: BigInt(id), publishedAt: Number(publishedAt) };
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
    private readonly receive: (notice: Notice) => void,
    private readonly report: (error: unknown) => void,
  ) {
    this.sql = database.dialect.lease.events;
  }

  async start(): Promise<void> {
    this.cursor = await this.find(this.sql.last());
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
      await this.readSome();
    }
  }

  /** Reads the last row up to the cursor too. Rows are pruned oldest first, so that is the cursor's own or none. */
  private async readSome(): Promise<void> {
    const { id, publishedAt } = this.cursor;
    const rows = texts(await this.database.query(this.sql.from(String(id), this.instanceId, ROWS_PER_READ)));
    if (rows.length === ROWS_PER_READ) this.readAgain = true;
    for (const row of rows) {
      const found = cursorOf(row);
      if (found.id <= id && (found.id !== id || found.publishedAt !== publishedAt)) return this.rewind();
      this.cursor = found;
      this.deliver(row[2]);
    }
  }

  /** Ids have gone backwards. What is new is what was published after the last row that was read. */
  private async rewind(): Promise<void> {
    const { id, publishedAt } = this.cursor;
    this.cursor = await this.find(this.sql.lastUpTo(String(id), publishedAt));
    this.readAgain = true;
  }

  private async find(statement: Statement): Promise<Cursor> {
    return cursorOf(texts(await this.database.query(statement))[0] ?? []);
  }

  private deliver(notices: string | undefined): void {
    try {
      for (const notice of JSON.parse(String(notices)) as Notice[]) this.receive(notice);
    } catch (error) {
      this.report(error);
    }
  }
}
