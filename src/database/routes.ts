import { clauseOf } from '../api/setup-error.js';
import { DatabaseError, failedWith } from './database-error.js';

/** A refused write makes the pool replace its connections. A standby refuses them all, so that happens only this often. */
const RECONNECT_PAUSE_MS = 1000;

/** One way to reach the database: a server, and how to talk to it. */
export interface Route {
  /** The server, without credentials. */
  address: string;
  /** Tried only after the route before it has failed with one of these codes, or while it is the one that works. */
  onlyAfter?: string[];
}

/** When a connection was opened, and what it found then. The times are on the clock of `performance.now()`. */
export interface Origin {
  readonly openedAt: number;
  greeting?: { at: number; readOnly: boolean };
}

/** The ways to reach one database, and which of them worked last. All pools on that database share it. */
export class Routes<Own extends Route> {
  /** How many servers the routes lead to. */
  readonly servers: number;
  current: Own;
  private demotedAt = -Infinity;
  /** When a new connection last reached a server that takes writes. */
  private writableAt = -Infinity;

  constructor(private readonly all: [Own, ...Own[]]) {
    this.current = all[0];
    this.servers = new Set(all.map(({ address }) => address)).size;
  }

  /** How long one attempt to connect may take, so that a silent server leaves time for the others. */
  attemptMs(asked: number | undefined, totalMs: number): number {
    return Math.min(asked ?? Math.ceil(totalMs / this.servers), totalMs);
  }

  /** The server takes no writes. Its name may lead to a new primary by now, which only new connections reach. */
  foundReadOnly(): void {
    const now = performance.now();
    if (now - this.demotedAt >= RECONNECT_PAUSE_MS) this.demotedAt = now;
  }

  /** Each new connection asks whether its server takes writes, since reads alone would never tell. */
  greeted(origin: Origin, readOnly: boolean): void {
    origin.greeting = { at: performance.now(), readOnly };
    if (!readOnly) this.writableAt = origin.greeting.at;
  }

  /**
   * Whether a connection must not be used again. One that was opened to a read-only server serves reads for the length
   * of the pause, and none once the primary has been reached: they could miss what has been saved there.
   */
  isRetired({ openedAt, greeting }: Origin): boolean {
    if (openedAt <= this.demotedAt) return true;
    if (!greeting?.readOnly) return false;
    return openedAt < this.writableAt || performance.now() - greeting.at >= RECONNECT_PAUSE_MS;
  }

  /** Tries each route once, from the current one on. @throws DatabaseError */
  connect<Connected>(attempt: (route: Own) => Promise<Connected>): Promise<Connected> {
    return this.all.length === 1 ? attempt(this.current) : this.connectInTurn(attempt);
  }

  private async connectInTurn<Connected>(attempt: (route: Own) => Promise<Connected>): Promise<Connected> {
    const start = this.all.indexOf(this.current);
    const failures = new Map<string, DatabaseError>();
    let last: DatabaseError | undefined;
    for (const route of [...this.all.slice(start), ...this.all.slice(0, start)]) {
      if (last && route.onlyAfter?.every((code) => code !== last?.code)) continue;
      try {
        const connected = await attempt(route);
        if (last) this.current = route;
        return connected;
      } catch (error) {
        if (!failedWith(error, 'unavailable', 'read-only')) throw error;
        // A fallback's error is reported, since the attempt before it failed in an expected way.
        if (route.onlyAfter || !failures.has(route.address)) failures.set(route.address, error);
        last = error;
      }
    }
    throw combined(failures);
  }
}

function combined(failures: Map<string, DatabaseError>): DatabaseError {
  const errors = [...failures.values()];
  if (errors[0] && errors.length === 1) return errors[0];
  return new DatabaseError(
    errors.some(({ kind }) => kind === 'read-only') ? 'read-only' : 'unavailable',
    [...failures].map(([address, error]) => `${clauseOf(error)} (${address})`).join('; '),
    { remedy: errors.find(({ remedy }) => remedy)?.remedy },
  );
}
