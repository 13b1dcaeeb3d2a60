import { TimedGate } from '../../../support/timed-gate.js';
import type { EntityState } from '../../../api/types.js';
import { failedWith } from '../../../database/database-error.js';
import type { Result } from '../../../database/statement.js';
import type { LeaseSql } from '../../../dialects/lease-sql.js';
import type { Transaction } from '../../../database/transaction.js';
import type { Row } from '../../../entity/row.js';
import { type LockRecord, notHolder, toLock } from '../../grant/claim.js';
import { Recent } from '../../../support/recent.js';
import { LeaseAmended, withRetries } from '../../save/retry.js';
import { snapshotOf } from '../../save/snapshot.js';
import type { Save } from '../../save/save.js';
import type { Session } from '../../session.js';
import type { StrategyContext } from '../../strategy.js';
import type { LeaseTable } from '../lease-table.js';
import { rootDigests, toLeases, toLine } from '../stored-form.js';

const REMEMBERED_GRANTS = 256;

/** Saves under a lease. The lease is checked inside the saving transaction, while it holds the entity's rows. */
export class LeaseSaver {
  private readonly sql: LeaseSql;
  private readonly gate: TimedGate;
  /** The leases that this instance granted lately. They spare a save round trips, and the save still checks them. */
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
  serially<Value>(lockId: string, work: () => Promise<Value>): Promise<Value> {
    return this.gate.runEventually(lockId, work);
  }

  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]> {
    const { database } = this.context;
    const tryOnce = async (): Promise<EntityState[]> => {
      const transaction = await database.begin('write');
      try {
        return await this.commit(transaction, session, lockId, save, keepLock);
      } catch (error) {
        await transaction.rollback();
        if (failedWith(error, 'outcome-unknown', 'unavailable', 'capacity')) throw error;
        // If the lease is lost, that is what the caller must hear. The error may be only its effect, as when the next
        // holder is writing the rows.
        throw (await this.table.whyLost(session.id, lockId)) ?? error;
      }
    };
    return this.gate.run([lockId], () => withRetries(database.timeouts.reply, tryOnce));
  }

  private async commit(
    transaction: Transaction,
    session: Session,
    lockId: string,
    save: Save,
    keepLock: boolean,
  ): Promise<EntityState[]> {
    const { events, database } = this.context;
    const { control, sessions } = database.dialect;
    const read = async (): Promise<LockRecord> => {
      const [found] = toLeases(await transaction.execute(this.sql.locks.byId(lockId)));
      if (!found?.live) throw new LeaseAmended();
      return found;
    };
    // A remembered lease tells which rows to lock, since a lease's paths only ever shrink.
    const known = this.granted.get(lockId);
    let lease = known?.lease ?? (await read());
    if (lease.sessionId !== session.id) throw notHolder();
    const snapshot = keepLock ? undefined : known?.snapshot;
    if (known) known.snapshot = undefined;

    // This deletes the lease's row on condition that it is live and has the versions that the save has checked.
    const end = (): Promise<Result> =>
      transaction.execute(this.sql.locks.endBySave(lockId, rootDigests(lease.paths), JSON.stringify(lease.versions)));
    let ending: Promise<Result> | undefined;
    const locking = this.table.lockingFor(transaction, lease, () => {
      if (!keepLock) ending = end();
      transaction.defer(...control.writeAs(lockId, keepLock));
    });
    transaction.beforeHookQueries = control.writeAs(lockId, true);
    const label = sessions.label(lockId);
    transaction.defer(...label.before);
    const readLock = async (): Promise<LockRecord> => {
      const reading = read();
      transaction.defer(...label.after);
      return (lease = await reading);
    };
    // This travels ahead of the save's next statement, so no trigger or policy sees the label.
    const afterLocking = (): void => transaction.defer(...sessions.unlabel);
    const written = await save.write(transaction, { lock: lease, keepLock, locking, snapshot, readLock, afterLocking });

    const kept = keepLock && written.paths.length > 0;
    // From this statement on, the transaction holds the lease's row: nobody breaks or reaps it before the commit.
    const checked = await (kept
      ? this.table.amend(transaction, lease, written.paths, written.versions)
      : (ending ?? end()));
    if (checked.count !== 1) throw new LeaseAmended();
    // The statement's first cell says whether anybody waits for the lease.
    const waiting = checked.rows[0]?.[0] === '0' ? undefined : this.table.lineFor(transaction, lease);
    await transaction.commit();

    const lock = toLock(lease, waiting ? toLine(await waiting) : []);
    events.about(lock, { type: 'saved', paths: save.paths });
    if (!kept) {
      this.granted.delete(lockId);
      events.ended(lock, { reason: 'saved' });
    }
    return written.entities;
  }
}
