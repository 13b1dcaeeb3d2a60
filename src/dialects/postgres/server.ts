import { DatabaseError } from '../../database/database-error.js';
import type { Timeouts } from '../../database/connection.js';
import { type Result, sql, type Statement } from '../../database/statement.js';
import { Routes } from '../../database/routes.js';
import type { PostgresClient } from './client.js';
import type { Findings, PostgresConnection } from './connection.js';
import type { PostgresRoute, PostgresTarget } from './connection-string.js';
import { applySettings } from './control-statements.js';

/** Why the server takes no writes, as a clause, or NULL. */
export const WHY_READ_ONLY = `CASE
  WHEN pg_is_in_recovery() THEN 'the server is a standby. Point the database URL at the primary'
  WHEN current_setting('default_transaction_read_only')::bool THEN 'default_transaction_read_only is on' END`;

/** It changes nothing that outlasts it, so it is safe behind a pooler. */
const GREETING = `SELECT pg_backend_pid(), ${WHY_READ_ONLY}, setting FROM pg_settings WHERE name = 'statement_timeout'`;

/** The database that a connection string leads to, and what its connections have found out about it. */
export class PostgresServer implements Findings {
  readonly routes: Routes<PostgresRoute>;
  pooled: boolean;
  schemaChanges = 0;
  /** The service's own, with the wait for a lock shortened to end before the server's `statement_timeout` would. */
  timeouts: Timeouts;

  /** @param changed Called when `pooled` or `timeouts` has changed. */
  constructor(
    readonly target: PostgresTarget,
    private readonly given: Timeouts,
    private readonly changed: () => void,
  ) {
    this.routes = new Routes(target.routes);
    this.pooled = target.pooled ?? false;
    this.timeouts = given;
  }

  foundReadOnly(): void {
    this.routes.foundReadOnly();
  }

  /** Sets what the connection string asks for. */
  parameters(lifetime: 'session' | 'transaction'): Statement[] {
    return Object.entries(this.target.parameters).flatMap(([name, value]) =>
      value === undefined ? [] : [sql(`SELECT set_config($1, $2, ${lifetime === 'transaction'})`, name, value)],
    );
  }

  /**
   * Connects, and gives the session its settings unless other clients may share it.
   * @throws DatabaseError
   */
  open(
    route: PostgresRoute,
    client: PostgresClient,
    connection: PostgresConnection,
    setUp: Statement[],
  ): Promise<void> {
    const withinMs = this.routes.attemptMs(route.config.connectionTimeoutMillis, this.given.reply);
    return client.open(withinMs, async () => {
      const greeting = await run(connection, [...this.parameters('transaction'), sql(GREETING)]);
      const [process, whyReadOnly, statementTimeout] = greeting.at(-1)?.rows[0] ?? [];
      if (whyReadOnly && this.routes.servers > 1) throw new DatabaseError('read-only', 'the server is read-only');
      this.routes.greeted(connection.origin, Boolean(whyReadOnly));
      this.learn(Number(process) !== client.announcedProcess, Number(statementTimeout));
      if (this.pooled) return;
      await run(connection, [applySettings(this.timeouts, 'session'), ...this.parameters('session'), ...setUp]);
    });
  }

  /** A pooler does not tell its mode, so it is taken to share connections between transactions. That suits any mode. */
  private learn(behindPooler: boolean, statementTimeout: number): void {
    const pooled = this.target.pooled ?? (this.pooled || behindPooler);
    const lock = Math.min(this.given.lock, Math.ceil(statementTimeout * 0.75) || Infinity);
    if (pooled === this.pooled && lock === this.timeouts.lock) return;
    this.pooled = pooled;
    this.timeouts = { ...this.given, lock };
    this.changed();
  }
}

/** The statements are not prepared: behind a pooler, their names would be left for other clients. */
async function run(connection: PostgresConnection, statements: Statement[]): Promise<Result[]> {
  const { results, error } = await connection.send(statements.map((statement) => ({ ...statement, replan: true })));
  if (error) throw error;
  return results;
}
