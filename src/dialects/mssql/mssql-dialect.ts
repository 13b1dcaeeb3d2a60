import { SetupError } from '../../api/setup-error.js';
import { failedWith } from '../../database/database-error.js';
import type { Pool, Timeouts } from '../../database/connection.js';
import { type Query, sql, standalone, type Statement } from '../../database/statement.js';
import type { ControlStatements, Dialect } from '../dialect.js';
import { RoutedPool } from '../../database/routed-pool.js';
import { Routes } from '../../database/routes.js';
import { readCatalogue } from './catalogue.js';
import { catalogueStamp } from './catalogue-stamp.js';
import { type MssqlRoute, parseRoutes } from './connection-string.js';
import { controlStatements } from './control-statements.js';
import { diagnose, isReadOnly, readServerFacts } from './diagnose.js';
import { guardStatements } from './guard-statements.js';
import { idempotencySql } from './idempotency-sql.js';
import { leaseSql } from './lease/lease-sql.js';
import { listen } from './listen.js';
import { MssqlPool } from './pool.js';
import { parameter, quote } from './quote.js';
import { rowStatements } from './row-statements.js';
import { serverSessions, withSessionUpkeep } from './session-statements.js';

export class MssqlDialect implements Dialect {
  readonly name = 'mssql';
  readonly control: ControlStatements;
  readonly rows = rowStatements(
    () => this.snapshots,
    () => this.readsWait,
  );
  readonly lease = leaseSql;
  readonly idempotency = idempotencySql;
  readonly guard = guardStatements;
  readonly sessions = serverSessions;
  readonly parameter = parameter;
  readonly quote = quote;
  readonly readCatalogue = readCatalogue;
  readonly catalogueStamp = catalogueStamp;
  readonly diagnose = diagnose;
  readonly listen = listen;
  /** A rollback to a savepoint does not turn an exclusive lock back into an update lock. */
  readonly writesAhead = false;
  snapshots = false;
  private readsWait = true;
  private readonly routes: Routes<MssqlRoute>;
  private database: string;

  constructor(
    url: string,
    private readonly timeouts: Timeouts,
  ) {
    this.routes = new Routes(parseRoutes(url));
    this.database = this.routes.current.config.database ?? '';
    this.control = withSessionUpkeep(controlStatements(timeouts, () => this.snapshots));
  }

  get address(): string {
    return `${this.routes.current.address}/${this.database}`;
  }

  script(text: string): Statement[] {
    return text
      .split(/^GO\s*$/m)
      .filter((part) => part.trim() !== '')
      .map(standalone);
  }

  openPool(size: number): Pool {
    const { routes, timeouts } = this;
    return new RoutedPool(routes, size, (route) => new MssqlPool(routes, route, size, timeouts));
  }

  async inspect(query: Query): Promise<void> {
    const { database, snapshots, readsWait } = await readServerFacts(query);
    await query(sql(`SELECT COUNT(*) FROM OPENJSON(N'[]')`)).catch((error: unknown) => {
      if (!failedWith(error, 'other', 'schema-changed')) throw error;
      throw new SetupError(
        `OPENJSON is missing. It needs SQL Server 2016 or later, and: ALTER DATABASE ${quote(database)} SET COMPATIBILITY_LEVEL = 130;`,
      );
    });
    this.database = database;
    this.snapshots = snapshots;
    this.readsWait = readsWait;
  }

  async whyReadOnly(query: Query): Promise<string | undefined> {
    if (!(await isReadOnly(query))) return undefined;
    this.routes.foundReadOnly();
    return 'it is a secondary replica, or set to READ_ONLY. Point the database URL at the primary';
  }
}
