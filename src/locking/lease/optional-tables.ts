import type { Database } from '../../database/database.js';
import { decodeRow } from '../../database/decode-rows.js';

/** Which of the tables of later migrations exist. The service works without them, and a DBA may add them at any time. */
export class OptionalTables {
  finished = false;
  notes = false;

  constructor(private readonly database: Database) {}

  async refresh(): Promise<void> {
    if (this.finished && this.notes) return;
    const found = await this.database.query(this.database.dialect.lease.optionalTables);
    ({ finished: this.finished, notes: this.notes } = decodeRow(found, { finished: 'flag', notes: 'flag' }));
  }
}
