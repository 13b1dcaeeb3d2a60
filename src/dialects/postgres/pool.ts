import pg from 'pg';
import { messageOf } from '../../api/setup-error.js';
import { DatabaseError } from '../../database/database-error.js';
import type { PoolUse } from '../../database/connection.js';
import type { Statement } from '../../database/statement.js';
import { type DatedConnection, type DriverPool, IDLE_CONNECTION_MS } from '../../database/routed-pool.js';
import { PostgresClient } from './client.js';
import { PostgresConnection } from './connection.js';
import type { PostgresRoute } from './connection-string.js';
import type { PostgresServer } from './server.js';

/** The pool's timer starts before the client's, and must not run out first. */
const AFTER_CLIENT_MS = 250;

/** As pg's pool lends it. */
type Lent = pg.PoolClient & { lent: PostgresConnection };

export class PostgresPool implements DriverPool {
  private readonly pool: pg.Pool;
  private readonly clients = new Set<PostgresClient>();

  /** @param setUp Runs once on each new connection that no other client shares. */
  constructor(
    server: PostgresServer,
    route: PostgresRoute,
    private readonly size: number,
    setUp: Statement[],
  ) {
    const { clients } = this;

    class Client extends PostgresClient {
      declare release: (drop: boolean) => void;
      readonly lent: PostgresConnection = new PostgresConnection(this, server, () =>
        this.release(this.lent.closed || server.routes.isRetired(this.lent.origin)),
      );

      constructor() {
        super(route);
        clients.add(this);
        this.once('end', () => clients.delete(this));
      }

      override async connect(done?: (error: never, client: never) => void): Promise<this> {
        const failure = await server.open(route, this, this.lent, setUp).catch((error: unknown) => error);
        done?.(failure as never, this as never);
        return this;
      }
    }

    this.pool = new pg.Pool({
      Client,
      max: size,
      // For the queue. A client gives up connecting by itself, and says more.
      connectionTimeoutMillis: Math.min(server.timeouts.reply + AFTER_CLIENT_MS, 2 ** 31 - 1),
      idleTimeoutMillis: IDLE_CONNECTION_MS,
    });
    // The pool drops an idle connection that dies; without a listener the event would end the process.
    this.pool.on('error', () => undefined);
  }

  get use(): PoolUse {
    return { size: this.size, busy: this.pool.totalCount - this.pool.idleCount, waiting: this.pool.waitingCount };
  }

  async acquire(): Promise<DatedConnection> {
    const queued = this.pool.totalCount >= this.size;
    try {
      return ((await this.pool.connect()) as Lent).lent;
    } catch (error) {
      const cause = error instanceof DatabaseError ? error : (error as Error).cause;
      if (cause instanceof DatabaseError) throw cause;
      throw new DatabaseError(queued && this.use.busy >= this.size ? 'capacity' : 'unavailable', messageOf(error));
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  abort(): void {
    for (const client of this.clients) client.destroy();
  }
}
