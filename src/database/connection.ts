import type { DatabaseError } from './database-error.js';
import type { Result, Statement } from './statement.js';

export interface Reply {
  /** One for each statement that completed, in order. */
  results: Result[];
  /** The failure of the statement after those. No later statement ran. */
  error?: DatabaseError;
}

/** One borrowed connection: the seam between the driver and everything else. */
export interface Connection {
  /** Runs the statements in order, in as few round trips as the protocol allows. Never rejects. */
  send(statements: Statement[]): Promise<Reply>;
  /** Known to be dead. */
  readonly closed: boolean;
  /** The number under which the server lists this session, where it is known. */
  readonly serverSession?: string | undefined;
  /** Closes the socket, which also ends a pending {@link send}. */
  destroy(): void;
  /** Gives the connection back. A closed one is dropped from the pool. */
  release(): void;
}

export interface PoolUse {
  size: number;
  busy: number;
  waiting: number;
}

export interface Pool {
  /** @throws DatabaseError */
  acquire(): Promise<Connection>;
  readonly use: PoolUse;
  close(): Promise<void>;
}

/** All in milliseconds. */
export interface Timeouts {
  /** For a lock that another transaction holds. */
  lock: number;
  /** For a connection, and for the answer to a round trip. */
  reply: number;
}
