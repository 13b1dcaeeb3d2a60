import { EntityLockError } from '../../api/error.js';
import type { EntityType, Model } from '../../model/entity-type.js';
import { nearest } from '../../model/names.js';
import { parsePath } from '../../model/path.js';

function isEntity(model: Model, text: string): boolean {
  try {
    parsePath(model, text);
    return true;
  } catch {
    return false;
  }
}

/** The collection that a row is to be added to. */
export function findCollection(model: Model, parent: string, name: string): EntityType {
  const whole = `${parent}/${encodeURIComponent(name)}`;
  if (isEntity(model, whole))
    throw new EntityLockError('bad-request', `${whole} is one entity, and rows can be added only to a collection.`);
  const { type } = parsePath(model, parent);
  const child = type.children.find((each) => each.name === name);
  if (child) return child;
  const known = type.children.map((each) => each.name);
  throw new EntityLockError('not-found', `${type.name} has no child "${name}".${nearest(name, known)}`);
}
