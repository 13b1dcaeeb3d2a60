import { EntityLockError } from '../api/error.js';
import { covers } from '../api/path-text.js';
import { itemAt } from '../support/lists.js';
import { type EntityType, type Model, names } from './entity-type.js';
import { nearest } from './names.js';
import { type Cell, Misfit, reencode } from './values/codec.js';

/** More than either engine takes into an index. */
const MAX_KEY_PART = 16_000;

export interface Step {
  type: EntityType;
  /** The key as encoded text. Empty for a `one` child, which its parent names. */
  key: Cell[];
}

/** A parsed path: one entity at any level. */
export class Path {
  readonly text: string;
  /** The type of the entity that the path names. */
  readonly type: EntityType;

  constructor(readonly steps: [Step, ...Step[]]) {
    this.text = steps.map(({ type, key }) => (type.one ? type.name : `${type.name}/${keyText(type, key)}`)).join('/');
    this.type = (steps.at(-1) ?? steps[0]).type;
  }

  /** The path of the first `length` steps. */
  prefix(length: number): Path {
    return length >= this.steps.length ? this : new Path([this.steps[0], ...this.steps.slice(1, length)]);
  }

  /** This path and each one above it, from the root down. */
  get prefixes(): Path[] {
    return this.steps.map((_, index) => this.prefix(index + 1));
  }

  /** No other spelling can name the same row, so the text names the lock without asking the database. */
  get canonical(): boolean {
    return this.steps.every(({ type }) => type.one || type.key.every((column) => column.codec.canonical));
  }
}

/** A `key` of the model's may have a NULL. Such a row must not take the path of one whose key is 0 or empty. */
const NULL_PART = '%00';

/** A key as it stands in a path. Takes stored and encoded text alike. */
export function keyText(type: EntityType, key: readonly Cell[]): string {
  const part = (cell: Cell, index: number): string =>
    cell === null
      ? NULL_PART
      : encodeURIComponent(itemAt(type.key, index).codec.decode(cell) as string | number | boolean);
  return key.map(part).join(',');
}

/** Stored key text in the form that can be sent to the database again. */
export function encodedKey(type: EntityType, stored: readonly Cell[]): Cell[] {
  return stored.map((cell, index) => (cell === null ? null : reencode(itemAt(type.key, index).codec, cell)));
}

export function decodePart(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new EntityLockError('bad-request', `"${part}" is not valid percent-encoding; write a percent sign as %25.`);
  }
}

export function parseKey(type: EntityType, text: string): string[] {
  const parts = text.split(',');
  if (parts.length !== type.key.length) {
    const form = names(type.key).join(',');
    throw new EntityLockError(
      'bad-request',
      `A key of ${type.name} has the form ${form}, but "${text}" has ${parts.length} part(s). Write a comma inside a key as %2C.`,
    );
  }
  return type.key.map((column, index) => {
    try {
      const part = column.codec.encode(decodePart(itemAt(parts, index)));
      if (part.length > MAX_KEY_PART) throw new Misfit(`is longer than ${MAX_KEY_PART} characters when written out`);
      return part;
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      throw new EntityLockError('not-found', `No row of ${type.name} has this key: ${column.name} ${error.message}.`);
    }
  });
}

function pick(types: EntityType[], segment: string, place: string): EntityType {
  const name = decodePart(segment);
  const type = types.find((candidate) => candidate.name === name);
  if (type) return type;
  const known = types.map((candidate) => candidate.name);
  throw new EntityLockError('not-found', `${place} "${name}".${nearest(name, known)}`);
}

export function parseType(model: Model, name: string): EntityType {
  const type = model.get(name);
  if (type) return type;
  if (model.resources.has(decodePart(name)))
    throw new EntityLockError('not-found', `${decodePart(name)} is a resource. It can be locked, and has no data.`);
  return pick([...model.values()], name, 'The model has no entity type');
}

export function parsePath(model: Model, text: string): Path {
  const [root = '', ...rest] = text.split('/');
  const segments = rest.reverse();
  const step = (type: EntityType): Step => {
    if (type.one) return { type, key: [] };
    const key = segments.pop();
    if (key === undefined) {
      throw new EntityLockError('bad-request', `The path "${text}" names a collection. Add a key: ${text}/KEY.`);
    }
    return { type, key: parseKey(type, key) };
  };
  let last = step(parseType(model, root));
  const steps: [Step, ...Step[]] = [last];
  for (let name = segments.pop(); name !== undefined; name = segments.pop()) {
    last = step(pick(last.type.children, name, `${last.type.name} has no child`));
    steps.push(last);
  }
  return new Path(steps);
}

/** The paths that no other contains, in the one order in which every transaction locks them. */
export function outermost(paths: Path[]): Path[] {
  if (paths.length < 2) return paths;
  return paths
    .filter((path) => !paths.some((other) => other.text !== path.text && covers(other.text, path.text)))
    .sort((a, b) => (a.text < b.text ? -1 : 1));
}

export function notFound(path: Path): EntityLockError {
  return new EntityLockError('not-found', `${path.text} does not exist.`);
}
