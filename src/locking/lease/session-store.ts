import { invalid } from '../../api/error.js';
import { clauseOf } from '../../api/setup-error.js';
import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import type { Query, Result } from '../../database/statement.js';
import { decodeRow, decodeRows, type RowOf } from '../../database/decode-rows.js';
import type { SessionSql } from '../../dialects/lease-sql.js';
import { newId } from '../grant/claim.js';
import { Recent } from '../../support/recent.js';
import { hashToken, type Session, sessionExpired } from '../session.js';
import type { Note } from '../notes.js';
import type { NoteStore } from './note-store.js';
import type { Extension, Sessions, StrategyContext } from '../strategy.js';
import { takeTurns } from './advisory-locks.js';
import type { EventSender } from './events/event-sender.js';
import type { LeaseTable } from './lease-table.js';
import { Batcher } from './batcher.js';
import { Quota } from './grant/quota.js';

const REMEMBERED_SESSIONS = 2000;
const MAX_SHARING = 128;
/** Nobody waits for a heartbeat's reply, so under load heartbeats gather for this long and cost fewer transactions. */
const HEARTBEAT_PACE_MS = 30;

const SESSION = { hash: 'text', id: 'text', user: 'text', ttlSeconds: 'number', expiresAt: 'number' } as const;

type SessionRow = RowOf<typeof SESSION>;

function inOrderOf(hashes: string[], results: Result[]): (SessionRow | undefined)[] {
  const rows = new Map(decodeRows(results, SESSION).map((row) => [row.hash, row]));
  return hashes.map((hash) => rows.get(hash));
}

function sessionOf({ id, user, ttlSeconds, expiresAt }: SessionRow, deadline: number): Session {
  return { id, user, ttlSeconds, expiresAt, deadline };
}

/** For how long an extension stands in for the next: a fiftieth of the time to live, and at most a second. */
const freshForMs = (session: Session): number => Math.min(session.ttlSeconds * 20, 1000);

/** Sessions in the lease schema, on the database's clock. */
export class SessionStore implements Sessions {
  private readonly extended = new Recent<Session>(REMEMBERED_SESSIONS);
  private readonly extensions = new Batcher(MAX_SHARING, (hashes: string[]) => this.extendFree(hashes));
  private readonly heartbeats = new Batcher(
    MAX_SHARING,
    (hashes: string[]) => this.extendFree(hashes),
    HEARTBEAT_PACE_MS,
  );
  private readonly lookUps = new Batcher(MAX_SHARING, (hashes: string[]) => this.find(hashes), HEARTBEAT_PACE_MS);
  private readonly sql: SessionSql;
  private readonly quota: Quota;

  private readonly database: Database;

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
    private readonly notes: NoteStore,
    private readonly sender: EventSender,
  ) {
    this.database = context.database;
    this.sql = context.database.dialect.lease.sessions;
    const count = async (query: Query): Promise<number> =>
      decodeRow(await query(this.sql.count()), { live: 'number' }).live;
    this.quota = new Quota(context, 'sessions', context.limits.maxSessions, count);
  }

  open(tokenHash: string, user: string, ttlSeconds: number): Promise<Session> {
    const id = newId();
    return this.database.transact('write', async (transaction) => {
      await this.quota.admit(transaction);
      const inserted = transaction.execute(this.sql.open(id, tokenHash, user, ttlSeconds));
      await transaction.commit().catch((error: unknown) => {
        if (!failedWith(error, 'invalid')) throw error;
        throw invalid([{ pointer: '/user', detail: `cannot be stored in the database: ${clauseOf(error)}` }]);
      });
      const deadline = this.context.clock.now() + ttlSeconds * 1000;
      return { id, user, ttlSeconds, expiresAt: decodeRow(await inserted, { at: 'number' }).at, deadline };
    });
  }

  /** A remembered session grants nothing: whatever changes a lock checks the session again in its own transaction. */
  async use(token: string, extension: Extension): Promise<Session> {
    const { clock } = this.context;
    const hash = hashToken(token);
    const last = this.extended.get(hash);
    const at = clock.now();
    const recent = last && last.deadline - at > last.ttlSeconds * 1000 - freshForMs(last);
    if (extension === 'unless-recent' && recent) return last;
    // A plain read cannot prove that a session is over, so one that it does not find goes the way of an extension.
    const found = extension === 'never' && (await this.lookUps.add(hash));
    if (found) return sessionOf(found, at + found.expiresAt - Date.now());
    const shared = extension === 'always' ? this.heartbeats : this.extensions;
    const row = (await shared.add(hash)) ?? decodeRows(await this.database.write(this.sql.extend(hash)), SESSION)[0];
    this.extended.delete(hash);
    if (!row) throw sessionExpired();
    const session = sessionOf(row, at + row.ttlSeconds * 1000);
    this.extended.set(hash, session);
    return session;
  }

  keepNote(sessionId: string, note: Note): Promise<void> {
    return this.notes.keep(sessionId, note);
  }

  async shorten(session: Session, seconds: number): Promise<void> {
    const cutMs = Math.max(session.ttlSeconds - seconds, 0) * 1000;
    await this.database.write(this.sql.shorten(session.id, seconds * 1000));
    session.deadline -= cutMs;
    session.expiresAt -= cutMs;
  }

  async close(session: Session): Promise<void> {
    const { control, lease } = this.database.dialect;
    session.deadline = -Infinity;
    const noGrants = takeTurns(control, [{ paths: [], sessionId: session.id }]);
    const locks = lease.locks.ofSessions([session.id]);
    await this.table.end(locks, { reason: 'released' }, [noGrants], [this.sql.close(session.id)]);
    this.context.room.wakeSession(session.id);
    this.sender.publish({ type: 'session-ended', sessionId: session.id }, false);
  }

  /** Extensions share a commit. They wait for no row, so that one session cannot hold up the others. */
  private async extendFree(hashes: string[]): Promise<(SessionRow | undefined)[]> {
    return inOrderOf(hashes, await this.database.run('write', this.sql.extendFree([...new Set(hashes)])));
  }

  private async find(hashes: string[]): Promise<(SessionRow | undefined)[]> {
    return inOrderOf(hashes, await this.database.run('read', [this.sql.find([...new Set(hashes)])]));
  }
}
