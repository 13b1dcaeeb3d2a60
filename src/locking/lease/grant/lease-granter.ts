import { EntityLockError } from '../../../api/error.js';
import { messageOf, SetupError } from '../../../api/setup-error.js';
import { failedWith } from '../../../database/database-error.js';
import type { Transaction } from '../../../database/transaction.js';
import type { Row } from '../../../entity/row.js';
import { itemAt } from '../../../support/lists.js';
import { atCapacity, type LockRecord, toLock, versionsOf } from '../../grant/claim.js';
import { sessionExpired } from '../../session.js';
import { type Blocked, blockedOutside, type Granted, type LockAttempt, type StrategyContext } from '../../strategy.js';
import { requireUnentered, takeTurns } from '../advisory-locks.js';
import type { GrantSteps } from './grant-steps.js';
import type { InstanceRegistry } from '../events/instance-registry.js';
import type { LeaseTable, Verdict } from '../lease-table.js';
import type { Quota } from './quota.js';
import { rootDigests } from '../stored-form.js';
import { UncontestedGranter } from './uncontested-granter.js';

/** A try is repeated only because another instance changed something meanwhile. */
const MAX_TRIES = 20;

type Outcome = Granted | Blocked | { kind: 'unregistered' | 'try-again' };

/** Grants a lease in a short transaction that takes the entity's row locks, so it yields to whoever holds those. */
export class LeaseGranter {
  private readonly uncontested: UncontestedGranter;

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
    private readonly steps: GrantSteps,
    private readonly registry: InstanceRegistry,
    private readonly quota: Quota,
  ) {
    this.uncontested = new UncontestedGranter(context, steps);
  }

  async attempt(request: LockAttempt): Promise<Granted | Blocked> {
    const { database, room } = this.context;
    const expectsNobody = this.quota.distant && !room.hasAnyNear(request.paths);
    const granted = expectsNobody && (await this.uncontested.attempt(request));
    if (granted) return granted;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const outcome = await database
        .transact('write', (transaction) => this.tryIn(transaction, request))
        .catch(yielding(false));
      if (outcome.kind === 'granted' || outcome.kind === 'blocked') return outcome;
      if (outcome.kind === 'unregistered') await this.register();
    }
    throw new EntityLockError('capacity', 'Other instances kept changing what this request read. Try again shortly.');
  }

  private async tryIn(transaction: Transaction, request: LockAttempt): Promise<Outcome> {
    const { database, limits } = this.context;
    transaction.defer(takeTurns(database.dialect.control, [request]));
    const [[standing], verdict] = await Promise.all([
      this.steps.standings(transaction, [request]),
      this.table.judge(transaction, request, request.queued),
    ]);
    if (!standing) throw sessionExpired();
    if (!standing.registered) return { kind: 'unregistered' };
    const { decision } = verdict;
    const holdsOthers = standing.locks > 0;
    if (decision.kind === 'blocked') {
      const holders = await this.table.describeHolders(transaction, decision.holders, verdict);
      return { kind: 'blocked', holders, external: false, holdsOthers };
    }
    if (decision.kind === 'same')
      return this.grantAgain(transaction, request, decision.lock, verdict).catch(yielding(holdsOthers));
    if (standing.locks >= limits.maxLocksPerSession)
      throw atCapacity('locks for one session', limits.maxLocksPerSession);
    return this.grant(transaction, request, verdict).catch(yielding(holdsOthers));
  }

  private async grant(transaction: Transaction, request: LockAttempt, { overdue, line }: Verdict): Promise<Granted> {
    const rows = await this.lockRows(transaction, request);
    await this.quota.admit(transaction);
    const publishEndings = this.table.endIn(transaction, overdue, { reason: 'expired' });
    const { waiters } = this.context.database.dialect.lease;
    if (request.queued) transaction.defer(waiters.remove(rootDigests(request.paths), request.id));
    const granted = await this.steps.commit(transaction, [{ request, rows }], line);
    await publishEndings();
    return itemAt(granted, 0);
  }

  /** Hands the holder its entities as they are now. */
  private async grantAgain(
    transaction: Transaction,
    request: LockAttempt,
    lease: LockRecord,
    { line }: Verdict,
  ): Promise<Outcome> {
    const entities = (await this.lockRows(transaction, request)).map((row) => row.toState());
    const amended = this.table.amend(
      transaction,
      lease,
      lease.paths,
      versionsOf(lease.paths, entities, request.resources),
    );
    await transaction.commit();
    if ((await amended).count !== 1) return { kind: 'try-again' };
    return { kind: 'granted', lock: toLock(lease, line), entities, created: false };
  }

  private async lockRows(transaction: Transaction, request: LockAttempt): Promise<Row[]> {
    const unentered = requireUnentered(transaction, this.context.database.dialect.control, request.paths);
    return (await Promise.all([unentered, this.steps.lockRows(transaction, request)]))[1];
  }

  private register(): Promise<void> {
    return this.registry.register().catch((error: unknown) => {
      throw error instanceof SetupError ? new EntityLockError('capacity', messageOf(error)) : error;
    });
  }
}

/** Turns a wait for another transaction into an answer. */
function yielding(holdsOthers: boolean): (error: unknown) => Blocked {
  return (error) => {
    if (failedWith(error, 'busy', 'deadlock')) return blockedOutside(holdsOthers);
    throw error;
  };
}
