import { SetupError } from '../api/setup-error.js';
import { DEFAULT_ENTITY_BYTES } from '../entity/entity-size.js';

export type StrategyName = 'transaction' | 'lease';

/** The service's numbers. Each is a whole number from 1. */
export interface Limits {
  /** Locks held at once. Default 50; under `lease`, 1,000,000. */
  maxLocks: number;
  /** Connections for short work, apart from held ones. Default 10. */
  poolSize: number;
  /** Seconds without a request after which a session ends, unless it asks for another time. Default 300. */
  sessionTtl: number;
  /** Seconds after which a lock ends despite heartbeats. Default 28,800. */
  maxHold: number;
  /** Paths in one lock. Default 100. */
  maxPaths: number;
  /** Rows in one entity. Default 50,000. */
  maxRows: number;
  /** The size of one entity's data. Default 64 MiB, or a sixteenth of the heap if that is less. */
  maxEntityBytes?: number;
  /** Default 100. */
  maxLocksPerSession: number;
  /** Requests waiting for a lock on this instance. Default 10,000. */
  maxWaiters: number;
  /** Default 200,000. */
  maxSessions: number;
  /** Seconds for which `lease` keeps ended sessions and the reasons for lost locks. Default 3,600. */
  retention: number;
  /** Milliseconds for which a save waits for a row that another transaction holds. Default 2,000. */
  lockTimeoutMs: number;
  /** Milliseconds after which a silent database counts as gone. Default 30,000. */
  databaseTimeoutMs: number;
}

export const MAX_TTL_SECONDS = 86_400;
const MAX_INT = 2 ** 31 - 1;

const DEFAULTS: Required<Limits> = {
  maxLocks: 50,
  poolSize: 10,
  sessionTtl: 300,
  maxHold: 28_800,
  maxPaths: 100,
  maxRows: 50_000,
  maxEntityBytes: DEFAULT_ENTITY_BYTES,
  maxLocksPerSession: 100,
  maxWaiters: 10_000,
  maxSessions: 200_000,
  retention: 3600,
  lockTimeoutMs: 2000,
  databaseTimeoutMs: 30_000,
};

/** Each path of a lock is four parameters of one statement, and SQL Server takes 2,098. */
const HIGHEST: Partial<Limits> = { sessionTtl: MAX_TTL_SECONDS, maxPaths: 500, maxRows: MAX_INT - 1 };

export function flagOf(setting: string): string {
  return `--${setting.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function resolveLimits(given: Partial<Limits>, strategy: StrategyName): Required<Limits> {
  if (strategy !== 'transaction' && strategy !== 'lease')
    throw new SetupError('The strategy must be "transaction" or "lease".');
  const limits = { ...DEFAULTS, ...(strategy === 'lease' && { maxLocks: 1_000_000 }) };
  for (const name of Object.keys(DEFAULTS) as (keyof Limits)[]) {
    const value = given[name] ?? limits[name];
    const highest = HIGHEST[name] ?? MAX_INT;
    if (!Number.isInteger(value) || value < 1 || value > highest) {
      throw new SetupError(`${name} (${flagOf(name)}) must be a whole number from 1 to ${highest}.`);
    }
    limits[name] = value;
  }
  if (limits.lockTimeoutMs >= limits.databaseTimeoutMs) {
    throw new SetupError(
      '--lock-timeout-ms must be below --database-timeout-ms, or a wait would pass for a dead connection.',
    );
  }
  return limits;
}

/** How many connections one instance may open. Under `lease`, one of them listens for events. */
export function connectionsNeeded({ poolSize, maxLocks }: Limits, strategy: StrategyName): number {
  return poolSize + (strategy === 'lease' ? 1 : maxLocks);
}
