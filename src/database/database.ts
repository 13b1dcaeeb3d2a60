import { clauseOf, SetupError } from '../api/setup-error.js';
import { engineOf, unwrap } from './connection-text.js';
import { DatabaseError, failedWith } from './database-error.js';
import type { Pool, Timeouts } from './connection.js';
import type { Result, Statement } from './statement.js';
import type { Dialect } from '../dialects/dialect.js';
import { SilenceWatch } from './silence-watch.js';
import { Transaction, type TransactionKind } from './transaction.js';

const DEADLOCK_ATTEMPTS = 4;

/** Each driver is loaded only when its engine is used. */
async function chooseDialect(text: string, timeouts: Timeouts): Promise<Dialect> {
  return engineOf(text) === 'postgres'
    ? new (await import('../dialects/postgres/postgres-dialect.js')).PostgresDialect(text, timeouts)
    : new (await import('../dialects/mssql/mssql-dialect.js')).MssqlDialect(text, timeouts);
}

function cannotUse({ address }: Dialect, error: unknown): string {
  const remedy = error instanceof DatabaseError ? error.remedy : undefined;
  const answered = error instanceof DatabaseError && (error.code !== undefined || error.kind !== 'unavailable');
  const advice = answered ? '' : 'Check the database URL and that the server is running.';
  return `Cannot use the database at ${address}: ${clauseOf(error)}. ${remedy ?? advice}`.trimEnd();
}

/** A dialect with one pool of connections. */
export class Database {
  readonly pool: Pool;
  private readonly silence: SilenceWatch;

  private constructor(
    readonly dialect: Dialect,
    poolSize: number,
    readonly timeouts: Timeouts,
    leases: boolean,
  ) {
    this.pool = dialect.openPool(poolSize, leases);
    this.silence = new SilenceWatch(timeouts.reply / 2);
  }

  static async open(url: string, poolSize: number, timeouts: Timeouts, leases = false): Promise<Database> {
    const database = new Database(await chooseDialect(unwrap(url), timeouts), poolSize, timeouts, leases);
    try {
      await database.dialect.inspect(database.query);
      return database;
    } catch (error) {
      await database.close();
      if (error instanceof SetupError) throw error;
      throw new SetupError(cannotUse(database.dialect, error));
    }
  }

  /** The same database through a pool of its own. */
  withPool(size: number): Database {
    return new Database(this.dialect, size, this.timeouts, false);
  }

  async begin(kind: TransactionKind): Promise<Transaction> {
    const askedAt = performance.now();
    try {
      return new Transaction(await this.pool.acquire(), this.dialect.control, kind, this.timeouts.reply, this.silence);
    } catch (error) {
      if (!failedWith(error, 'capacity') || !this.silence.silentSince(askedAt)) throw error;
      throw new DatabaseError('unavailable', 'Every connection is waiting for an answer from the database.');
    }
  }

  /** Runs `work`, again if it loses a deadlock. What `work` does not commit is rolled back. */
  async transact<Value>(kind: TransactionKind, work: (transaction: Transaction) => Promise<Value>): Promise<Value> {
    for (let attempt = 1; ; attempt++) {
      const transaction = await this.begin(kind);
      try {
        return await work(transaction);
      } catch (error) {
        if (!failedWith(error, 'deadlock') || attempt === DEADLOCK_ATTEMPTS) throw error;
      } finally {
        await transaction.rollback();
      }
    }
  }

  /** Runs the statements as one transaction. */
  run(kind: TransactionKind, statements: Statement[]): Promise<Result[]> {
    return this.transact(kind, async (transaction) => {
      const results = Promise.all(statements.map((statement) => transaction.execute(statement)));
      return (await Promise.all([results, transaction.commit()]))[0];
    });
  }

  readonly query = (statement: Statement): Promise<Result> => this.runOne('read', statement);

  write(statement: Statement): Promise<Result> {
    return this.runOne('write', statement);
  }

  /**
   * Why the database cannot be used now, as a sentence without secrets. Undefined if it answers and takes writes.
   * Never rejects. Like any transaction, it waits for a connection and for the answer.
   */
  async whyUnusable(): Promise<string | undefined> {
    try {
      const cause = await this.dialect.whyReadOnly(this.query);
      return cause && `The database at ${this.dialect.address} is read-only: ${cause}.`;
    } catch (error) {
      return cannotUse(this.dialect, error);
    }
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private runOne(kind: TransactionKind, statement: Statement): Promise<Result> {
    return this.transact(kind, async (transaction) => {
      return (await Promise.all([transaction.execute(statement), transaction.commit()]))[0];
    });
  }
}
