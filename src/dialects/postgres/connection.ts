import type { Reply } from '../../database/connection.js';
import { ReplyMeter } from '../../database/reply-meter.js';
import type { Statement } from '../../database/statement.js';
import type { DatedConnection } from '../../database/routed-pool.js';
import type { Origin } from '../../database/routes.js';
import type { PostgresClient } from './client.js';
import { Pipeline, PreparedStatements } from './pipeline.js';

/** What the connections to one database learn for each other. */
export interface Findings {
  /** Whether a transaction may reach another server connection than the last did. */
  readonly pooled: boolean;
  /** Grows when the tables are found to have changed. A prepared statement keeps the types that it was made with. */
  schemaChanges: number;
  foundReadOnly(): void;
}

export class PostgresConnection implements DatedConnection {
  readonly origin: Origin = { openedAt: performance.now() };
  closed = false;
  private readonly prepared = new PreparedStatements();
  private schemaChanges: number;

  constructor(
    private readonly client: PostgresClient,
    private readonly findings: Findings,
    readonly release: () => void,
  ) {
    this.schemaChanges = findings.schemaChanges;
    client.on('error', () => this.destroy());
  }

  get serverSession(): string | undefined {
    return this.findings.pooled ? undefined : this.client.announcedProcess?.toString();
  }

  send(statements: Statement[]): Promise<Reply> {
    const { findings } = this;
    if (this.schemaChanges !== findings.schemaChanges) this.prepared.forget();
    this.schemaChanges = findings.schemaChanges;
    return new Promise((resolve) => {
      const { stream } = this.client.connection;
      const meter = new ReplyMeter({
        pause: () => stream.pause(),
        resume: () => stream.resume(),
        refuse: (error) => done({ results: [], error }),
      });
      stream.on('data', meter.count);
      const done = (reply: Reply): void => {
        stream.off('data', meter.count);
        meter.end();
        const kind = reply.error?.kind;
        if (kind === 'unavailable' || kind === 'too-large') this.destroy();
        if (kind === 'read-only') findings.foundReadOnly();
        if (kind === 'schema-changed') findings.schemaChanges++;
        resolve(reply);
      };
      this.client.query(new Pipeline(statements, findings.pooled ? undefined : this.prepared, done));
    });
  }

  destroy(): void {
    this.closed = true;
    this.client.destroy();
  }
}
