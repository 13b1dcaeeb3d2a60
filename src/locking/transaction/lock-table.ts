import { TimedGate } from '../../support/timed-gate.js';
import type { Lock, LostReason } from '../../api/types.js';
import type { Locking } from '../../entity/author.js';
import { type Claim, decide, type Decision, type LockRecord, requireUnheld, toLock } from '../grant/claim.js';
import type { EventHub } from '../event-hub.js';
import { Recent } from '../../support/recent.js';
import { RootIndex } from '../grant/root-index.js';
import type { Blocked, Ending } from '../strategy.js';
import type { WaitingRoom } from '../grant/waiting-room.js';
import type { HeldLock } from './held-lock.js';

const REMEMBERED_ENDINGS = 20_000;

/** The record of who holds what. It describes and ends locks, and orders all that happens to each. */
export class LockTable {
  readonly index = new RootIndex<HeldLock>();
  private readonly endings = new Recent<LostReason>(REMEMBERED_ENDINGS);
  private readonly gate: TimedGate;

  constructor(
    private readonly room: WaitingRoom,
    private readonly events: EventHub,
    maxWaitMs: number,
  ) {
    this.gate = new TimedGate(maxWaitMs);
  }

  describe(lock: LockRecord): Lock {
    return toLock(lock, this.room.near(lock.paths));
  }

  /** Oldest first. */
  describeLive(locks: HeldLock[]): Lock[] {
    return locks
      .filter((lock) => lock.live)
      .sort((a, b) => a.cursor - b.cursor)
      .map((lock) => this.describe(lock));
  }

  blocked(holders: LockRecord[], holdsOthers: boolean): Blocked {
    return { kind: 'blocked', holders: holders.map((lock) => this.describe(lock)), external: false, holdsOthers };
  }

  /** Call {@link endLapsed} on the locks near the claim first. */
  decide(claim: Claim): Decision {
    return decide(claim, this.index.near(claim.paths), this.room.near(claim.paths));
  }

  /**
   * A held lock would make the save wait for its rows, and a time-out names no holder. So the save first looks without
   * locking. A lock that is granted after that look holds its rows, so the save waits for it and fails.
   */
  lockingFor(writer: Claim): Locking {
    const check = (paths: string[]): void => requireUnheld(writer, paths, this.describeLive(this.index.near(paths)));
    return {
      beforeWrites: () => undefined,
      lockOthers: async (find) => {
        check(await find(false));
        check(await find(true));
      },
    };
  }

  whyEnded(lockId: string): LostReason {
    return this.endings.get(lockId) ?? 'unknown';
  }

  /** False if the lock had ended. */
  end(lockId: string, ending: Ending): Promise<boolean> {
    const lapse = this.index.get(lockId)?.lapse;
    return this.gate.runEventually(lockId, async () => {
      const lock = this.index.get(lockId);
      if (lock) await this.finish(lock, lapse ?? ending);
      return lock !== undefined && !lapse;
    });
  }

  /** Ends those that are overdue or have lost their connection. Until then, their transactions may still hold rows. */
  async endLapsed(locks: HeldLock[]): Promise<void> {
    await Promise.all(locks.filter((lock) => !lock.live).map((lock) => this.end(lock.id, { reason: 'expired' })));
  }

  /**
   * Runs `work` after all else that is under way for the lock. So a double click saves once, and the reaper never
   * interrupts a commit.
   * @param work Is given no lock if that has ended, is overdue or has lost its connection.
   * @param when `soon` fails with `capacity` if the earlier work takes too long.
   */
  serially<Value>(
    lockId: string,
    work: (lock: HeldLock | undefined) => Promise<Value>,
    when: 'soon' | 'eventually' = 'soon',
  ): Promise<Value> {
    const confirmed = async (): Promise<Value> => {
      const lock = this.index.get(lockId);
      return work(lock && (await this.confirm(lock)) ? lock : undefined);
    };
    return when === 'soon' ? this.gate.run([lockId], confirmed) : this.gate.runEventually(lockId, confirmed);
  }

  // Call the methods below only from work that is running for the lock, so that nothing else uses its transaction.

  /** Whether the lock stands. If it has lapsed, it is ended. */
  async confirm(lock: HeldLock): Promise<boolean> {
    const { lapse } = lock;
    if (lapse) await this.finish(lock, lapse);
    return !lapse;
  }

  /** Takes back a refused request and keeps the lock. False if it could not be kept, and is ended. */
  async recover(lock: HeldLock): Promise<boolean> {
    const loss = await lock.recover();
    if (loss) await this.finish(lock, loss);
    return !loss;
  }

  /** Drops the entities that a save has deleted. */
  narrow(lock: HeldLock, paths: string[]): void {
    const before = lock.paths;
    this.index.delete(lock);
    lock.paths = paths;
    this.index.add(lock);
    if (paths.length < before.length) this.room.wakeFirst(before);
  }

  async finish(lock: HeldLock, ending: Ending): Promise<void> {
    await lock.unlock();
    this.index.delete(lock);
    this.endings.set(lock.id, ending.reason);
    this.events.ended(this.describe(lock), ending);
  }
}
