import type { EntityState } from '../../api/types.js';
import { failedWith } from '../../database/database-error.js';
import { lockLost, notHolder } from '../grant/claim.js';
import type { EventHub } from '../event-hub.js';
import { withRetries } from '../save/retry.js';
import type { Save, Written } from '../save/save.js';
import type { Session } from '../session.js';
import type { HeldLock } from './held-lock.js';
import type { LockTable } from './lock-table.js';

/** Saves in the transaction that holds the lock. */
export class TransactionSaver {
  constructor(
    private readonly table: LockTable,
    private readonly events: EventHub,
  ) {}

  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]> {
    const { table } = this;
    return table.serially(lockId, async (lock) => {
      if (!lock) throw lockLost(table.whyEnded(lockId));
      if (lock.session !== session) throw notHolder();
      const written = await withRetries(lock.transaction.replyTimeoutMs, () => this.tryOnce(lock, save, keepLock));
      this.events.about(table.describe(lock), { type: 'saved', paths: save.paths });
      if (keepLock && written.paths.length > 0) await this.keep(lock, written);
      else await table.finish(lock, { reason: 'saved' });
      return written.entities;
    });
  }

  private async tryOnce(lock: HeldLock, save: Save, keepLock: boolean): Promise<Written> {
    try {
      return await lock.commit(save, keepLock, this.table.lockingFor(lock));
    } catch (error) {
      if (failedWith(error, 'outcome-unknown')) await this.table.finish(lock, { reason: 'unknown' });
      else if (!(await this.table.recover(lock))) throw lockLost(this.table.whyEnded(lock.id));
      throw error;
    }
  }

  private async keep(lock: HeldLock, { paths, versions }: Written): Promise<void> {
    this.table.narrow(lock, paths);
    const loss = await lock.renew(paths, versions);
    if (loss) await this.table.finish(lock, loss);
  }
}
