import { EntityLockError } from '../../../api/error.js';
import { messageOf, SetupError } from '../../../api/setup-error.js';
import { failedWith } from '../../../database/database-error.js';
import type { Transaction } from '../../../database/transaction.js';
import type { Row } from '../../../entity/row.js';
import { itemAt } from '../../../support/lists.js';
import type { Locking } from '../../../entity/author.js';
import type { Work } from '../../../entity/work.js';
import type { Viewer } from '../../../model/viewer.js';
import { alreadyHeld, atCapacity, type Claim, type LockRecord, toLock, versionsOf } from '../../grant/claim.js';
import { sessionExpired } from '../../session.js';
import {
  type Blocked,
  blockedOutside,
  type Ending,
  type Granted,
  type Grants,
  type Outcome,
  type PendingLock,
  type StrategyContext,
} from '../../strategy.js';
import { requireUnentered, takeTurns } from '../advisory-locks.js';
import type { GrantSteps } from './grant-steps.js';
import type { InstanceRegistry } from '../events/instance-registry.js';
import type { LeaseTable, Verdict } from '../lease-table.js';
import type { Quota } from './quota.js';
import type { LeaseSaver } from '../save/lease-saver.js';
import { keptAs, type Lease, rootDigests, waiterPaths } from '../stored-form.js';
import { UncontestedGranter } from './uncontested-granter.js';

/** Grants a lease in a short transaction that takes the entity's row locks, so it yields to whoever holds those. */
export class LeaseGranter implements Grants {
  private readonly uncontested: UncontestedGranter;

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
    private readonly steps: GrantSteps,
    private readonly registry: InstanceRegistry,
    private readonly quota: Quota,
    private readonly saver: LeaseSaver,
  ) {
    this.uncontested = new UncontestedGranter(context, steps);
  }

  async attempt(request: PendingLock): Promise<Outcome> {
    const { database, room } = this.context;
    const expectsNobody = this.quota.distant && !room.hasAnyNear(request.paths);
    const granted = expectsNobody && (await this.uncontested.attempt(request));
    if (granted) return granted;
    const outcome = await database
      .transact('write', (transaction) => this.tryIn(transaction, request))
      .catch(yielding(false));
    if (outcome.kind !== 'unregistered') return outcome;
    await this.register();
    return { kind: 'undecided' };
  }

  async implicitly<Value>(
    claim: Claim,
    viewer: Viewer,
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value | Blocked> {
    const { database, store } = this.context;
    return database.transact('write', async (transaction): Promise<Value | Blocked> => {
      let outlived: Lease[] = [];
      if (claim.paths.length > 0) {
        transaction.defer(takeTurns(database.dialect.control, [{ paths: claim.paths, sessionId: '' }]));
        const unentered = requireUnentered(transaction, database.dialect.control, claim.paths);
        // Its failure is reported only if no live lease is in the way, which would be the better explanation.
        unentered.catch(() => undefined);
        const verdict = await this.table.judge(transaction, claim);
        const { decision } = verdict;
        if (decision.kind === 'same') throw alreadyHeld(toLock(decision.lock, verdict.line));
        if (decision.kind === 'blocked') {
          const holders = await this.table.describeHolders(transaction, decision.holders, verdict);
          return { kind: 'blocked', holders, external: false, holdsOthers: false };
        }
        await unentered;
        outlived = verdict.overdue;
      }
      const publishEndings = this.table.endIn(transaction, outlived, { reason: 'expired' });
      transaction.beforeHookQueries = database.dialect.control.writeAs('', true);
      const beforeWrites = (): void => transaction.defer(...database.dialect.control.writeAs('', false));
      const value = await write(
        store.work(transaction, viewer),
        this.table.lockingFor(transaction, claim, beforeWrites),
      );
      await publishEndings();
      return value;
    });
  }

  end(lockId: string, ending: Ending): Promise<boolean> {
    const { locks } = this.context.database.dialect.lease;
    return this.saver.inTurn(lockId, () => this.table.end(locks.byId(lockId), ending));
  }

  private async tryIn(transaction: Transaction, request: PendingLock): Promise<Outcome | { kind: 'unregistered' }> {
    const { database, limits } = this.context;
    transaction.defer(takeTurns(database.dialect.control, [request]));
    const [[standing], verdict] = await Promise.all([
      this.steps.standings(transaction, [request]),
      this.table.judge(transaction, request, request.queued),
    ]);
    if (!standing) {
      if ((await this.table.liveSessions([request.sessionId], transaction)).size === 0) throw sessionExpired();
      return { kind: 'undecided' };
    }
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

  private async grant(transaction: Transaction, request: PendingLock, { overdue, line }: Verdict): Promise<Granted> {
    const rows = await this.lockRows(transaction, request);
    await this.quota.admit(transaction);
    const publishEndings = this.table.endIn(transaction, overdue, { reason: 'expired' });
    const { waiters } = this.context.database.dialect.lease;
    const roots = rootDigests(request.paths);
    if (request.queued) transaction.defer(waiters.remove(roots, request.id));
    // A place that was kept for an equal request is used up, or the holder could come back to it and overtake the line.
    transaction.defer(waiters.dropKept(roots, keptAs(request.sessionId), request.mode, waiterPaths(request)));
    request.signal?.throwIfAborted();
    const granted = await this.steps.commit(transaction, [{ request, rows }], line);
    await publishEndings();
    return itemAt(granted, 0);
  }

  /** Hands the holder its entities as they are now. */
  private async grantAgain(
    transaction: Transaction,
    request: PendingLock,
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
    if ((await amended).count !== 1) return { kind: 'undecided' };
    return { kind: 'granted', lock: toLock(lease, line), entities, created: false };
  }

  private async lockRows(transaction: Transaction, request: PendingLock): Promise<Row[]> {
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
