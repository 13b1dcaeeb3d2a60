import type { Database } from '../../database/database.js';
import { decodeRow } from '../../database/decode-rows.js';

/** Which of the tables of later migrations exist. The service works without them, and a DBA may add them at any time. */
export class OptionalTables {
  finished = false;
  notes = false;
  keyTypes = false;

  constructor(private readonly database: Database) {}

  async refresh(): Promise<void> {
    if (this.finished && this.notes && this.keyTypes) return;
    const found = await this.database.query(this.database.dialect.lease.optionalTables);
    Object.assign(this, decodeRow(found, { finished: 'flag', notes: 'flag', keyTypes: 'flag' }));
  }
}
