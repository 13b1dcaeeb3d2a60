import { SetupError } from '../api/setup-error.js';
import type { Database } from '../database/database.js';
import { startEmbedded } from '../embedded/embedded-database.js';
import { ModelMistake } from '../model/file/config.js';
import type { Model } from '../model/entity-type.js';
import { installSample, sampleModel } from '../sample/sample.js';
import { loadModel, openDatabase } from '../service/open-model.js';
import { resolveLimits } from '../service/settings.js';
import type { DatabaseFlags } from './options.js';

async function connected<Value>(
  url: string,
  flags: DatabaseFlags,
  work: (database: Database) => Promise<Value>,
): Promise<Value> {
  const database = await openDatabase(url, resolveLimits(flags, flags.strategy), 'transaction');
  try {
    return await work(database);
  } finally {
    await database.close();
  }
}

/** For people to read. An empty variable counts as no URL, so it is said when the embedded database is in use. */
export function describeDatabase(flags: DatabaseFlags, { dialect }: Database): string {
  if (flags.databaseUrl !== undefined) return dialect.address;
  return `the embedded one in ${flags.dataDir}, since no --database-url was given`;
}

/** Runs `work` with the database's URL. Without one, the embedded database runs meanwhile, filled if it is empty. */
export async function withUrl<Value>(flags: DatabaseFlags, work: (url: string) => Promise<Value>): Promise<Value> {
  if (flags.databaseUrl !== undefined) return work(flags.databaseUrl);
  const embedded = await startEmbedded(flags.dataDir);
  // PGSSLMODE and its like are meant for other servers.
  const url = `${embedded.url}?sslmode=disable&channel_binding=disable&pooler=session`;
  try {
    await connected(url, flags, async (database) => {
      if ((await database.dialect.readCatalogue(database.query)).tables.length === 0) await installSample(database);
    });
    return await work(url);
  } finally {
    await embedded.release();
  }
}

export function withDatabase<Value>(
  flags: DatabaseFlags,
  work: (database: Database) => Promise<Value>,
): Promise<Value> {
  return withUrl(flags, (url) => connected(url, flags, work));
}

/** A mistake in the sample model means that the database is not the sample's. */
export function explainSample(flags: DatabaseFlags): (error: unknown) => never {
  return (error) => {
    if (flags.config !== undefined || !(error instanceof ModelMistake)) throw error;
    throw new SetupError(
      'No --config was given, and the database does not have the sample tables. Write a model with "entity-lock init --root TABLE > model.yaml" and pass --config model.yaml.',
    );
  };
}

export function withModel<Value>(
  flags: DatabaseFlags,
  work: (database: Database, model: Model) => Promise<Value>,
): Promise<Value> {
  return withDatabase(flags, async (database) =>
    work(database, await loadModel(database, flags.config ?? sampleModel).catch(explainSample(flags))),
  );
}
