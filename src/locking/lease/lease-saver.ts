import { EntityLockError } from '../../api/error.js';
import { TimedGate } from '../../support/timed-gate.js';
import type { EntityState } from '../../api/types.js';
import { failedWith } from '../../database/database-error.js';
import type { Result } from '../../database/statement.js';
import type { LeaseSql } from '../../dialects/lease-sql.js';
import type { Transaction } from '../../database/transaction.js';
import type { Locking } from '../../entity/author.js';
import type { Row } from '../../entity/row.js';
import type { Work } from '../../entity/work.js';
import { type LockRecord, toLock } from '../grant/claim.js';
import { Recent } from '../../support/recent.js';
import { snapshotOf } from '../save/snapshot.js';
import type { Save, Written } from '../save/save.js';
import type { Session } from '../session.js';
import type { StrategyContext } from '../strategy.js';
import type { LeaseTable } from './lease-table.js';
import { type Lease, rootDigests, toLeases, toLine } from './stored-form.js';

const REMEMBERED_GRANTS = 256;

/** One save in one transaction. */
interface Try {
  transaction: Transaction;
  lease: LockRecord;
  save: Save;
  keepLock: boolean;
}

/** Saves under a lease. The lease is checked inside the saving transaction, while it holds the entity's rows. */
export class LeaseSaver {
  private readonly sql: LeaseSql;
  private readonly gate: TimedGate;
  /** What this instance granted lately. It spares a save round trips, and is checked like anything else. */
  private readonly granted = new Recent<{ lease: LockRecord; snapshot: Row | undefined }>(REMEMBERED_GRANTS);

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
  ) {
    this.sql = context.database.dialect.lease;
    this.gate = new TimedGate(context.database.timeouts.reply);
  }

  remember(lease: LockRecord, rows: Row[]): void {
    this.granted.set(lease.id, {
      lease,
      snapshot: this.context.database.dialect.writesAhead ? snapshotOf(rows) : undefined,
    });
  }

  /** Runs `work` after the saves of this lock that this instance has under way. */
  inTurn<Value>(lockId: string, work: () => Promise<Value>): Promise<Value> {
    return this.gate.runEventually(lockId, work);
  }

  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]> {
    return this.gate.run([lockId], async () => {
      const deadline = performance.now() + this.context.database.timeouts.reply;
      do {
        const entities = await this.trySave(session, lockId, save, keepLock);
        if (entities) return entities;
      } while (performance.now() < deadline);
      const message = 'Other instances kept saving under this lock. This request saved nothing; try again.';
      throw new EntityLockError('capacity', message);
    });
  }

  /** Undefined if the lease stands, but another instance amended it first. Nothing was saved then. */
  private async trySave(
    session: Session,
    lockId: string,
    save: Save,
    keepLock: boolean,
  ): Promise<EntityState[] | undefined> {
    try {
      const entities =
        (await this.saveAhead(session, lockId, save, keepLock)) ??
        (await this.saveChecked(session, lockId, save, keepLock));
      if (entities) return entities;
    } catch (error) {
      // A lost lease is the better explanation of any refusal, such as rows that its next holder is writing.
      if (failedWith(error, 'outcome-unknown', 'unavailable', 'capacity')) throw error;
      throw (await this.table.whyLost(session.id, lockId)) ?? error;
    }
    const loss = await this.table.whyLost(session.id, lockId);
    if (loss) throw loss;
    return undefined;
  }

  /** The first save of a lease that this instance granted. Undefined if it must go the longer way. */
  private async saveAhead(
    session: Session,
    lockId: string,
    save: Save,
    keepLock: boolean,
  ): Promise<EntityState[] | undefined> {
    const known = this.granted.get(lockId);
    if (known?.lease.sessionId !== session.id) return undefined;
    const { lease, snapshot } = known;
    known.snapshot = undefined;
    if (!snapshot || keepLock || !save.fits(lease, snapshot)) return undefined;
    const transaction = await this.context.database.begin('write');
    try {
      return await this.commit({ transaction, lease, save, keepLock }, (work, locking) =>
        save.writeAhead(work, snapshot, lease, locking),
      );
    } catch (error) {
      if (failedWith(error, 'deadlock')) return undefined;
      throw error;
    } finally {
      await transaction.rollback();
    }
  }

  /** Undefined if the lease is not this session's to save under, or was amended meanwhile. */
  private saveChecked(
    session: Session,
    lockId: string,
    save: Save,
    keepLock: boolean,
  ): Promise<EntityState[] | undefined> {
    const { database, store } = this.context;
    return database.transact('write', async (transaction) => {
      const readLease = async (): Promise<Lease | undefined> =>
        toLeases(await transaction.execute(this.sql.locks.byId(lockId)))[0];
      // A lease's paths only ever shrink.
      const claim = this.granted.get(lockId)?.lease ?? (await readLease());
      if (claim?.sessionId !== session.id) return undefined;
      save.requireEntities(claim);
      // Read after the row locks, so that it shows what a save through another instance has just done.
      let reading: Promise<Lease | undefined> | undefined;
      const current = await save.lockRows(
        store.work(transaction, save.viewer),
        claim,
        () => void (reading = readLease()).catch(() => undefined),
      );
      const lease = await reading;
      if (!lease?.live) return undefined;
      return this.commit({ transaction, lease, save, keepLock }, (work, locking) =>
        save.write(work, current, lease, locking),
      );
    });
  }

  private async commit(
    { transaction, lease, save, keepLock }: Try,
    write: (work: Work, locking: Locking) => Promise<Written | undefined>,
  ): Promise<EntityState[] | undefined> {
    const { store, events, database } = this.context;
    const end = (): Promise<Result> =>
      transaction.execute(this.sql.locks.endBySave(lease.id, rootDigests(lease.paths), JSON.stringify(lease.versions)));
    let checking: Promise<Result> | undefined;
    const beforeWrites = (): void => {
      if (!keepLock) checking = end();
      transaction.defer(...database.dialect.control.writeAs(lease.id, keepLock));
    };
    transaction.beforeHookQueries = database.dialect.control.writeAs(lease.id, true);
    const written = await write(
      store.work(transaction, save.viewer),
      this.table.lockingFor(transaction, lease, beforeWrites),
    );
    if (!written) return undefined;
    const { entities, paths, versions } = written;
    const kept = keepLock && paths.length > 0;
    if (kept) checking = this.table.amend(transaction, lease, paths, versions);
    // From this statement on, the transaction holds the lease's row: nobody breaks or reaps it before the commit.
    const checked = await (checking ?? end());
    if (checked.count !== 1) return undefined;
    const waiting = checked.rows[0]?.[0] === '0' ? undefined : this.table.lineFor(transaction, lease);
    await transaction.commit();
    const lock = toLock(lease, waiting ? toLine(await waiting) : []);

    events.about(lock, { type: 'saved', paths: save.paths });
    if (!kept) {
      this.granted.delete(lease.id);
      events.ended(lock, { reason: 'saved' });
    }
    return entities;
  }
}
