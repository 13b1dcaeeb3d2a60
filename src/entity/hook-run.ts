import { setImmediate as nextTurn } from 'node:timers/promises';
import { EntityLockError } from '../api/error.js';
import { DatabaseError, failedWith } from '../database/database-error.js';
import type { Statement } from '../database/statement.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Transaction } from '../database/transaction.js';
import type { Cell } from '../model/values/codec.js';

/** A hook that keeps querying may run for this many time-outs. */
const MAX_TIME_OUTS = 4;
const WATCH_MS = 1000;

const ignore = (): void => undefined;

function toParameter(value: unknown, index: number): Cell {
  if (value === null) return null;
  const hasText = value !== undefined && typeof value !== 'function' && typeof value !== 'symbol';
  // eslint-disable-next-line @typescript-eslint/no-base-to-string
  const text = hasText ? String(value) : undefined;
  if (text !== undefined && (typeof value === 'string' || !text.includes('[object '))) return text;
  throw new TypeError(`Value ${index + 1} of a query of beforeSave has no text. Give a string, a number or null.`);
}

/** One call of a hook. The hook may use the save's transaction until it has returned or is out of time. */
export class HookRun {
  private state: 'running' | 'returned' | 'over' = 'running';
  private readonly pending = new Set<Promise<unknown>>();
  /** The first failure of a query. It fails the save, whether or not the hook awaits or catches it. */
  private failure: Error | undefined;
  private queried = false;
  private readonly startedAt = performance.now();
  private pausedAt = this.startedAt;
  private probedAt = this.startedAt;

  constructor(
    private readonly typeName: string,
    private readonly transaction: Transaction,
    private readonly dialect: Dialect,
  ) {}

  /** Resolves once the hook has returned and all its queries are answered. */
  async complete<Value>(hook: () => Value | Promise<Value>): Promise<Value> {
    let timer: NodeJS.Timeout | undefined;
    try {
      return await new Promise<Value>((resolve, reject) => {
        const everyMs = Math.min(WATCH_MS, this.transaction.replyTimeoutMs / 8);
        timer = setInterval(() => void this.watch().catch(reject), everyMs);
        this.call(hook).then(resolve, reject);
      });
    } finally {
      this.state = 'over';
      clearInterval(timer);
    }
  }

  readonly query = (parts: TemplateStringsArray, ...values: unknown[]): Promise<Cell[][]> => {
    const rows = this.send(parts, values);
    const settle = (): void => {
      this.pending.delete(rows);
      this.pausedAt = performance.now();
    };
    this.pending.add(rows);
    // This also keeps a query that nobody awaits from ending the process.
    rows.then(settle, (error: Error) => {
      this.failure ??= error;
      settle();
    });
    return rows;
  };

  /** Throws while the hook runs. A later call comes from a callback where nobody would catch a throw, so it is only noted. */
  refuse(refusal: Error): void {
    if (this.state === 'running') throw refusal;
    this.failure ??= refusal;
  }

  private async call<Value>(hook: () => Value | Promise<Value>): Promise<Value> {
    const value = await hook();
    if (this.state === 'running') this.state = 'returned';
    while (this.pending.size > 0) {
      await Promise.all([...this.pending].map((rows) => rows.catch(ignore)));
      // What waited for an answer may now refuse, or send the next query.
      await nextTurn();
    }
    if (this.state === 'over') return value;
    this.state = 'over';
    if (this.failure) throw this.failure;
    if (this.queried) this.transaction.defer(...this.dialect.control.hooks.after);
    return value;
  }

  private async send(parts: TemplateStringsArray, values: unknown[]): Promise<Cell[][]> {
    const { transaction } = this;
    const { hooks } = this.dialect.control;
    if (this.state === 'over') throw new Error(`beforeSave of ${this.typeName} sent a query after its save was over.`);
    const statement = this.toStatement(parts, values);
    const verdict = hooks.judge(statement.text);
    if (verdict.kind === 'refused') {
      throw new Error(`A query of beforeSave of ${this.typeName} was not sent: ${verdict.because}.`);
    }
    if (verdict.kind === 'lasting') transaction.closeAtEnd();
    if (!this.queried) transaction.defer(...transaction.beforeHookQueries, ...hooks.before);
    this.queried = true;
    try {
      const result = transaction.execute(statement);
      await Promise.all(hooks.afterEach.map((check) => transaction.execute(check)));
      return (await result).rows;
    } catch (error) {
      // The statement was not built from the catalogue, so reading that again would not help.
      const isHooks = failedWith(error, 'schema-changed') && !hooks.isStalePlan(error);
      throw isHooks ? new DatabaseError('other', error.message, error) : error;
    }
  }

  private toStatement(parts: readonly string[], values: unknown[]): Statement {
    const isText = (part: unknown): boolean => typeof part === 'string' && !part.includes('\0');
    const isList: boolean = Array.isArray(parts);
    if (!isList || parts.length !== values.length + 1 || !parts.every(isText)) {
      throw new TypeError('The query of beforeSave takes a template of SQL, as in query`SELECT ${value}`.');
    }
    const text = parts.reduce((all, part, index) => all + this.dialect.parameter(index) + part);
    return { text, values: values.map(toParameter) };
  }

  /** Fails when the hook is out of time, or its transaction has failed. */
  private async watch(): Promise<void> {
    const { transaction } = this;
    const limit = transaction.replyTimeoutMs;
    const now = performance.now();
    if (now - this.startedAt >= MAX_TIME_OUTS * limit) throw this.timedOut(`ran for ${MAX_TIME_OUTS * limit} ms`);
    if (this.pending.size > 0) return;
    if (now - this.pausedAt >= limit) throw this.timedOut(`neither returned nor queried for ${limit} ms`);
    // The server would end an idle transaction at the same time-out, and a held lock with it. A probe prevents that.
    if (transaction.lost || now - Math.max(this.pausedAt, this.probedAt) >= limit / 4) {
      this.probedAt = now;
      await transaction.execute(this.dialect.control.probe).catch((error: unknown) => {
        throw this.failure ?? error;
      });
    }
  }

  private timedOut(what: string): EntityLockError {
    return new EntityLockError('internal', `beforeSave of ${this.typeName} ${what}. Nothing was saved.`);
  }
}
