import { InvalidArgumentError, Option } from 'commander';
import { flagOf, type Limits, type StrategyName } from '../service/settings.js';

export interface DatabaseFlags extends Partial<Limits> {
  databaseUrl?: string;
  dataDir: string;
  config?: string;
  strategy: StrategyName;
}

export const ENV_PREFIX = 'ENTITY_LOCK_';

/** Every flag also reads from the environment: `--database-url` is `ENTITY_LOCK_DATABASE_URL`. */
export function option(flags: string, description: string): Option {
  const own = new Option(flags, description);
  return own.env(ENV_PREFIX + own.name().toUpperCase().replaceAll('-', '_'));
}

export function numberOption(flags: string, description: string, least = 1, most = 2 ** 31 - 1): Option {
  return option(flags, description).argParser((text) => {
    if (/^\d+$/.test(text.trim()) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  });
}

export function listOption(flags: string, description: string): Option {
  return option(flags, description).argParser((text) =>
    text
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean),
  );
}

const LIMITS: Record<keyof Limits, string> = {
  maxLocks: 'locks held at once (default: 50; lease: 1000000)',
  poolSize: 'connections for short work, apart from held ones (default: 10)',
  sessionTtl: 'seconds without a heartbeat after which a session ends (default: 300)',
  maxHold: 'seconds after which a lock ends despite heartbeats (default: 28800)',
  maxPaths: 'paths in one lock (default: 100)',
  maxRows: 'rows in one entity (default: 50000)',
  maxEntityBytes: "size of one entity's data (default: 67108864, or a sixteenth of a smaller heap)",
  maxLocksPerSession: 'locks that one session may hold (default: 100)',
  maxWaiters: 'requests waiting on this instance (default: 10000)',
  maxSessions: 'sessions at once (default: 200000)',
  retention: 'seconds for which lease keeps ended sessions and locks (default: 3600)',
  lockTimeoutMs: "wait of a save for another transaction's rows (default: 2000)",
  databaseTimeoutMs: 'silence after which the database counts as gone (default: 30000)',
};

export function limitOptions(names = Object.keys(LIMITS) as (keyof Limits)[]): Option[] {
  return names.map((name) => numberOption(`${flagOf(name)} <n>`, LIMITS[name]));
}

export function databaseOptions(): Option[] {
  return [
    option('--database-url <url>', 'a URL, or a libpq, JDBC or .NET connection string (default: embedded PostgreSQL)'),
    option('--data-dir <folder>', 'where the embedded database lives').default('.entity-lock'),
  ];
}

export function modelOptions(): Option[] {
  return [
    option('--config <file>', 'the model, in YAML or JSON (default: the sample invoices)'),
    option('--strategy <name>', 'how locks are held').choices(['transaction', 'lease']).default('transaction'),
  ];
}
