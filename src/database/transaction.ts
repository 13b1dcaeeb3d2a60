import type { Context } from '../model/viewer.js';
import { DatabaseError } from './database-error.js';
import type { Connection } from './connection.js';
import type { SilenceWatch } from './silence-watch.js';
import type { Result, Statement } from './statement.js';

/** `write` is READ COMMITTED. `read` sees one moment where the database has snapshots. */
export type TransactionKind = 'read' | 'write';

/** The statements with which an engine begins, marks and ends a transaction. */
export interface TransactionControl {
  begin(kind: TransactionKind): Statement[];
  commit: Statement;
  rollback: Statement;
  savepoint: Statement;
  /** Leaves the savepoint in place. Fails if the transaction is gone. */
  rollbackToSavepoint: Statement;
  probe: Statement;
  /**
   * Restarts the server's own deadline for the transaction, where it has one. That deadline is three reply time-outs
   * from the beginning or the last restart, so this is due with the first round trip after one time-out.
   */
  restartDeadline: Statement[];
  /** Gives the transaction the model's `context`. Each setting replaces what an earlier transaction may have left. */
  setContext(context: Context): Statement;
}

interface Queued {
  statement: Statement;
  resolve?: (result: Result) => void;
  reject?: (error: DatabaseError) => void;
}

const PROBE_TIMEOUT_MS = 10_000;

const ignore = (): void => undefined;

/**
 * A transaction on one connection. Statements run in the order they are given, and all that are given before the
 * caller next waits for the database travel in one round trip. After a failure every statement fails with the same
 * error, until {@link undo}.
 *
 * From the call of {@link commit} or {@link rollback} on, and during {@link undo}, giving a statement throws: it would
 * run outside the transaction, without its snapshot and its locks.
 */
