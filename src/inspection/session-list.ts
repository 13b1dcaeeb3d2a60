import { failedWith } from '../database/database-error.js';
import type { Database } from '../database/database.js';
import type { Cell } from '../model/values/codec.js';

/** A connection to the database that is in a transaction or a statement. Times are milliseconds since 1970. */
export interface ServerSession {
  number: string;
  application: string;
  login: string;
  /** From its label: an instance of the service holds this lock on it, or saves under it. */
  lockId: string | undefined;
  began: number;
  wait: Wait | undefined;
}

export interface Wait {
  since: number;
  /** The numbers of the sessions in its way. */
  behind: string[];
  /** They do not hold the row, but are waiting for it too. */
  queued: boolean;
}

function toSession([number, application, login, lockId, began, since, behind, queued]: Cell[]): ServerSession {
  return {
    number: String(number),
    application: application ?? '',
    login: login ?? '',
    lockId: lockId ?? undefined,
    began: Number(began),
    wait: behind ? { since: Number(since), behind: behind.split(','), queued: queued === '1' } : undefined,
  };
}

/** The server's sessions at one moment. */
export class SessionList {
  private readonly byNumber: Map<string, ServerSession>;

  constructor(readonly all: ServerSession[]) {
    this.byNumber = new Map(all.map((session) => [session.number, session]));
  }

  /** Undefined if the account may not see them, or no connection is free: requests come first. */
  static async read(database: Database): Promise<SessionList | undefined> {
    const { busy, size } = database.pool.use;
    if (busy >= size) return undefined;
    try {
      const { rows } = await database.query(database.dialect.sessions.list);
      return rows.length > 0 ? new SessionList(rows.map(toSession)) : undefined;
    } catch (error) {
      // On the small tiers of Azure SQL Database, the server refuses an account that seems to have the right.
      if (failedWith(error, 'forbidden')) return undefined;
      throw error;
    }
  }

  get(number: string): ServerSession | undefined {
    return this.byNumber.get(number);
  }

  /** The sessions that hold what this one is waiting for. */
  holdersFor(waiter: ServerSession | undefined): ServerSession[] {
    const holders = new Set<ServerSession>();
    const queue = new Set(waiter ? [waiter] : []);
    for (const { wait } of queue) {
      for (const ahead of wait?.behind.flatMap((number) => this.get(number) ?? []) ?? []) {
        (wait?.queued ? queue : holders).add(ahead);
      }
    }
    return [...holders];
  }
}
