import { type Connection as TdsConnection, Request, TYPES } from 'tedious';
import type { Cell } from '../../model/values/codec.js';
import { DatabaseError } from '../../database/database-error.js';
import type { Reply } from '../../database/connection.js';
import { ReplyMeter } from '../../database/reply-meter.js';
import type { Result, Statement } from '../../database/statement.js';
import type { DatedConnection } from '../../database/routed-pool.js';
import type { Origin } from '../../database/routes.js';
import { type Batch, END_MARK, ERROR_MARK, toBatches } from './batch.js';
import { classify } from './errors.js';
import { SESSION_MARK } from './session-statements.js';

const LONGEST_SHORT_TEXT = 4000;

/** Statements cast most values to text. Only the types that the driver reads exactly, such as integers, arrive raw. */
function toCell(value: unknown): Cell {
  if (value === null || typeof value === 'string') return value;
  if (Buffer.isBuffer(value)) return value.toString('hex').toUpperCase();
  return Object.is(value, -0) ? '-0' : String(Number(value));
}

export class MssqlConnection implements DatedConnection {
  closed = false;
  serverSession: string | undefined;
  private abandon: (() => void) | undefined;
  private readonly onEnd = (): void => this.destroy();

  constructor(
    private readonly tds: TdsConnection,
    readonly origin: Origin,
    private readonly giveBack: () => void,
    private readonly foundReadOnly: () => void,
  ) {
    tds.on('end', this.onEnd);
  }

  async send(statements: Statement[]): Promise<Reply> {
    const results: Result[] = [];
    for (const batch of toBatches(statements)) {
      const error = await this.run(batch, results).catch(classify);
      if (error?.kind === 'unavailable' || error?.kind === 'too-large') this.destroy();
      if (error?.kind === 'read-only') this.foundReadOnly();
      if (error) return { results, error };
    }
    return { results };
  }

  destroy(): void {
    if (this.closed) return;
    this.closed = true;
    this.tds.close();
    this.abandon?.();
  }

  release(): void {
    this.tds.off('end', this.onEnd);
    this.giveBack();
  }

  private run({ statements, text, parameters }: Batch, results: Result[]): Promise<DatabaseError | undefined> {
    return new Promise((settle) => {
      const { socket } = this.tds;
      const resolve = (error: DatabaseError | undefined): void => {
        socket?.off('data', meter.count);
        meter.end();
        settle(error);
      };
      const meter = new ReplyMeter({ pause: () => request.pause(), resume: () => request.resume(), refuse: resolve });
      socket?.on('data', meter.count);
      const completed: Result[] = [];
      let rows: Cell[][] = [];
      let firstColumn: string | undefined;
      let caught: object | undefined;
      this.abandon = () => resolve(new DatabaseError('unavailable', 'The connection is closed.'));
      const request = new Request(text, (raised) => {
        // The caught error is the cause. One that follows it only says that the server then ended the transaction.
        const error = caught ?? raised;
        if (!parameters) completed.push({ rows, count: 0 });
        // Whatever the server went on to do, an error belongs to one of this batch's statements.
        results.push(...(error ? completed.slice(0, statements.length - 1) : completed));
        if (error) resolve(classify(error));
        else if (completed.length === statements.length) resolve(undefined);
        else resolve(new DatabaseError('other', 'The server ended a batch early.'));
      });
      request.on('columnMetadata', (columns) => {
        firstColumn = Array.isArray(columns) ? columns[0]?.colName : undefined;
        if (firstColumn !== END_MARK && statements[completed.length]?.writes) rows = [];
      });
      request.on('row', (columns: { value: unknown }[]) => {
        const cells = columns.map((column) => toCell(column.value));
        if (firstColumn === END_MARK) {
          completed.push({ rows, count: Number(cells[0]) });
          rows = [];
        } else if (firstColumn === ERROR_MARK) {
          const [number, severity, message, procName] = cells;
          caught = Object.assign(new Error(String(message)), {
            number: Number(number),
            class: Number(severity),
            procName,
          });
        } else if (firstColumn === SESSION_MARK) this.serverSession = String(cells[0]);
        else rows.push(cells);
      });
      for (const [name, value] of parameters ?? []) {
        // The server keeps a plan for each declared length of a parameter, so only two lengths are used.
        const length = (value?.length ?? 0) > LONGEST_SHORT_TEXT ? Infinity : LONGEST_SHORT_TEXT;
        request.addParameter(name, TYPES.NVarChar, value, { length });
      }
      if (parameters) this.tds.execSql(request);
      else this.tds.execSqlBatch(request);
    });
  }
}