export class Transaction {
  /** Grows each time {@link undo} has to begin afresh, which gives up every lock. */
  restarts = 0;
  /** A new one begins with each {@link undo}, so a row that was locked in the present era is still locked. */
  era = Symbol();
  /** The statements that go ahead of a hook's first query. They are not sent if no hook queries. */
  beforeHookQueries: Statement[] = [];
  private queue: Queued[] = [];
  private sending: Promise<void> | undefined;
  private failure: DatabaseError | undefined;
  private takesStatements = true;
  private awaitsSteps = false;
  private released = false;
  private reusable = true;
  private hasSavepoint = false;
  private afterUndo: Statement[] = [];
  private context: Context | undefined;
  /** When the server's deadline was last started. It is undefined until the transaction's beginning is sent. */
  private deadlineSetAt: number | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly control: TransactionControl,
    private readonly kind: TransactionKind,
    readonly replyTimeoutMs: number,
    private readonly silence: SilenceWatch,
  ) {
    this.begin();
  }

  /** The connection is known to be dead, and the transaction with it. */
  get lost(): boolean {
    return !this.released && this.connection.closed;
  }

  get serverSession(): string | undefined {
    return this.connection.serverSession;
  }

  get awaitsReply(): boolean {
    return this.sending !== undefined;
  }

  execute(statement: Statement): Promise<Result> {
    this.requireOpen();
    return this.enqueue(statement);
  }

  /** Queues statements to travel with the next {@link execute}, which also reports their failure. */
  defer(...statements: Statement[]): void {
    this.requireOpen();
    for (const statement of statements) this.queue.push({ statement });
  }

  /**
   * Sends the statements of several steps in one round trip, in the order of the steps. Each step must give all its
   * statements before it first waits. One that comes later would run behind the other steps', so it throws instead.
   */
  async inOrder<Results extends unknown[]>(
    ...steps: { [At in keyof Results]: () => Results[At] | Promise<Results[At]> }
  ): Promise<Results> {
    const started = steps.map(async (step) => await step());
    this.awaitsSteps = true;
    try {
      return (await Promise.all(started)) as Results;
    } finally {
      this.awaitsSteps = false;
    }
  }

  /** Has the statements from here on run under this context, also after an {@link undo}. */
  useContext(context: Context): void {
    if (context.length === 0 || context === this.context) return;
    this.context = context;
    this.defer(...this.contextStatements());
  }

  /** Marks the state that {@link undo} returns to. A second call keeps the first mark. */
  savepoint(): void {
    if (!this.hasSavepoint) this.defer(this.control.savepoint);
    this.hasSavepoint = true;
  }

  /** Adds statements that run after a rollback to the savepoint, for what that rollback leaves behind. */
  onUndo(statements: Statement[]): void {
    this.afterUndo.push(...statements);
  }

  /**
   * Takes back everything since the savepoint, and with it the locks taken since. Where there is none, or the server
   * has ended the transaction, it begins afresh.
   */
  async undo(): Promise<void> {
    this.era = Symbol();
    this.takesStatements = false;
    await this.settle();
    if (this.hasSavepoint) {
      const statements = [this.control.rollbackToSavepoint, ...this.afterUndo.splice(0), ...this.contextStatements()];
      try {
        await Promise.all(statements.map((statement) => this.enqueue(statement)));
        this.takesStatements = true;
        return;
      } catch {
        await this.settle();
      }
    }
    this.hasSavepoint = false;
    this.afterUndo = [];
    this.restarts++;
    await this.enqueue(this.control.rollback);
    this.begin();
  }

  /** Takes back everything, gives up every lock, and begins afresh on the same connection. */
  restart(): Promise<void> {
    this.hasSavepoint = false;
    return this.undo();
  }

  /** Keeps the connection alive, and closes it if it does not answer. */
  async probe(): Promise<void> {
    await this.enqueue(this.control.probe).catch(() => this.abandon());
  }

  /** Closes the connection, which makes the server roll back. */
  abandon(): void {
    if (!this.released) this.connection.destroy();
  }

  /** Has the connection closed when the transaction ends, so that nobody inherits what was left on it. */
  closeAtEnd(): void {
    this.reusable = false;
  }

  /** Commits and gives the connection back. After a failure, call {@link rollback} or {@link undo}. */
  async commit(): Promise<void> {
    const committed = this.execute(this.control.commit);
    this.takesStatements = false;
    await committed;
    this.release();
  }

  /** Ends the transaction if it has not ended. Never fails: a connection that cannot roll back is closed. */
  async rollback(): Promise<void> {
    if (this.released) return;
    this.takesStatements = false;
    await this.settle();
    await this.enqueue(this.control.rollback).catch(() => this.abandon());
    this.release();
  }

  private requireOpen(): void {
    if (!this.takesStatements) throw new Error('A statement was given to a transaction after its commit or rollback.');
    if (this.awaitsSteps) throw new Error('A step gave a statement after it had waited, so it would run out of order.');
  }

  private enqueue(statement: Statement): Promise<Result> {
    const result = new Promise<Result>((resolve, reject) => this.queue.push({ statement, resolve, reject }));
    // One failure rejects the whole round trip. The caller sees only the first, and the rest must not end the process.
    result.catch(ignore);
    this.sending ??= this.drain();
    return result;
  }

  private begin(): void {
    this.takesStatements = true;
    this.deadlineSetAt = undefined;
    this.defer(...this.control.begin(this.kind), ...this.contextStatements());
  }

  private contextStatements(): Statement[] {
    return this.context ? [this.control.setContext(this.context)] : [];
  }

  private release(): void {
    if (this.released) return;
    if (!this.reusable) this.abandon();
    this.released = true;
    this.connection.release();
  }

  private async settle(): Promise<void> {
    while (this.sending) await this.sending;
    // What was deferred behind a failure would fail too, and keep the rollback from running.
    if (this.failure) this.queue = [];
    this.failure = undefined;
  }

  private async drain(): Promise<void> {
    do {
      // A tick runs once no promise can make progress, so by then the caller has queued all it can.
      await new Promise<void>((resolve) => process.nextTick(resolve));
      const batch = this.queue;
      this.queue = [];
      await this.send(this.keepingDeadline(batch));
    } while (this.queue.some((queued) => queued.resolve));
    this.sending = undefined;
  }

  private keepingDeadline(batch: Queued[]): Queued[] {
    const { control } = this;
    const first = batch[0]?.statement;
    const now = performance.now();
    this.deadlineSetAt ??= now;
    // A failed transaction would refuse any statement ahead of its rollback.
    const undoing = first === control.rollback || first === control.rollbackToSavepoint;
    if (undoing || now - this.deadlineSetAt < this.replyTimeoutMs) return batch;
    this.deadlineSetAt = now;
    return [...control.restartDeadline.map((statement) => ({ statement })), ...batch];
  }

  private async send(batch: Queued[]): Promise<void> {
    if (this.released) this.failure ??= new DatabaseError('other', 'The transaction has ended.');
    else if (this.connection.closed) this.failure ??= new DatabaseError('unavailable', 'The connection is closed.');
    let done = 0;
    if (!this.failure) {
      const probing = batch.at(-1)?.statement === this.control.probe;
      const timer = setTimeout(
        () => this.abandon(),
        Math.min(this.replyTimeoutMs, probing ? PROBE_TIMEOUT_MS : Infinity),
      );
      const { results, error } = await this.connection.send(batch.map((queued) => queued.statement));
      clearTimeout(timer);
      if (error?.kind !== 'unavailable') this.silence.answered();
      for (const result of results) batch[done++]?.resolve?.(result);
      const committing = this.kind === 'write' && batch.at(-1)?.statement === this.control.commit;
      this.failure =
        error?.kind === 'unavailable' && committing ? new DatabaseError('outcome-unknown', error.message) : error;
    }
    const failure = this.failure;
    if (failure) for (const queued of batch.slice(done)) queued.reject?.(failure);
  }
}
