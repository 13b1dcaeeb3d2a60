import { EntityLockError } from '../../../api/error.js';
import { messageOf, SetupError } from '../../../api/setup-error.js';
import { failedWith } from '../../../database/database-error.js';
import type { Transaction } from '../../../database/transaction.js';
import type { Row } from '../../../entity/row.js';
import { itemAt } from '../../../support/lists.js';
import type { Locking } from '../../../entity/author.js';
import type { Work } from '../../../entity/work.js';
import type { Viewer } from '../../../model/viewer.js';
import { alreadyHeld, atCapacity, type LockRecord, rootsOf, toLock, versionsOf } from '../../grant/claim.js';
import { statesOf } from '../../grant/lock-entities.js';
import { takenOverBy, takesOver } from '../../grant/take-over.js';
import { Recent } from '../../../support/recent.js';
import { sessionExpired } from '../../session.js';
import {
  type Blocked,
  blockedOutside,
  type Ending,
  type Followers,
  type Granted,
  type Grants,
  type ImplicitClaim,
  type Outcome,
  type PendingLock,
  type StrategyContext,
} from '../../strategy.js';
import { requireUnentered, takeTurns } from '../advisory-locks.js';
import { answerFirst, BRIEF_WAIT_MS } from './answer-first.js';
import { type Refusal, refusalsOf } from './followers.js';
import type { GrantSteps } from './grant-steps.js';
import type { InstanceRegistry } from '../events/instance-registry.js';
import type { KeyChanges } from '../key-changes.js';
import type { LeaseTable, Verdict } from '../lease-table.js';
import type { Quota } from './quota.js';
import type { LeaseSaver } from '../save/lease-saver.js';
import { keptAs, type Lease, rootDigests, waiterPaths } from '../stored-form.js';
import { UncontestedGranter } from './uncontested-granter.js';

const REMEMBERED_REFUSALS = 1000;

