import { DatabaseError } from './database-error.js';
import type { Connection, Pool, PoolUse } from './connection.js';
import type { Origin, Route, Routes } from './routes.js';

export const IDLE_CONNECTION_MS = 60_000;

/** How long a closing pool waits for connections that are in use or being opened. */
const CLOSE_MS = 1000;

export interface DatedConnection extends Connection {
  readonly origin: Origin;
}

/** A driver's own pool, on one route. */
export interface DriverPool extends Pool {
  acquire(): Promise<DatedConnection>;
  /** Closes every socket, in use or not. */
  abort(): void;
}

const poolClosed = (): DatabaseError => new DatabaseError('unavailable', 'The pool is closed.');

/** Lends connections on the route that works, and none that may lead to a server that is no longer the primary. */
export class RoutedPool<Own extends Route> implements Pool {
  private readonly pools = new Map<Own, DriverPool>();
  /** Fails each request that waits for a connection. */
  private readonly waiting = new Set<(error: DatabaseError) => void>();
  private closed: Promise<void> | undefined;

  constructor(
    private readonly routes: Routes<Own>,
    private readonly size: number,
    private readonly open: (route: Own) => DriverPool,
  ) {}

  get use(): PoolUse {
    const use = { size: this.size, busy: 0, waiting: 0 };
    for (const pool of this.pools.values()) {
      use.busy += pool.use.busy;
      use.waiting += pool.use.waiting;
    }
    return use;
  }

  acquire(): Promise<Connection> {
    return new Promise((resolve, reject) => {
      this.waiting.add(reject);
      this.fresh().then(
        (connection) => (this.waiting.delete(reject) ? resolve(connection) : connection.release()),
        (error: DatabaseError) => this.waiting.delete(reject) && reject(error),
      );
    });
  }

  /** Never rejects. */
  close(): Promise<void> {
    return (this.closed ??= new Promise((resolve) => {
      for (const reject of this.waiting) reject(poolClosed());
      this.waiting.clear();
      const pools = [...this.pools.values()];
      const finish = (): void => {
        clearTimeout(timer);
        for (const pool of pools) pool.abort();
        resolve();
      };
      const timer = setTimeout(finish, CLOSE_MS);
      void Promise.allSettled(pools.map((pool) => pool.close())).then(finish);
    }));
  }

  private async fresh(): Promise<Connection> {
    for (;;) {
      const connection = await this.routes.connect(this.borrow);
      if (!this.routes.isRetired(connection.origin)) return connection;
      connection.destroy();
      connection.release();
    }
  }

  private readonly borrow = (route: Own): Promise<DatedConnection> => {
    if (this.closed) return Promise.reject(poolClosed());
    const pool = this.pools.get(route) ?? this.open(route);
    this.pools.set(route, pool);
    return pool.acquire();
  };
}
