import { invalid } from '../../api/error.js';
import { clauseOf } from '../../api/setup-error.js';
import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import type { Query } from '../../database/statement.js';
import { decodeRow, decodeRows, type RowOf } from '../../database/decode-rows.js';
import type { SessionSql } from '../../dialects/lease-sql.js';
import { newId } from '../grant/claim.js';
import { Recent } from '../../support/recent.js';
import { hashToken, type Session, sessionExpired } from '../session.js';
import type { Sessions, StrategyContext } from '../strategy.js';
import { takeTurns } from './advisory-locks.js';
import type { EventSender } from './events/event-sender.js';
import type { LeaseTable } from './lease-table.js';
import { Batcher } from './batcher.js';
import { Quota } from './grant/quota.js';

const REMEMBERED_SESSIONS = 2000;
const MAX_SHARING = 128;

const EXTENDED = { hash: 'text', id: 'text', user: 'text', ttlSeconds: 'number', expiresAt: 'number' } as const;

/** For how long an extension stands in for the next: a fiftieth of the time to live, and at most a second. */
const freshForMs = (session: Session): number => Math.min(session.ttlSeconds * 20, 1000);

/** Sessions in the lease schema, on the database's clock. */
export class SessionStore implements Sessions {
  private readonly extended = new Recent<Session>(REMEMBERED_SESSIONS);
  private readonly extensions = new Batcher(MAX_SHARING, (hashes: string[]) => this.extendFree(hashes));
  private readonly sql: SessionSql;
  private readonly quota: Quota;

  private readonly database: Database;

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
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
  async use(token: string, exact: boolean): Promise<Session> {
    const { clock } = this.context;
    const hash = hashToken(token);
    const last = this.extended.get(hash);
    const at = clock.now();
    if (!exact && last && last.deadline - at > last.ttlSeconds * 1000 - freshForMs(last)) return last;
    const row =
      (await this.extensions.add(hash)) ?? decodeRows(await this.database.write(this.sql.extend(hash)), EXTENDED)[0];
    this.extended.delete(hash);
    if (!row) throw sessionExpired();
    const { id, user, ttlSeconds, expiresAt } = row;
    const session = { id, user, ttlSeconds, expiresAt, deadline: at + ttlSeconds * 1000 };
    this.extended.set(hash, session);
    return session;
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
  private async extendFree(hashes: string[]): Promise<(RowOf<typeof EXTENDED> | undefined)[]> {
    const results = await this.database.run('write', this.sql.extendFree([...new Set(hashes)]));
    const rows = new Map(decodeRows(results, EXTENDED).map((row) => [row.hash, row]));
    return hashes.map((hash) => rows.get(hash));
  }
}