/** Grants a lease in a short transaction that takes the entity's row locks, so it yields to whoever holds those. */
export class LeaseGranter implements Grants {
  private readonly uncontested: UncontestedGranter;
  /** The roots whose last request was refused. The next one will probably be refused too, so it does not read their rows. */
  private readonly refused = new Recent<true>(REMEMBERED_REFUSALS);

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
    private readonly steps: GrantSteps,
    private readonly registry: InstanceRegistry,
    private readonly keyChanges: KeyChanges,
    private readonly quota: Quota,
    private readonly saver: LeaseSaver,
  ) {
    this.uncontested = new UncontestedGranter(context, steps, quota, keyChanges);
  }

  async attempt(request: PendingLock, followers: Followers): Promise<Outcome> {
    const { database, room } = this.context;
    await this.keyChanges.settle();
    const roots = rootsOf(request.paths);
    const expectsNobody =
      this.quota.admitsAtOnce && !room.hasAnyNear(request.paths) && !roots.some((root) => this.refused.get(root));
    const granted = expectsNobody && (await this.uncontested.attempt(request));
    if (granted) return granted;
    const outcome = await answerFirst(database, (transaction) => this.tryIn(transaction, request, followers())).catch(
      yielding(false),
    );
    for (const root of roots) {
      if (outcome.kind === 'blocked') this.refused.set(root, true);
      else this.refused.delete(root);
    }
    if (outcome.kind !== 'unregistered') return outcome;
    await this.register();
    return { kind: 'undecided' };
  }

  async implicitly<Value>(
    claim: ImplicitClaim,
    viewer: Viewer,
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value | Blocked> {
    const { database, store } = this.context;
    await this.keyChanges.settle();
    return database.transact('write', async (transaction): Promise<Value | Blocked> => {
      let outlived: Lease[] = [];
      if (claim.paths.length > 0) {
        transaction.defer(takeTurns(database.dialect.control, [{ paths: claim.paths, sessionId: '' }]));
        const unentered = requireUnentered(transaction, database.dialect.control, claim.paths);
        // Its failure is reported only if no live lease is in the way, which would be the better explanation.
        unentered.catch(() => undefined);
        const [verdict] = await Promise.all([
          this.table.judge(transaction, claim),
          this.keyChanges.requireSameKeys(transaction, claim.targets),
        ]);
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
    return this.saver.serially(lockId, () => this.table.end(locks.byId(lockId), ending));
  }

  private async tryIn(
    transaction: Transaction,
    request: PendingLock,
    followers: PendingLock[],
  ): Promise<Outcome | { kind: 'unregistered' }> {
    const { database, limits } = this.context;
    transaction.defer(takeTurns(database.dialect.control, [request], request.impatient ? BRIEF_WAIT_MS : undefined));
    const reading = Promise.all([
      this.steps.standings(transaction, [request, ...followers]),
      this.table.judge(transaction, request, request.queued),
    ]);
    // A hand-over locks its rows in the same round trip. If that fails, the next try does without and finds the cause.
    const [[[standing, ...standings], verdict], rows] = await Promise.all([
      reading,
      request.hopeful ? this.lockRows(transaction, request).catch(() => 'failed' as const) : undefined,
    ]);
    if (rows === 'failed') return { kind: 'undecided' };
    if (!standing) {
      if ((await this.table.liveSessions([request.sessionId], transaction)).size === 0) throw sessionExpired();
      return { kind: 'undecided' };
    }
    if (!standing.registered) return { kind: 'unregistered' };
    const { decision } = verdict;
    const holdsOthers = standing.locks > 0;
    if (decision.kind === 'same')
      return this.grantAgain(transaction, request, decision.lock, verdict).catch(yielding(holdsOthers));
    const holders = decision.kind === 'blocked' ? decision.holders : [];
    if (decision.kind === 'blocked' && !takesOver(request, holders)) {
      const refusals = [{ holders, holdsOthers }, ...refusalsOf(followers, standings, verdict)];
      const blocked = await this.describe(transaction, refusals, verdict);
      return { ...itemAt(blocked, 0), followers: blocked.slice(1) };
    }
    if (standing.locks >= limits.maxLocksPerSession)
      throw atCapacity('locks for one session', limits.maxLocksPerSession);
    const takenOver = verdict.live.filter((lease) => holders.includes(lease));
    return this.grant(transaction, request, verdict, takenOver, rows).catch(yielding(holdsOthers));
  }

  private async describe(transaction: Transaction, refusals: Refusal[], verdict: Verdict): Promise<Blocked[]> {
    const all = [...new Set(refusals.flatMap(({ holders }) => holders))];
    const locks = await this.table.describeHolders(transaction, all, verdict);
    return refusals.map(({ holders, holdsOthers }) => {
      const own = holders.map((lease) => itemAt(locks, all.indexOf(lease)));
      return { kind: 'blocked', holders: own, external: false, holdsOthers };
    });
  }

  /** @param takenOver They end in the same transaction, so either the grant passes them on or nothing changes. */
  private async grant(
    transaction: Transaction,
    request: PendingLock,
    { overdue, line }: Verdict,
    takenOver: Lease[],
    locked: Row[] | undefined,
  ): Promise<Granted> {
    const rows = locked ?? (await this.lockRows(transaction, request));
    if (request.admit) await request.admit(transaction);
    if (takenOver.length === 0) await this.quota.admit(transaction);
    // Those that are not live end as expired.
    const publishEndings = this.table.endIn(transaction, [...overdue, ...takenOver], takenOverBy(request));
    const { waiters } = this.context.database.dialect.lease;
    const roots = rootDigests(request.paths);
    if (request.queued) transaction.defer(waiters.remove(roots, request.id));
    // A place that an equal request has left is used up, or the holder could come back to it and overtake the line.
    const { sessionId, mode } = request;
    transaction.defer(waiters.dropEqual(roots, [sessionId, keptAs(sessionId)], mode, waiterPaths(request)));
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
    const entities = statesOf(request, await this.lockRows(transaction, request));
    const amended = this.table.amend(
      transaction,
      lease,
      lease.paths,
      request.read ? versionsOf(lease.paths, entities) : lease.versions,
    );
    await transaction.commit();
    if ((await amended).count !== 1) return { kind: 'undecided' };
    return { kind: 'granted', lock: toLock(lease, line), entities, created: false };
  }

  private async lockRows(transaction: Transaction, request: PendingLock): Promise<Row[]> {
    const unentered = requireUnentered(transaction, this.context.database.dialect.control, request.paths);
    const rows = this.steps.lockRows(transaction, request);
    return (await Promise.all([unentered, rows, this.keyChanges.requireSameKeys(transaction, request.targets)]))[1];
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
