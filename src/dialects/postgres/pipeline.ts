import type pg from 'pg';
import type { Cell } from '../../model/values/codec.js';
import { DatabaseError } from '../../database/database-error.js';
import type { Reply } from '../../database/connection.js';
import type { Result, Statement } from '../../database/statement.js';
import { classify } from './errors.js';

const MAX_PREPARED = 256;
/** The name of a statement that the server keeps only until the next one. */
const UNNAMED = '';

/** The statements that one connection has prepared, by text. */
export class PreparedStatements {
  private readonly names = new Map<string, string>();
  private forgotten: string[] = [];
  private count = 0;

  nameOf(text: string): string | undefined {
    return this.names.get(text);
  }

  /** A name for a new statement. Once the connection has prepared enough, it stays unnamed. */
  add(text: string): string {
    if (this.names.size >= MAX_PREPARED) return UNNAMED;
    const name = `s${++this.count}`;
    this.names.set(text, name);
    return name;
  }

  /** The statements are prepared anew when they are next sent. */
  forget(texts: string[] = [...this.names.keys()]): void {
    for (const text of texts) {
      const name = this.names.get(text);
      if (name !== undefined) this.forgotten.push(name);
      this.names.delete(text);
    }
  }

  /** The names that the server may still hold, once each. */
  takeForgotten(): string[] {
    return this.forgotten.splice(0);
  }
}

/**
 * Sends several statements with a single Sync, through pg's interface for custom queries. That makes them one
 * round trip, and the server skips the rest after a failure. No row description is asked for: all values are text.
 *
 * pg publishes `submit` alone, and calls a `handle…` method for each kind of reply. package.json therefore admits one
 * minor version of pg, and a test compares these methods with those that it calls.
 */
export class Pipeline implements pg.Submittable {
  private readonly results: Result[] = [];
  private rows: Cell[][] = [];
  private readonly parsed: { index: number; text: string }[] = [];
  /** A failure that the server does not report as one. */
  private refusal: DatabaseError | undefined;

  constructor(
    private readonly statements: Statement[],
    private readonly prepared: PreparedStatements | undefined,
    /** After an error of the kind `unavailable`, the connection must be closed. */
    private readonly done: (reply: Reply) => void,
  ) {}

  submit(connection: pg.Connection): void {
    const { stream } = connection;
    stream.cork();
    try {
      for (const name of this.prepared?.takeForgotten() ?? []) connection.close({ type: 'S', name }, true);
      this.statements.forEach(({ text, values, standalone, replan }, index) => {
        let name = this.prepared?.nameOf(text);
        if (name === undefined) {
          name = standalone || replan || !this.prepared ? UNNAMED : this.prepared.add(text);
          connection.parse({ name, text, types: [] }, true);
          if (name) this.parsed.push({ index, text });
        }
        connection.bind({ statement: name, values }, true);
        connection.execute({}, true);
      });
      connection.sync();
      stream.uncork();
    } catch (error) {
      // Nothing has left yet. pg may have called from one of its listeners, where nobody would catch this.
      this.finish(classify(error));
    }
  }

  handleDataRow({ fields }: { fields: Cell[] }): void {
    this.rows.push(fields);
  }

  handleCommandComplete({ text }: { text: string }): void {
    // COMMIT of a failed transaction raises no error: it answers ROLLBACK.
    if (text === 'ROLLBACK' && this.statements[this.results.length]?.text === 'COMMIT') {
      this.refusal = new DatabaseError('other', 'The transaction was rolled back.');
    }
    this.complete(Number(text.slice(text.lastIndexOf(' ') + 1)) || 0);
  }

  handleEmptyQuery(): void {
    this.complete(0);
  }

  /** Each line of `COPY … TO STDOUT` is a row of one cell. */
  handleCopyData({ chunk }: { chunk: Buffer }): void {
    this.rows.push([chunk.toString().replace(/\n$/, '')]);
  }

  handleCopyInResponse(connection: pg.Connection): void {
    this.refusal = new DatabaseError('other', 'COPY FROM STDIN is not supported.');
    // A later statement's messages fail the COPY. If there is none, the server has passed over the Sync and waits.
    if (this.results.length < this.statements.length - 1) return;
    (connection as pg.Connection & { sendCopyFail(reason: string): void }).sendCopyFail(this.refusal.message);
    connection.sync();
  }

  handleRowDescription(): void {
    this.finish(outOfStep());
  }

  handlePortalSuspended(): void {
    this.finish(outOfStep());
  }

  /**
   * Only a server that says it is ready again shows that the connection outlived the error. Severities are translated,
   * and a pooler or a trigger may send any code.
   */
  handleError(raised: unknown, connection: pg.Connection): void {
    const error = classify(raised, this.statements[this.results.length]);
    if (error.kind === 'unavailable') return this.finish(error);
    this.prepared?.forget(this.parsed.filter(({ index }) => index >= this.results.length).map(({ text }) => text));
    const ended = (): void => this.finish(new DatabaseError('unavailable', error.message, { code: error.code }));
    connection.once('end', ended).once('readyForQuery', () => {
      connection.off('end', ended);
      this.finish(this.refusal ?? error);
    });
  }

  handleReadyForQuery(): void {
    this.finish(this.refusal ?? (this.results.length === this.statements.length ? undefined : outOfStep()));
  }

  private complete(count: number): void {
    if (!this.refusal) this.results.push({ rows: this.rows, count });
    this.rows = [];
  }

  private finish(error: DatabaseError | undefined): void {
    this.done({ results: this.results.slice(0, this.statements.length), error });
  }
}

function outOfStep(): DatabaseError {
  return new DatabaseError('unavailable', "The server's reply does not match the request.");
}
