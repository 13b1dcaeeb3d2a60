import { clauseOf } from '../../api/setup-error.js';
import type { LockMode } from '../../api/types.js';
import { failedWith } from '../../database/database-error.js';
import type { Database } from '../../database/database.js';
import type { Label } from '../../dialects/server-sessions.js';
import type { Transaction } from '../../database/transaction.js';
import type { Locking } from '../../entity/author.js';
import type { Row } from '../../entity/row.js';
import type { Work } from '../../entity/work.js';
import { outermost, type Path } from '../../model/path.js';
import type { Viewer } from '../../model/viewer.js';
import type { LockRecord } from '../grant/claim.js';
import { lockEntities } from '../grant/lock-entities.js';
import { lockResources } from '../grant/lock-resources.js';
import { labelled } from '../../inspection/labelled.js';
import type { Save, Written } from '../save/save.js';
import { snapshotOf } from '../save/snapshot.js';
import { isLive, type Session } from '../session.js';
import type { Ending, PendingLock, StrategyContext } from '../strategy.js';

/** A lock as an open transaction. Its methods must not overlap. */
export class HeldLock implements LockRecord {
  readonly id: string;
  readonly mode: LockMode;
  readonly session: Session;
  paths: string[];
  versions: string[] = [];
  acquiredAt = 0;
  /** It grows with each grant, and orders the list of locks. */
  cursor = 0;
  probedAt = 0;
  /** The entity as it was last handed out, until a save uses it up or its rows may have been let go. */
  private snapshot: Row | undefined;
  private targets: Path[];
  /** The viewer of the grant, who sees all the lock's rows. A save may come from a viewer who sees fewer. */
  private readonly viewer: Viewer;
  /**
   * Resources are held by a transaction of their own. A save's commit would let go of them for a moment, and unlike rows
   * they have no version that would show whether somebody took them meanwhile.
   */
  private resourceTransaction: Transaction | undefined;
  /** The end of the maximum hold, by the clock. */
  private deadline = Infinity;
  /** The transaction's count of restarts when it locked the rows. Undefined if it has not. */
  private lockedAtRestart: number | undefined;
  /** A save has sent writes that are neither committed nor taken back. */
  private wrote = false;

  constructor(
    request: PendingLock,
    public transaction: Transaction,
    private readonly database: Database,
    private readonly context: StrategyContext,
  ) {
    ({ id: this.id, mode: this.mode, session: this.session, paths: this.paths, targets: this.targets } = request);
    this.viewer = request.viewer;
  }

  get sessionId(): string {
    return this.session.id;
  }

  get user(): string {
    return this.session.user;
  }

  get expiresAt(): number {
    return Math.min(this.session.expiresAt, this.acquiredAt + this.context.limits.maxHold * 1000);
  }

  /** Why the lock is over, if it is, though nobody may have ended it yet. */
  get lapse(): Ending | undefined {
    if (!isLive(this.session, this.context.clock) || this.deadline <= this.context.clock.now())
      return { reason: 'expired' };
    return this.transaction.lost || this.resourceTransaction?.lost ? { reason: 'connection-lost' } : undefined;
  }

  get live(): boolean {
    return this.lapse === undefined;
  }

  get connections(): number {
    return this.resourceTransaction && this.resourceTransaction !== this.transaction ? 2 : 1;
  }

  async lockResources(resources: string[]): Promise<void> {
    const transaction = this.targets.length > 0 ? await this.database.begin('write') : this.transaction;
    this.resourceTransaction = transaction;
    const { control } = this.database.dialect;
    await labelled(transaction, this.label, () => lockResources(control, transaction, resources, this.mode));
  }

  /** Marks the grant, from which the maximum hold counts. */
  start(cursor: number): void {
    this.cursor = cursor;
    this.acquiredAt = Date.now();
    this.probedAt = this.context.clock.now();
    this.deadline = this.context.clock.now() + this.context.limits.maxHold * 1000;
  }

  /** Locks and reads every entity, in the request's order. */
  async lockRows(request: PendingLock, wait = false): Promise<Row[]> {
    this.announce();
    const rows = await labelled(this.transaction, this.label, () =>
      lockEntities(this.context.store, this.transaction, request, wait),
    );
    this.lockedAtRestart = this.transaction.restarts;
    this.snapshot = request.read && this.database.dialect.writesAhead ? snapshotOf(rows) : undefined;
    return rows;
  }

