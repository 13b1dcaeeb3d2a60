import { Database } from '../database/database.js';
import { buildModel } from '../model/build/build-model.js';
import { type ModelConfig, type ModelSource, sourceOfConfig } from '../model/file/config.js';
import type { Model } from '../model/entity-type.js';
import { readModelFile } from '../model/file/model-file.js';
import type { Limits, StrategyName } from './settings.js';

export function openDatabase(url: string, limits: Limits, strategy: StrategyName): Promise<Database> {
  const timeouts = { lock: limits.lockTimeoutMs, reply: limits.databaseTimeoutMs };
  return Database.open(url, limits.poolSize, timeouts, strategy === 'lease');
}

/** @param model The path of a model file, or its content. */
export async function readModel(model: string | ModelConfig): Promise<ModelSource> {
  return typeof model === 'string' ? readModelFile(model) : sourceOfConfig(model);
}

export async function loadModel(database: Database, model: string | ModelConfig): Promise<Model> {
  return buildModel(await readModel(model), await database.dialect.readCatalogue(database.query));
}
