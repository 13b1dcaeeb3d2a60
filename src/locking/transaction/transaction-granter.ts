import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import type { Locking } from '../../entity/author.js';
import type { Work } from '../../entity/work.js';
import { notFound } from '../../model/path.js';
import type { Viewer } from '../../model/viewer.js';
import { alreadyHeld, atCapacity, type LockRecord, touches, versionsOf } from '../grant/claim.js';
import { lockEntities, statesOf } from '../grant/lock-entities.js';
import { lockResources } from '../grant/lock-resources.js';
import { takenOverBy, takesOver } from '../grant/take-over.js';
import { isLive, sessionExpired } from '../session.js';
import {
  type Blocked,
  blockedOutside,
  type Ending,
  type Granted,
  type Grants,
  type ImplicitClaim,
  type Outcome,
  type PendingLock,
  type StrategyContext,
} from '../strategy.js';
import { HeldLock } from './held-lock.js';
import type { LockTable } from './lock-table.js';

const connectionsFor = ({ targets, resources }: PendingLock): number =>
  targets.length > 0 && resources.length > 0 ? 2 : 1;

/** Grants a lock by opening the transaction that holds its rows. */
export class TransactionGranter implements Grants {
  /** The connections of the grants under way. */
  private granting = 0;
  private grants = 0;

  /** @param held The pool of the held transactions. */
  constructor(
    private readonly context: StrategyContext,
    private readonly table: LockTable,
    private readonly held: Database,
  ) {}

  async attempt(request: PendingLock): Promise<Outcome> {
    const { table } = this;
    if (table.index.hasAnyNear(request.paths)) await table.endLapsed(table.index.near(request.paths));
    if (!isLive(request.session, this.context.clock)) throw sessionExpired();
    const own = table.index.ofSession(request.sessionId).filter((lock) => lock.live).length;
    const decision = table.decide(request);
    const holders = decision.kind === 'blocked' ? decision.holders : undefined;
    if (holders && !takesOver(request, holders)) return table.blocked(holders, own > 0);
    try {
      if (decision.kind === 'same') return await this.grantAgain(request, decision.lock.id);
      const { maxLocks, maxLocksPerSession } = this.context.limits;
      if (own >= maxLocksPerSession) throw atCapacity('locks for one session', maxLocksPerSession);
      if (holders) await this.endForTakeOver(request, holders);
      if (!this.hasRoomFor(request)) await table.endLapsed(table.index.all());
      if (!this.hasRoomFor(request)) throw atCapacity('locks', maxLocks);
      return await this.grant(request, holders !== undefined);
    } catch (error) {
      if (failedWith(error, 'busy', 'deadlock')) return blockedOutside(own > 0);
      throw error;
    }
  }

  async implicitly<Value>(
    claim: ImplicitClaim,
    viewer: Viewer,
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value | Blocked> {
    const { database, store } = this.context;
    const { table } = this;
    await table.endLapsed(table.index.near(claim.paths));
    const decision = table.decide(claim);
    if (decision.kind === 'same') throw alreadyHeld(table.describe(decision.lock));
    if (decision.kind === 'blocked') return table.blocked(decision.holders, false);
    const paths = claim.targets;
    return database.transact('write', (transaction) => {
      if (paths.length > 0) transaction.defer(...database.dialect.control.announce(paths, 'exclusive'));
      return write(store.work(transaction, viewer), table.lockingFor(claim));
    });
  }

  end(lockId: string, ending: Ending): Promise<boolean> {
    return this.table.end(lockId, ending);
  }

  /** The limit is on connections, so a lock on both entities and resources counts twice. */
  private hasRoomFor(request: PendingLock): boolean {
    const { index } = this.table;
    const room = this.context.limits.maxLocks - this.granting - connectionsFor(request);
    return 2 * index.size <= room || index.all().reduce((sum, lock) => sum + lock.connections, 0) <= room;
  }

  /** The rows cannot be locked before their holders have let go. So whatever else could refuse the request is tried first. */
  private async endForTakeOver(request: PendingLock, holders: LockRecord[]): Promise<void> {
    const { database, store } = this.context;
    await database.transact('write', async (transaction) => {
      const isHeld = (path: string): boolean => holders.some((lock) => touches(lock, [path]));
      const targets = request.targets.filter(({ text }) => !isHeld(text));
      const resources = request.resources.filter((path) => !isHeld(path));
      if (resources.length > 0) await lockResources(database.dialect.control, transaction, resources, request.mode);
      await lockEntities(store, transaction, { ...request, targets, read: false });
      const work = { ...store.work(transaction, request.viewer), keysOnly: true };
      for (const path of request.targets.filter(({ text }) => isHeld(text)))
        if (!(await store.tree.read(work, store.upToDate(path), 'none'))) throw notFound(path);
      await request.admit?.(transaction);
    });
    request.signal?.throwIfAborted();
    await Promise.all(holders.map(({ id }) => this.table.end(id, takenOverBy(request))));
  }

  /** @param wait Wait briefly for rows, since another application may have been queued behind a lock that has just ended. */
  private async grant(request: PendingLock, wait: boolean): Promise<Granted> {
    this.granting += connectionsFor(request);
    let lock: HeldLock | undefined;
    try {
      lock = new HeldLock(request, await this.held.begin('write'), this.held, this.context);
      if (request.resources.length > 0) await lock.lockResources(request.resources);
      const entities = statesOf(request, await lock.lockRows(request, wait));
      if (request.admit) await request.admit(lock.transaction);
      if (!isLive(request.session, this.context.clock)) throw sessionExpired();
      request.signal?.throwIfAborted();
      lock.versions = versionsOf(lock.paths, entities);
      lock.start(++this.grants);
      this.table.index.add(lock);
      return { kind: 'granted', lock: this.table.describe(lock), entities, created: true };
    } catch (error) {
      await lock?.unlock();
      throw error;
    } finally {
      this.granting -= connectionsFor(request);
    }
  }

  /** Hands the holder its entities again. It decides nothing if the lock has ended or shrunk meanwhile. */
  private grantAgain(request: PendingLock, lockId: string): Promise<Outcome> {
    return this.table.serially(lockId, async (lock): Promise<Outcome> => {
      if (lock?.paths.length !== request.paths.length) return { kind: 'undecided' };
      lock.transaction.savepoint();
      try {
        const entities = statesOf(request, await lock.lockRows(request));
        if (request.read) lock.versions = versionsOf(lock.paths, entities);
        return { kind: 'granted', lock: this.table.describe(lock), entities, created: false };
      } catch (error) {
        if (await this.table.recover(lock)) throw error;
        return { kind: 'undecided' };
      }
    });
  }
}
