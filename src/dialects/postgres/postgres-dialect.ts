import { SetupError } from '../../api/setup-error.js';
import type { Catalogue } from '../../model/catalogue.js';
import type { Pool, Timeouts } from '../../database/connection.js';
import { decodeRow } from '../../database/decode-rows.js';
import { type Query, sql, standalone, type Statement } from '../../database/statement.js';
import type { ControlStatements, Dialect } from '../dialect.js';
import { RoutedPool } from '../../database/routed-pool.js';
import type { ServerSessions } from '../server-sessions.js';
import { readCatalogue } from './catalogue.js';
import { catalogueStamp } from './catalogue-stamp.js';
import { parseConnectionString } from './connection-string.js';
import { controlStatements, type Features, PREFER_INDEXES } from './control-statements.js';
import { diagnose } from './diagnose.js';
import { guardStatements } from './guard-statements.js';
import { idempotencySql } from './idempotency-sql.js';
import { leaseSql } from './lease/lease-sql.js';
import { listen } from './listen.js';
import { PostgresPool } from './pool.js';
import { quote } from './quote.js';
import { rowStatements } from './row-statements.js';
import { PostgresServer, WHY_READ_ONLY } from './server.js';
import { serverSessions } from './session-statements.js';

const OLDEST_VERSION = 12;

const FACTS = `SELECT current_setting('server_version_num')::int / 10000, current_database(), current_schema(),
  EXISTS (SELECT FROM pg_constraint WHERE condeferrable), EXISTS (SELECT FROM pg_trigger WHERE NOT tgisinternal)`;

export class PostgresDialect implements Dialect {
  readonly name = 'postgres';
  control: ControlStatements;
  readonly rows = rowStatements;
  readonly lease = leaseSql;
  readonly idempotency = idempotencySql;
  readonly guard = guardStatements;
  readonly sessions: ServerSessions;
  readonly snapshots = true;
  readonly writesAhead = true;
  readonly quote = quote;
  readonly catalogueStamp = catalogueStamp;
  readonly diagnose = diagnose;
  private readonly server: PostgresServer;
  private features: Features = { deferrable: true, triggers: true };
  private database: string;

  constructor(url: string, timeouts: Timeouts) {
    const target = parseConnectionString(url);
    this.server = new PostgresServer(target, timeouts, () => (this.control = this.buildControl()));
    this.database = target.config.database ?? '';
    this.sessions = serverSessions(target.config.application_name ?? '');
    this.control = this.buildControl();
  }

  get address(): string {
    const path = this.server.target.parameters.search_path;
    return `${this.server.routes.current.address}/${this.database}${path ? ` (schema ${path})` : ''}`;
  }

  parameter(position: number): string {
    return `$${position}`;
  }

  /** A DO block runs a whole script as one statement. */
  script(text: string): Statement[] {
    return [standalone(`DO $script$ BEGIN\n${text}\nEND $script$`)];
  }

  openPool(size: number, leases: boolean): Pool {
    const { server } = this;
    const setUp = leases ? PREFER_INDEXES : [];
    return new RoutedPool(server.routes, size, (route) => new PostgresPool(server, route, size, setUp));
  }

  async inspect(query: Query): Promise<void> {
    this.server.schemaChanges++;
    const { version, database, schema, ...features } = decodeRow(await query(sql(FACTS)), {
      version: 'number',
      database: 'text',
      schema: 'text?',
      deferrable: 'flag',
      triggers: 'flag',
    });
    if (version < OLDEST_VERSION) {
      throw new SetupError(`The server is PostgreSQL ${version}. Upgrade it to ${OLDEST_VERSION} or later.`);
    }
    this.database = database;
    if (schema === null && this.server.target.parameters.search_path) {
      throw new SetupError(
        `Cannot use the database at ${this.address}: it has no such schema, or the account lacks USAGE on it. Letter case counts.`,
      );
    }
    this.features = features;
    this.control = this.buildControl();
  }

  /** Where the connection string names a schema, an unqualified name must not fall back to a table in another. */
  async readCatalogue(query: Query): Promise<Catalogue> {
    const catalogue = await readCatalogue(query);
    if (!this.server.target.parameters.search_path) return catalogue;
    return { ...catalogue, tables: catalogue.tables.map((table) => ({ ...table, needsSchema: !table.unqualified })) };
  }

  async whyReadOnly(query: Query): Promise<string | undefined> {
    const { cause } = decodeRow(await query(sql(`SELECT ${WHY_READ_ONLY}`)), { cause: 'text?' });
    if (cause) this.server.foundReadOnly();
    return cause ?? undefined;
  }

  listen(instanceId: string, wake: () => void): () => void {
    return listen(this.server, instanceId, wake);
  }

  private buildControl(): ControlStatements {
    const { timeouts, pooled } = this.server;
    const control = controlStatements(timeouts, pooled, this.features);
    if (!pooled) return control;
    const parameters = this.server.parameters('transaction');
    return { ...control, begin: (...kind) => [...control.begin(...kind), ...parameters] };
  }
}
