import type { Database } from '../../database/database.js';
import { decodeRows } from '../../database/decode-rows.js';
import type { Result, Statement } from '../../database/statement.js';
import type { NoteSql } from '../../dialects/lease-sql.js';
import { groupBy } from '../../support/lists.js';
import { MAX_NOTES, type Note, RecentNotes, subjectOf } from '../notes.js';
import type { Ending, StrategyContext } from '../strategy.js';
import { asciiJson } from './events/notice.js';
import type { OptionalTables } from './optional-tables.js';
import { digest, type Lease } from './stored-form.js';

/** Undefined if there is nothing to tell, or nobody: a lease that expires within its maximum hold has lost its session. */
export function noteOn({ id, paths, withinHold }: Lease, { reason, by, note }: Ending): Note | undefined {
  if (reason !== 'broken' && (reason !== 'expired' || withinHold)) return undefined;
  return { type: reason, lockId: id, paths, by, message: note, at: new Date().toISOString() };
}

/** The notes for sessions, in a table that all instances share. Without the table, it keeps what events tell it. */
export class NoteStore {
  private readonly database: Database;
  private readonly sql: NoteSql;
  private readonly heard: RecentNotes;

  constructor(
    { database, events, clock, limits }: StrategyContext,
    private readonly tables: OptionalTables,
  ) {
    this.database = database;
    this.sql = database.dialect.lease.notes;
    this.heard = new RecentNotes(clock, limits.retention);
    events.subscribe((event) => void (tables.notes || this.heard.record(event)));
  }

  /** What must follow the statement that ends a lease, in the same transaction. */
  onEnd(lease: Lease, ending: Ending): Statement[] {
    const note = this.tables.notes && noteOn(lease, ending);
    return note
      ? [this.sql.addEnding(lease.sessionId, digest(lease.id), lease.id, asciiJson(note), ending.reason)]
      : [];
  }

  async keep(sessionId: string, note: Note): Promise<void> {
    if (!this.tables.notes) return;
    await this.database.write(this.sql.put(sessionId, digest(subjectOf(note)), note.lockId, asciiJson(note)));
  }

  /** What to read for {@link decode}. */
  statementsFor(sessionIds: string[]): Statement[] {
    return this.tables.notes ? [this.sql.ofSessions(sessionIds, MAX_NOTES)] : [];
  }

  /** @returns A function that gives a session's notes, oldest first. */
  decode(results: Result[]): (sessionId: string) => Note[] {
    const stored = groupBy(decodeRows(results, { sessionId: 'text', note: 'text' }), ({ sessionId }) => sessionId);
    return (id) => [...this.heard.of(id), ...(stored.get(id) ?? []).map(({ note }) => JSON.parse(note) as Note)];
  }
}
