import mssql from 'mssql';
import type { Connection as TdsConnection } from 'tedious';
import { messageOf } from '../../api/setup-error.js';
import { itemAt } from '../../support/lists.js';
import { certificateFault } from '../../database/certificate-errors.js';
import { DatabaseError } from '../../database/database-error.js';
import type { PoolUse, Timeouts } from '../../database/connection.js';
import { type DatedConnection, type DriverPool, IDLE_CONNECTION_MS } from '../../database/routed-pool.js';
import type { Origin, Routes } from '../../database/routes.js';
import { MssqlConnection } from './connection.js';
import { ENCRYPTION_DEMANDED, type MssqlRoute } from './connection-string.js';
import { isReadOnly } from './diagnose.js';
import { cut, guard, NO_TLS } from './driver-guards.js';

const WITHOUT_CHECK = 'TrustServerCertificate=true encrypts without the check.';
const CERTIFICATE_REMEDIES = {
  untrusted: `Add trustServerCertificateCA=FILE with the certificate of the server or its issuer. ${WITHOUT_CHECK}`,
  'other-name': `Add HostNameInCertificate=NAME with a name that the certificate has. ${WITHOUT_CHECK}`,
  expired: `Renew the server's certificate. ${WITHOUT_CHECK}`,
};

/** mssql's pool lends tedious connections through two methods that its type declarations leave out. */
interface LendingPool extends mssql.ConnectionPool {
  acquire(requester: object): Promise<TdsConnection>;
  release(connection: TdsConnection): void;
}

function connectFailure(error: unknown): DatabaseError {
  const { code, originalError } = error as { code?: string; originalError?: { cause?: { code?: string } } };
  const answered = code === 'ELOGIN' || code === ENCRYPTION_DEMANDED;
  const failure = (remedy?: string): DatabaseError =>
    new DatabaseError('unavailable', messageOf(error), { remedy, code: answered ? code : undefined });
  const fault = certificateFault(originalError);
  if (fault) return failure(CERTIFICATE_REMEDIES[fault]);
  if (code === NO_TLS) return failure('Give it a certificate, or add Encrypt=false.');
  if (originalError?.cause?.code !== 'ECONNRESET') return failure();
  return failure('Check that a SQL Server is running there. For PostgreSQL, write Host= in place of Server=.');
}

/**
 * Requests go straight to tedious. mssql's own Transaction cannot close a connection that has gone silent, and
 * gives it back to the pool when the server rolls back.
 */
export class MssqlPool implements DriverPool {
  private readonly pool: LendingPool;
  /** The open connections, each with when it was opened. */
  private readonly connections = new Map<TdsConnection, Origin>();
  private readonly connectMs: number;

  constructor(
    private readonly routes: Routes<MssqlRoute>,
    { config }: MssqlRoute,
    private readonly size: number,
    timeouts: Timeouts,
  ) {
    this.connectMs = routes.attemptMs(config.connectionTimeout, timeouts.reply);
    this.pool = new mssql.ConnectionPool({
      ...config,
      connectionTimeout: this.connectMs,
      // The driver's timer stops at the first packet of a reply, so our Transaction keeps a timer of its own.
      requestTimeout: 0,
      validateConnection: 'socket',
      pool: { min: 0, max: size, idleTimeoutMillis: IDLE_CONNECTION_MS, acquireTimeoutMillis: timeouts.reply },
      options: { ...config.options, abortTransactionOnError: false },
      beforeConnect: (tds) => {
        guard(tds, this.connectMs);
        this.connections.set(tds, { openedAt: performance.now() });
        tds.once('end', () => this.connections.delete(tds));
      },
    }) as LendingPool;
    // These errors can be ignored here, because each also reaches the request that it concerns.
    this.pool.on('error', () => undefined);
  }

  get use(): PoolUse {
    const open = this.pool.connected;
    return { size: this.size, busy: open ? this.pool.borrowed : 0, waiting: open ? this.pool.pending : 0 };
  }

  async acquire(): Promise<DatedConnection> {
    const connection = await this.borrow();
    const { origin } = connection;
    if (!origin.greeting && !this.routes.isRetired(origin)) await this.greet(connection);
    return connection;
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  abort(): void {
    for (const tds of this.connections.keys()) cut(tds, new Error('The pool is closed.'));
  }

  private async borrow(): Promise<DatedConnection> {
    const { pool, routes } = this;
    try {
      if (!pool.connected) await pool.connect();
      const tds = await pool.acquire(this);
      // A connection that has just ended is no longer listed. It counts as too old, so that it is not used.
      const origin = this.connections.get(tds) ?? { openedAt: -Infinity };
      const giveBack = (): void => {
        if (routes.isRetired(origin)) tds.close();
        pool.release(tds);
      };
      return new MssqlConnection(tds, origin, giveBack, () => routes.foundReadOnly());
    } catch (error) {
      const full = !(error instanceof mssql.ConnectionError) && this.use.busy >= this.size;
      throw full ? new DatabaseError('capacity', messageOf(error)) : connectFailure(error);
    }
  }

  /** Asks a new connection whether its database takes writes. If that fails, the connection is closed and given back. */
  private async greet(connection: DatedConnection): Promise<void> {
    const timer = setTimeout(() => connection.destroy(), this.connectMs);
    try {
      const readOnly = await isReadOnly(async (statement) => {
        const { results, error } = await connection.send([statement]);
        if (error) throw error;
        return itemAt(results, 0);
      });
      this.routes.greeted(connection.origin, readOnly);
    } catch (error) {
      connection.destroy();
      connection.release();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
