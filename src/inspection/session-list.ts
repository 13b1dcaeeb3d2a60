import { failedWith } from '../database/database-error.js';
import type { Database } from '../database/database.js';
import { decodeRows, type RowOf } from '../database/decode-rows.js';

/** A connection to the database that is in a transaction or a statement. Times are milliseconds since 1970. */
export interface ServerSession {
  number: string;
  application: string;
  login: string;
  /** The lock that an instance of the service holds on this connection, or saves under. It comes from the label. */
  lockId: string | undefined;
  began: number;
  wait: Wait | undefined;
}

export interface Wait {
  since: number;
  /** The numbers of the sessions in its way. */
  behind: string[];
  /** Whether those sessions are only waiting for the row too, rather than holding it. */
  queued: boolean;
}

/** A session may have no application's name, and one that the server itself runs has no login. */
const ROW = {
  number: 'text',
  application: 'text?',
  login: 'text?',
  lockId: 'text?',
  began: 'number',
  since: 'number?',
  behind: 'text?',
  queued: 'flag?',
} as const;

function toSession({
  number,
  application,
  login,
  lockId,
  began,
  since,
  behind,
  queued,
}: RowOf<typeof ROW>): ServerSession {
  return {
    number,
    application: application ?? '',
    login: login ?? '',
    lockId: lockId ?? undefined,
    began,
    wait: behind && since !== null ? { since, behind: behind.split(','), queued: queued === true } : undefined,
  };
}

/** The server's sessions at one moment. */
export class SessionList {
  private readonly byNumber: Map<string, ServerSession>;

  constructor(readonly all: ServerSession[]) {
    this.byNumber = new Map(all.map((session) => [session.number, session]));
  }

  /** Returns undefined if the account may not see the sessions, or if no connection is free, since requests come first. */
  static async read(database: Database): Promise<SessionList | undefined> {
    const { busy, size } = database.pool.use;
    if (busy >= size) return undefined;
    try {
      const rows = decodeRows(await database.query(database.dialect.sessions.list), ROW);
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
