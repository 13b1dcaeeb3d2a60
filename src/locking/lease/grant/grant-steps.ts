import { decodeRows } from '../../../database/decode-rows.js';
import type { Transaction } from '../../../database/transaction.js';
import type { Row } from '../../../entity/row.js';
import { toLock, versionsOf, type WaiterGroup } from '../../grant/claim.js';
import { lockEntities, statesOf } from '../../grant/lock-entities.js';
import { lockResources } from '../../grant/lock-resources.js';
import type { Granted, PendingLock, StrategyContext } from '../../strategy.js';
import type { LeaseSaver } from '../save/lease-saver.js';
import { newLease } from '../stored-form.js';

const STANDING = { id: 'text', expiresAt: 'number', locks: 'number', registered: 'flag?' } as const;
const STORED = { id: 'text', fence: 'number', acquiredAt: 'number', endsAt: 'number' } as const;

/** What a grant must know of a live session. */
export interface Standing {
  /** How many locks it holds. */
  locks: number;
  /** Whether this instance counts as alive, so that its model is known to agree with the others'. */
  registered: boolean;
}

/** A request that is to be granted, with the rows that its transaction has locked. */
export interface Grantee {
  request: PendingLock;
  rows: Row[];
}

/** The steps that a grant takes in its turn, whether its transaction is its own or shared. */
export class GrantSteps {
  constructor(
    private readonly context: StrategyContext,
    private readonly instanceId: string,
    private readonly saver: LeaseSaver,
  ) {}

  /** For each request, undefined if its session looks expired. It also brings the sessions' expiry up to date. */
  async standings(transaction: Transaction, requests: PendingLock[]): Promise<(Standing | undefined)[]> {
    const ids = requests.map(({ sessionId }) => sessionId);
    const statement = this.context.database.dialect.lease.sessions.standing(ids, this.instanceId);
    const rows = decodeRows(await transaction.execute(statement), STANDING);
    return requests.map(({ session }) => {
      const row = rows.find(({ id }) => id === session.id);
      if (!row) return undefined;
      session.deadline += row.expiresAt - session.expiresAt;
      session.expiresAt = row.expiresAt;
      return { locks: row.locks, registered: row.registered === true };
    });
  }

  /** @throws `busy` if another transaction holds a row or a resource. */
  async lockRows(transaction: Transaction, request: PendingLock): Promise<Row[]> {
    const { resources, mode } = request;
    const { database, store } = this.context;
    const [, rows] = await Promise.all([
      resources.length > 0 && lockResources(database.dialect.control, transaction, resources, mode),
      lockEntities(store, transaction, request),
    ]);
    return rows;
  }

  /**
   * Writes the leases and commits.
   * @param line Who waits on their roots.
   * @param maxRows Leases for which the table has no room within this number are not granted.
   */
  async commit(
    transaction: Transaction,
    grantees: Grantee[],
    line: WaiterGroup[],
    maxRows?: number,
  ): Promise<Granted[]> {
    const { database, limits } = this.context;
    const grants = grantees.map(({ request, rows }) => {
      const entities = statesOf(request, rows);
      return { request, rows, entities, versions: versionsOf(request.paths, entities) };
    });
    const leases = grants.map(({ request, rows, versions }) => newLease(request, rows, versions));
    const inserts = database.dialect.lease.locks.grant(leases, limits.maxHold * 1000, maxRows);
    const [results] = await Promise.all([
      Promise.all(inserts.map((insert) => transaction.execute(insert))),
      transaction.commit(),
    ]);
    const stored = decodeRows(results, STORED);
    return grants.flatMap(({ request: { id, session, mode, paths, read }, rows, entities, versions }) => {
      const row = stored.find((own) => own.id === id);
      if (!row) return [];
      const lease = {
        id,
        sessionId: session.id,
        mode,
        paths,
        user: session.user,
        versions,
        fence: row.fence,
        acquiredAt: row.acquiredAt,
        expiresAt: Math.min(row.endsAt, session.expiresAt),
      };
      // A lease that was not read gets versions if its holder asks again, which may be through another instance.
      if (read) this.saver.remember(lease, rows);
      return { kind: 'granted', lock: toLock(lease, line), entities, created: true };
    });
  }
}
