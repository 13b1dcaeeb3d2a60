import type { z } from 'zod';
import { SetupError } from '../../api/setup-error.js';
import { type ModelConfig, modelDefinition } from './definition.js';
import { isMap } from './spellings.js';

export type { ChildConfig, EntityConfig, Maintained, ModelConfig } from './definition.js';

/** Keys and indexes from the top of a model down to one value. */
export type Place = (string | number)[];

/** A model before it is checked, and a way to tell its author where in it something stands. */
export interface ModelSource {
  value: unknown;
  locate(place: Place): string;
}

export const MAX_MODEL_DEPTH = 24;

export function sourceOfConfig(config: ModelConfig): ModelSource {
  return { value: config, locate: (place) => ['model', ...place].join('.') };
}

export class ModelMistake extends SetupError {}

export function mistake(source: ModelSource, place: Place, message: string): SetupError {
  return new ModelMistake(`${source.locate(place)}: ${message}`);
}

/** Comes before the definition, which would follow a model that contains itself without end. */
function checkDepth(source: ModelSource, entities: unknown, place: Place, depth: number): void {
  for (const [name, entity] of isMap(entities) ? Object.entries(entities) : []) {
    if (depth > MAX_MODEL_DEPTH)
      throw mistake(source, [...place, name], `a model has at most ${MAX_MODEL_DEPTH} levels.`);
    if (isMap(entity)) checkDepth(source, entity.children, [...place, name, 'children'], depth + 1);
  }
}

/** Where a value may have several forms and fits none, the complaint of the form that it follows furthest. */
function causeOf(issue: z.core.$ZodIssue): { place: PropertyKey[]; message: string } {
  const inner = issue.code === 'invalid_union' ? issue.errors.flat().find((each) => each.path.length > 0) : undefined;
  return { place: [...issue.path, ...(inner?.path ?? [])], message: (inner ?? issue).message };
}

/** Checks a model's shape and settles its accepted spellings. Names are checked later, against the catalogue. */
export function readConfig(source: ModelSource): ModelConfig {
  if (isMap(source.value)) checkDepth(source, source.value.entities, ['entities'], 1);
  const result = modelDefinition.safeParse(source.value);
  if (result.success) {
    const { entities, context, resources } = result.data;
    return { entities, ...(context && { context }), ...(resources && { resources }) };
  }
  const [first] = result.error.issues.map(causeOf);
  if (!first) throw result.error;
  throw mistake(
    source,
    first.place.filter((key) => typeof key !== 'symbol'),
    first.message,
  );
}
