import { EntityLockError } from '../api/error.js';
import type { Database } from '../database/database.js';
import { DatabaseError, failedWith } from '../database/database-error.js';
import type { Query } from '../database/statement.js';
import type { Transaction } from '../database/transaction.js';
import type { CurrentModel } from '../entity/entity-store.js';
import { buildModel } from '../model/build/build-model.js';
import { ModelMistake, type ModelSource } from '../model/file/config.js';
import { allTypes, type EntityType, type Model, names } from '../model/entity-type.js';
import { sha256 } from '../support/sha256.js';
import type { Logger } from './logger.js';

/** How often a request is tried. Several migrations may follow each other, and each can fail it once. */
const ATTEMPTS = 5;

/** A model, and the state of the catalogue that it was built from. */
interface Reading {
  model: Model;
  stamp: string;
}

async function readStamp({ dialect }: Database, query: Query, tableIds: string[]): Promise<string> {
  return sha256(JSON.stringify((await query(dialect.catalogueStamp(tableIds))).rows), 'hex');
}

/**
 * The stamp is taken first, so that a change during the reading shows at the next look. Only the model can say which
 * tables the stamp must cover, so the reading is repeated if those were not the expected ones.
 */
async function read(database: Database, source: ModelSource, expectedIds: string[]): Promise<Reading> {
  const stamp = await readStamp(database, database.query, expectedIds);
  const model = await buildModel(source, await database.dialect.readCatalogue(database.query));
  return String(model.tableIds) === String(expectedIds) ? { model, stamp } : read(database, source, model.tableIds);
}

/** The columns that make up a place's paths. Locks are named by paths, so these must not change while any may exist. */
function identityOf({ key, link }: EntityType): string {
  return JSON.stringify([names(key), link?.pairs.map(({ own }) => own.name)]);
}

/** A failure that a changed table can cause without saying so. */
function isUnexplained(error: unknown): boolean {
  return error instanceof DatabaseError ? failedWith(error, 'other', 'invalid') : !(error instanceof EntityLockError);
}

/** Keeps the model in step with the catalogue while the service runs. The model's file is read only once. */
export class LiveModel implements CurrentModel {
  /** Why the model no longer fits the database, if it does not. */
  misfit: string | undefined;
  private refreshing: Promise<void> | undefined;

  private constructor(
    private readonly database: Database,
    private readonly source: ModelSource,
    private readonly logger: Logger,
    private reading: Reading,
  ) {}

  /** @throws SetupError naming the place of the first mistake. */
  static async load(database: Database, source: ModelSource, logger: Logger): Promise<LiveModel> {
    return new LiveModel(database, source, logger, await read(database, source, []));
  }

  get model(): Model {
    return this.reading.model;
  }

  /** Call it after the transaction has used the tables. From then on, no migration can change them before it ends. */
  async confirm(transaction: Transaction, root: EntityType): Promise<void> {
    const { model, stamp } = this.reading;
    const now = await readStamp(this.database, (statement) => transaction.execute(statement), model.tableIds);
    if (now !== stamp || model.get(root.name) !== root)
      throw new DatabaseError('schema-changed', 'The catalogue has changed.');
  }

  /** Reads the catalogue again if it has changed. Callers share one reading. */
  refresh(): Promise<void> {
    return (this.refreshing ??= this.readAgain().finally(() => (this.refreshing = undefined)));
  }

  /** Runs a request that uses the model, and again if it failed on tables that had changed. A failed one has saved nothing. */
  async use<Value>(request: () => Promise<Value>): Promise<Value> {
    for (let attempt = 1; ; attempt++) {
      if (this.misfit) throw new EntityLockError('database-unavailable', this.misfit);
      const { reading } = this;
      try {
        return await request();
      } catch (error) {
        const outdated = failedWith(error, 'schema-changed');
        if (!outdated && !isUnexplained(error)) throw error;
        // A look that is under way may have begun before the change.
        await this.refreshing?.catch(() => undefined);
        await this.refresh().catch(() => undefined);
        if (attempt === ATTEMPTS || !(outdated || this.misfit || this.reading !== reading)) throw error;
      }
    }
  }

  private async readAgain(): Promise<void> {
    const { database, reading } = this;
    // A model that does not fit is always built again: a missing table may be back under an id that the stamp lacks.
    if (!this.misfit && (await readStamp(database, database.query, reading.model.tableIds)) === reading.stamp) return;
    let misfit: string | undefined;
    try {
      const next = await read(database, this.source, reading.model.tableIds);
      await database.dialect.inspect(database.query);
      const before = new Map(allTypes(reading.model).map((type) => [type.id, identityOf(type)]));
      const changed = allTypes(next.model).find((type) => before.get(type.id) !== identityOf(type));
      if (changed)
        misfit = `the key or the foreign key of ${changed.id} has changed, and locks are named by them. Restart the service.`;
      else this.reading = next;
    } catch (error) {
      if (!(error instanceof ModelMistake)) throw error;
      misfit = error.message;
    }
    const reason = misfit && `The model no longer fits the database: ${misfit}`;
    if (!reason) this.logger.info({}, 'the tables have changed, and the catalogue was read again');
    else if (reason !== this.misfit) this.logger.warn({ reason }, 'the model no longer fits the database');
    this.misfit = reason;
  }
}
