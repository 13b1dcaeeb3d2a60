import type { LockMode } from '../api/types.js';
import type { EntityType } from '../model/entity-type.js';
import type { Path } from '../model/path.js';
import type { Statement } from '../database/statement.js';

/** What goes around the statements that lock rows, so that the server's list of sessions shows the lock's id. */
export interface Label {
  before: Statement[];
  after: Statement[];
}

/** The server's own sessions: the connections of every application, the service's too. */
export interface ServerSessions {
  /** Nothing of it outlasts a rollback, or a commit that follows {@link unlabel}. */
  label(lockId: string): Label;
  /** Goes before a save's hooks and writes. It takes off a label that users' triggers could mistake for their own. */
  unlabel: Statement[];
  /**
   * One row for each session that is in a transaction or a statement; none if the account may not see them all. Times
   * are milliseconds since 1970.
   *
   * A row has the session's number, application, login, the lock's id from its label, and when its transaction began.
   * If it waits for a lock, then also since when, the numbers of those in its way with commas between, and 1 if those
   * are only ahead of it in the queue for the same row.
   */
  list: Statement;
  /** Limits the transaction's waits for locks, and returns its session's number. */
  limitWaits(milliseconds: number): Statement;
  /**
   * For an engine whose rows record who holds them. Each row of the result has, with commas between, the numbers of
   * sessions that keep rows of `type` under `path` from being locked in this mode; or NULL for some that it cannot name.
   */
  rowHolders?(type: EntityType, path: Path, mode: LockMode, limit: number): Statement;
}
