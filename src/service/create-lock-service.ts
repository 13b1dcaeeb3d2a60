import { pino } from 'pino';
import type { ModelTypes } from '../api/model-types.js';
import { clauseOf, SetupError } from '../api/setup-error.js';
import { DatabaseError, failedWith } from '../database/database-error.js';
import type { Hooks } from '../entity/save-context.js';
import { EntityStore } from '../entity/entity-store.js';
import { EventHub } from '../locking/event-hub.js';
import { startLeaseStrategy } from '../locking/lease/lease-strategy.js';
import { startTransactionStrategy } from '../locking/transaction/transaction-strategy.js';
import { BeforeLockHooks } from '../locking/grant/before-lock.js';
import type { LockHooks } from '../locking/grant/lock-context.js';
import type { Model } from '../model/entity-type.js';
import { WaitingRoom } from '../locking/grant/waiting-room.js';
import type { ModelConfig } from '../model/file/config.js';
import { nearest } from '../model/names.js';
import { type Clock, systemClock } from '../support/clock.js';
import { check } from '../tools/check/check.js';
import { openKeyStore } from './idempotency/open-key-store.js';
import { LiveModel } from './live-model.js';
import type { StartedLockService } from './lock-service.js';
import { loggable, type Logger } from './logger.js';
import { openDatabase, readModel } from './open-model.js';
import { RunningService } from './running-service.js';
import { connectionsNeeded, type Limits, resolveLimits, type StrategyName } from './settings.js';

export interface LockServiceOptions<Model extends ModelTypes = ModelTypes> extends Partial<Limits> {
  /** `postgres://`, `postgresql://`, `mssql://`, `sqlserver://`, or an ADO.NET string. */
  databaseUrl: string;
  /** The path of a YAML or JSON model file, or its content. */
  model: string | ModelConfig;
  /** Default `transaction`. */
  strategy?: StrategyName;
  /** Hooks by root type name. */
  beforeSave?: Hooks<Model>;
  /** Hooks by root type name, which can refuse a lock. */
  beforeLock?: LockHooks<Model>;
  /** Gets audit lines at `info`. Default: warnings and errors to standard output. */
  logger?: Logger;
}

const SAME_WARNING_MS = 5000;

/** While the database is away, every request and timer fails alike. So such failures are logged only once in a while. */
function reporter(logger: Logger): (error: unknown) => void {
  let quietUntil = 0;
  return (error) => {
    if (!(error instanceof DatabaseError)) return logger.error(loggable(error), 'background work failed');
    if (performance.now() < quietUntil) return;
    quietUntil = performance.now() + SAME_WARNING_MS;
    logger.warn({ error: error.message, kind: error.kind }, 'a database request failed');
  };
}

function hooksByType<Hook>(model: Model, option: string, given?: Record<string, Hook>): Map<string, Hook> {
  const hooks = new Map(Object.entries(given ?? {}));
  const unknown = [...hooks.keys()].find((name) => !model.has(name));
  if (unknown !== undefined)
    throw new SetupError(`${option}: the model has no root type "${unknown}".${nearest(unknown, [...model.keys()])}`);
  return hooks;
}

/**
 * Connects, reads the catalogue, and under `lease` creates or migrates the service's schema.
 * @typeParam Model What `entity-lock types` prints. Nothing checks at run time that it is this model's.
 * @throws SetupError naming the cause and the remedy.
 */
export function createLockService<Model extends ModelTypes = ModelTypes>(
  options: LockServiceOptions<Model>,
): Promise<StartedLockService<Model>> {
  return startLockService(options as unknown as LockServiceOptions, systemClock) as unknown as Promise<
    StartedLockService<Model>
  >;
}

/** The package does not export this. Tests call it with a clock that they can move. */
export async function startLockService(options: LockServiceOptions, clock: Clock): Promise<StartedLockService> {
  const { strategy = 'transaction', logger = pino({ level: 'warn' }) } = options;
  const limits = resolveLimits(options, strategy);
  if (typeof options.databaseUrl !== 'string') throw new SetupError('createLockService needs a databaseUrl.');
  const database = await openDatabase(options.databaseUrl, limits, strategy);
  try {
    logger.info({ database: database.dialect.address }, `using the database at ${database.dialect.address}`);
    const live = await LiveModel.load(database, await readModel(options.model), logger);
    const { model } = live;
    const hooks = hooksByType(model, 'beforeSave', options.beforeSave);
    const lockHooks = hooksByType(model, 'beforeLock', options.beforeLock);
    for (const { problem, remedy } of await check(database, model, connectionsNeeded(limits, strategy))) {
      logger.warn({ remedy }, problem);
    }
    const report = reporter(logger);
    const store = new EntityStore(live, database.dialect, database.timeouts, limits, hooks);
    const context = {
      database,
      store,
      beforeLock: new BeforeLockHooks(store, lockHooks),
      limits,
      clock,
      report,
      events: new EventHub(report),
      room: new WaitingRoom(clock),
    };
    const locks =
      strategy === 'lease'
        ? await startLeaseStrategy(context, (message) => logger.warn({}, message))
        : startTransactionStrategy(context);
    const keys = await openKeyStore(database, strategy === 'lease', clock, logger).catch(async (error: unknown) => {
      await locks.close();
      throw error;
    });
    const service = new RunningService(context, locks, live, keys, limits, logger);
    // The reason is logged, so that a standby shows without anyone asking.
    await service.whyNotReady();
    return service;
  } catch (error) {
    const unusable = failedWith(error, 'read-only') && (await database.whyUnusable());
    await database.close();
    if (unusable) throw new SetupError(unusable);
    if (!(error instanceof DatabaseError)) throw error;
    throw new SetupError(
      `The database refused the start-up: ${clauseOf(error)}. Check the account's rights and try again.`,
    );
  }
}
