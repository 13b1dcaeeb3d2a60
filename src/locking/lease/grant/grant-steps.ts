import { texts } from '../../../dialects/dialect.js';
import type { Transaction } from '../../../database/transaction.js';
import type { Row } from '../../../entity/row.js';
import { itemAt } from '../../../support/lists.js';
import { toLock, versionsOf, type Waiting } from '../../grant/claim.js';
import { lockEntities } from '../../grant/lock-entities.js';
import { lockResources } from '../../grant/lock-resources.js';
import type { Granted, PendingLock, StrategyContext } from '../../strategy.js';
import type { LeaseSaver } from '../lease-saver.js';
import { newLease } from '../stored-form.js';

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

  /** For each request, undefined if its session is over. It also brings the sessions' expiry up to date. */
  async standings(transaction: Transaction, requests: PendingLock[]): Promise<(Standing | undefined)[]> {
    const ids = requests.map(({ sessionId }) => sessionId);
    const { rows } = await transaction.execute(
      this.context.database.dialect.lease.sessions.standing(ids, this.instanceId),
    );
    return requests.map(({ session }) => {
      const row = rows.find(([id]) => id === session.id);
      if (!row) return undefined;
      const [, expiresAt, locks, registered] = row;
      session.deadline += Number(expiresAt) - session.expiresAt;
      session.expiresAt = Number(expiresAt);
      return { locks: Number(locks), registered: registered === '1' };
    });
  }

  /** @throws `busy` if another transaction holds a row or a resource. */
  async lockRows(transaction: Transaction, { viewer, targets, resources, mode }: PendingLock): Promise<Row[]> {
    const { database, store } = this.context;
    const [, rows] = await Promise.all([
      resources.length > 0 && lockResources(database.dialect.control, transaction, resources, mode),
      lockEntities(store, store.work(transaction, viewer), targets, mode),
    ]);
    return rows;
  }

  /** Writes the leases and commits. @param line Who waits on their roots. */
  async commit(transaction: Transaction, grantees: Grantee[], line: Waiting[]): Promise<Granted[]> {
    const { database, limits } = this.context;
    const grants = grantees.map(({ request, rows }) => {
      const entities = rows.map((row) => row.toState());
      return { request, rows, entities, versions: versionsOf(request.paths, entities, request.resources) };
    });
    const leases = grants.map(({ request, rows, versions }) => newLease(request, rows, versions));
    const inserts = database.dialect.lease.locks.grant(leases, limits.maxHold * 1000);
    const [results] = await Promise.all([
      Promise.all(inserts.map((insert) => transaction.execute(insert))),
      transaction.commit(),
    ]);
    const stored = results.flatMap(texts);
    return grants.map(({ request: { id, session, mode, paths }, rows, entities, versions }) => {
      const row = itemAt(
        stored,
        stored.findIndex(([own]) => own === id),
      );
      const lease = {
        id,
        sessionId: session.id,
        mode,
        paths,
        user: session.user,
        versions,
        fence: Number(row[1]),
        acquiredAt: Number(row[2]),
        expiresAt: Math.min(Number(row[3]), session.expiresAt),
      };
      this.saver.remember(lease, rows);
      return { kind: 'granted', lock: toLock(lease, line), entities, created: true };
    });
  }
}