  /** Writes a save and commits it. After a failure, call {@link recover}. */
  async commit(save: Save, keepLock: boolean, given: Locking): Promise<Written> {
    const { transaction } = this;
    const locking: Locking = {
      beforeWrites: () => (this.wrote = true),
      // Rows that are locked for a cascade hold up readers just as written rows do, so they count as written.
      lockOthers: (find) =>
        given.lockOthers((lock) => {
          this.wrote ||= lock;
          return find(lock);
        }),
    };
    if (save.stampsBegin) {
      // The database would stamp the rows with the time of the grant, so the save gets a new transaction. If somebody
      // writes in the gap between the two, the version check notices.
      await transaction.restart();
      await this.lockAgain(true);
    }
    const { snapshot } = this;
    this.snapshot = undefined;
    transaction.savepoint();
    transaction.defer(...this.database.dialect.sessions.unlabel);
    const written = await save.write(transaction, { lock: this, keepLock, locking, snapshot });
    await transaction.commit();
    this.wrote = false;
    return written;
  }

  /**
   * Takes back a refused request.
   * @returns How the lock must end, if it cannot be kept.
   */
  async recover(): Promise<Ending | undefined> {
    await this.undo();
    return this.regain();
  }

  /**
   * Goes on after a commit, with the entities that remain.
   * @returns How the lock must end, if it cannot be kept.
   */
  async renew(paths: string[], versions: string[]): Promise<Ending | undefined> {
    this.targets = this.targets.filter((path) => paths.includes(path.text));
    this.versions = versions;
    this.lockedAtRestart = undefined;
    try {
      this.transaction = await this.database.begin('write');
    } catch {
      return { reason: 'connection-lost' };
    }
    return this.regain();
  }

  /** One transaction holds all the entities, so unlocking any unlocks all. */
  async unlock(): Promise<void> {
    await this.transaction.rollback();
    await this.resourceTransaction?.rollback();
  }

  /** Keeps its connections alive, and closes one that does not answer. */
  async probe(): Promise<void> {
    this.probedAt = this.context.clock.now();
    await Promise.all([this.transaction.probe(), this.connections > 1 && this.resourceTransaction?.probe()]);
  }

  private get work(): Work {
    return this.context.store.work(this.transaction, this.viewer);
  }

  private get label(): Label {
    return this.database.dialect.sessions.label(this.id);
  }

  private get holdsRows(): boolean {
    return this.lockedAtRestart === this.transaction.restarts;
  }

  /**
   * A row that was written stays locked exclusively after a rollback to the savepoint. Where readers would wait for it
   * until the lock ends, the whole transaction is given up. A failure shows as a lost transaction.
   */
  private async undo(): Promise<void> {
    const { transaction } = this;
    const { snapshots, rows } = this.database.dialect;
    const blocksReaders = this.wrote && (!snapshots || rows.readsWait?.());
    this.wrote = false;
    await (blocksReaders ? transaction.restart() : transaction.undo()).catch(() => transaction.abandon());
  }

  /**
   * Locks the rows again. If the transaction still holds them, this only adds rows that are new, and a failure does no
   * harm. If it has let go of them, it waits up to the lock time-out and must get them all, since the holder relies on
   * the whole entity being protected.
   */
  private async regain(): Promise<Ending | undefined> {
    if (this.transaction.lost) return { reason: 'connection-lost' };
    try {
      await this.lockAgain(!this.holdsRows);
      return undefined;
    } catch (error) {
      await this.undo();
      if (this.transaction.lost) return { reason: 'connection-lost' };
      if (this.holdsRows) {
        this.transaction.defer(...this.label.after);
        return undefined;
      }
      const cause = failedWith(error, 'busy', 'deadlock') ? 'another application holds some of them' : clauseOf(error);
      return { reason: 'broken', note: `its rows could not be locked again: ${cause}` };
    }
  }

  private async lockAgain(wait: boolean): Promise<void> {
    this.snapshot = undefined;
    this.announce();
    const lock = (path: Path): Promise<unknown> =>
      this.context.store.tree.lock(this.work, this.context.store.upToDate(path), this.mode, wait);
    await labelled(this.transaction, this.label, () => Promise.all(outermost(this.targets).map(lock)));
    this.lockedAtRestart = this.transaction.restarts;
  }

  private announce(): void {
    if (this.targets.length === 0) return;
    this.transaction.defer(...this.database.dialect.control.announce(outermost(this.targets), this.mode));
  }
}
