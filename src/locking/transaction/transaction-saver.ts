import type { EntityState } from '../../api/types.js';
import { failedWith } from '../../database/database-error.js';
import { lockLost, notHolder } from '../grant/claim.js';
import type { EventHub } from '../event-hub.js';
import type { Save, Written } from '../save/save.js';
import type { Session } from '../session.js';
import type { HeldLock } from './held-lock.js';
import type { LockTable } from './lock-table.js';

const DEADLOCK_ATTEMPTS = 3;

/** Saves in the transaction that holds the lock. */
export class TransactionSaver {
  constructor(
    private readonly table: LockTable,
    private readonly events: EventHub,
  ) {}

  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]> {
    const { table } = this;
    return table.inTurn(lockId, async (lock) => {
      if (!lock) throw lockLost(table.whyEnded(lockId));
      if (lock.session !== session) throw notHolder();
      save.requireEntities(lock);
      const written = await this.commit(lock, save);
      this.events.about(table.describe(lock), { type: 'saved', paths: save.paths });
      if (keepLock && written.paths.length > 0) await this.keep(lock, written);
      else await table.finish(lock, { reason: 'saved' });
      return written.entities;
    });
  }

  private async commit(lock: HeldLock, save: Save): Promise<Written> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await lock.commit(save, this.table.lockingFor(lock));
      } catch (error) {
        if (failedWith(error, 'outcome-unknown')) await this.table.finish(lock, { reason: 'unknown' });
        else if (!(await this.table.recover(lock))) throw lockLost(this.table.whyEnded(lock.id));
        if (!failedWith(error, 'deadlock') || attempt === DEADLOCK_ATTEMPTS) throw error;
      }
    }
  }

  private async keep(lock: HeldLock, { paths, versions }: Written): Promise<void> {
    this.table.narrow(lock, paths);
    const loss = await lock.renew(paths, versions);
    if (loss) await this.table.finish(lock, loss);
  }
}
