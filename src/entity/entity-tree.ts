import { EntityLockError } from '../api/error.js';
import type { LockMode } from '../api/types.js';
import type { Hold } from '../dialects/dialect.js';
import { type EntityType, names } from '../model/entity-type.js';
import { Path } from '../model/path.js';
import { letOthersIn } from '../support/heavy-work.js';
import { ComplexEntity } from './complex-entity.js';
import { EntityCollection } from './entity-collection.js';
import { requireFits } from './entity-size.js';
import type { Row } from './row.js';
import { workOn, type EntityNode, type EntityWork, type Work } from './work.js';
import { SimpleEntity, tooManyRows } from './simple-entity.js';

/** The three ways to address one place in the model. */
interface Place {
  /** Its rows without their children. */
  row: EntityNode;
  entity: EntityNode;
  /** All its entities under a parent. */
  collection: EntityNode;
}

async function checked({ path, maxRows }: EntityWork, found: Row[], maxBytes: number): Promise<Row | undefined> {
  const [root] = found;
  const rows = root?.flatten() ?? [];
  if (rows.length > maxRows) throw tooManyRows(maxRows);
  requireFits(rows, maxBytes);
  const hasSeveral = (row: Row): boolean => row.children.some((each) => each.length > 1 && each[0]?.type.one);
  const refuse = (detail: string): never => {
    throw new EntityLockError('invalid', detail, { errors: [{ pointer: '', detail }] });
  };
  if (found.length > 1 && !path.type.one) {
    refuse(
      `${path.text} has several rows, since the key (${names(path.type.key).join(', ')}) does not tell them apart. Remove the extra rows, or give another key.`,
    );
  }
  if (found.length > 1 || rows.some(hasSeveral)) {
    refuse(
      `${path.text} has several rows for a child that the model marks "one: true". Remove the extra rows, or the mark.`,
    );
  }
  await letOthersIn();
  return root;
}

/** Builds the nodes for each place of a model, and locks or reads an entity by its path. */
export class EntityTree {
  private readonly places = new WeakMap<EntityType, Place>();

  /** @param maxBytes The largest entity that may be read. */
  constructor(readonly maxBytes: number) {}

  at(type: EntityType): Place {
    return this.places.get(type) ?? this.build(type);
  }

  /** The entity's root row with everything below it, or undefined if there is none. */
  async lock(work: Work, path: Path, mode: LockMode, wait: boolean): Promise<Row | undefined> {
    const onEntity = workOn(work, path, wait);
    return checked(onEntity, await this.at(path.type).entity.lock(onEntity, mode), this.maxBytes);
  }

  async read(work: Work, path: Path, hold: Hold, wait = true): Promise<Row | undefined> {
    const onEntity = workOn(work, path, wait);
    return checked(onEntity, await this.at(path.type).entity.read(onEntity, hold), this.maxBytes);
  }

  /** The path in the stored spelling, as far down as its rows exist. */
  async resolve(work: Work, path: Path): Promise<Path> {
    if (path.canonical) return path;
    const levels = path.prefixes.map((prefix) => this.at(prefix.type).row.read(workOn(work, prefix, true), 'none'));
    const stored = (await Promise.all(levels)).flat().at(-1)?.path.steps;
    return stored ? new Path([...stored, ...path.steps.slice(stored.length)]) : path;
  }

  private build(type: EntityType): Place {
    const row = new SimpleEntity(type);
    const children = type.children.map((child) => this.at(child).collection);
    const entity = children.length > 0 ? new ComplexEntity(row, children) : row;
    const place = { row, entity, collection: new EntityCollection(entity) };
    this.places.set(type, place);
    return place;
  }
}
