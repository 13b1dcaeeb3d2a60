import type { ServerSessions } from '../dialects/server-sessions.js';
import type { Transaction } from '../database/transaction.js';
import type { Follow } from './write-watch.js';

/** Makes a save known: to the server's list of sessions by its lock's label, and to whoever follows it. */
export class SaveTrace {
  constructor(
    private readonly sessions: ServerSessions,
    private readonly lockId: string,
    private readonly follow: Follow,
  ) {}

  /** @param labelled The transaction has its label already. */
  beforeLocking(transaction: Transaction, labelled: boolean): void {
    this.follow(transaction);
    if (!labelled) transaction.defer(...this.sessions.label(this.lockId).before);
  }

  afterLocking(transaction: Transaction): void {
    transaction.defer(...this.sessions.label(this.lockId).after);
  }

  beforeSaving(transaction: Transaction): void {
    transaction.defer(...this.sessions.unlabel);
  }
}
