import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import { decodeRows } from '../../database/decode-rows.js';
import type { Statement } from '../../database/statement.js';
import type { Transaction } from '../../database/transaction.js';
import { KEY_LIFETIME_SECONDS, type KeyRecord, type KeyStore, stillRunning } from './key-store.js';

/** Few enough that SQL Server does not lock the whole table. */
const PRUNED_AT_ONCE = 1000;

const lockNamesOf = (names: string[]): string[] => names.map((name) => `idempotency:${name}`);

/**
 * Keeps each key in the transaction of its write, so that the two are committed together or not at all. The table's
 * primary key is what makes a second commit impossible. A write also holds an advisory lock on its key, for which a
 * look-up waits: once the look-up has that lock, the write has either committed or been rolled back.
 */
export class DatabaseKeys implements KeyStore {
  readonly id = 'database';

  readonly inTransaction = {
    hold: (transaction: Transaction, names: string[]): void => {
      const { control } = this.database.dialect;
      // It is sent at once, so that it is held while a hook runs. If it fails, so does the write's next statement.
      void transaction.execute(control.lockNames(lockNamesOf(names), 'exclusive'));
      transaction.onUndo(control.unlockNames(lockNamesOf(names)));
    },
    add: (transaction: Transaction, names: string[], record: KeyRecord): void =>
      transaction.defer(...this.inserts(names, record)),
  };

  constructor(private readonly database: Database) {}

  hasAllSince(id: string): boolean {
    return id === this.id;
  }

  async find(names: string[]): Promise<KeyRecord | undefined> {
    const { dialect, timeouts } = this.database;
    const wait = dialect.control.lockNames(lockNamesOf(names), 'shared');
    const deadline = performance.now() + timeouts.reply;
    do {
      try {
        // A `read` transaction would take its snapshot before the wait.
        const [, ...found] = await this.database.run('write', [
          wait,
          ...names.map((name) => dialect.idempotency.find(name)),
        ]);
        return decodeRows(found, { request: 'text', created: 'text?' })[0];
      } catch (error) {
        // The commit of a look-up has no outcome that matters, so it is simply made again.
        if (!failedWith(error, 'busy', 'deadlock', 'outcome-unknown')) throw error;
      }
    } while (performance.now() < deadline);
    throw stillRunning();
  }

  async add(names: string[], record: KeyRecord): Promise<void> {
    await this.database.run('write', this.inserts(names, record));
  }

  async prune(stop: AbortSignal): Promise<void> {
    const statement = this.database.dialect.idempotency.prune(PRUNED_AT_ONCE, KEY_LIFETIME_SECONDS);
    let removed = PRUNED_AT_ONCE;
    while (removed === PRUNED_AT_ONCE && !stop.aborted) removed = (await this.database.write(statement)).count;
  }

  private inserts(names: string[], { request, created }: KeyRecord): Statement[] {
    return names.map((name) => this.database.dialect.idempotency.add(name, request, created));
  }
}
