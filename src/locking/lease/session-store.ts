import { invalid } from '../../api/error.js';
import { clauseOf } from '../../api/setup-error.js';
import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import type { Statement } from '../../database/statement.js';
import { texts } from '../../dialects/dialect.js';
import type { SessionSql } from '../../dialects/lease-sql.js';
import { newId } from '../grant/claim.js';
import { Recent } from '../../support/recent.js';
import { hashToken, isLive, type Session, sessionExpired } from '../session.js';
import { Batcher } from './batcher.js';
import { Quota } from './grant/quota.js';

const REMEMBERED_SESSIONS = 2000;
const MAX_SHARING = 128;

/** For how long an extension stands in for the next: a fiftieth of the time to live, and at most a second. */
const freshForMs = (session: Session): number => Math.min(session.ttlSeconds * 20, 1000);

/** Sessions in the lease schema, on the database's clock. */
export class SessionStore {
  private readonly extended = new Recent<{ session: Session; at: number }>(REMEMBERED_SESSIONS);
  private readonly extensions = new Batcher(MAX_SHARING, (hashes: string[]) => this.extendFree(hashes));
  private readonly sql: SessionSql;
  private readonly quota: Quota;

  constructor(
    private readonly database: Database,
    maxSessions: number,
  ) {
    const { lease, control } = database.dialect;
    this.sql = lease.sessions;
    this.quota = new Quota(
      'sessions',
      maxSessions,
      async (query) => Number((await query(this.sql.count())).rows[0]?.[0]),
      control,
    );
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
      const deadline = performance.now() + ttlSeconds * 1000;
      return { id, user, ttlSeconds, expiresAt: Number((await inserted).rows[0]?.[0]), deadline };
    });
  }

  /** Whatever changes a lock checks its session again in its own transaction, so a remembered one grants nothing. */
  async use(token: string, exact: boolean): Promise<Session> {
    const hash = hashToken(token);
    const last = this.extended.get(hash);
    const at = performance.now();
    if (!exact && last && isLive(last.session) && at - last.at < freshForMs(last.session)) return last.session;
    const row = (await this.extensions.add(hash)) ?? texts(await this.database.write(this.sql.extend(hash)))[0];
    const [, id, user = '', ttlSeconds, expiresAt] = row ?? [];
    this.extended.delete(hash);
    if (id === undefined) throw sessionExpired();
    const deadline = at + Number(ttlSeconds) * 1000;
    const session = { id, user, ttlSeconds: Number(ttlSeconds), expiresAt: Number(expiresAt), deadline };
    this.extended.set(hash, { session, at });
    return session;
  }

  close(session: Session): Statement {
    session.deadline = -Infinity;
    return this.sql.close(session.id);
  }

  /** Extensions share a commit. They wait for no row, so that one session cannot hold up the others. */
  private async extendFree(hashes: string[]): Promise<(string[] | undefined)[]> {
    const results = await this.database.run('write', this.sql.extendFree([...new Set(hashes)]));
    const rows = new Map(results.flatMap(texts).map((row) => [row[0], row]));
    return hashes.map((hash) => rows.get(hash));
  }
}
