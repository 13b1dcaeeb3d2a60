import { typeOf } from '../../api/path-text.js';
import { SetupError } from '../../api/setup-error.js';
import { qualifiedName } from '../../model/catalogue.js';
import {
  allTypes,
  type EntityType,
  foreignKeyOf,
  lineage,
  type Model,
  names,
  parentForeignKeyOf,
} from '../../model/entity-type.js';

/** All that decides which lock covers a table's rows. Stored as JSON. */
export interface Placement {
  type: string;
  table: string;
  /** From the root down: name, table, key, foreign key, and whether it is a `one` child. */
  lineage: string;
}

/** Empty for a place without them, whose record is then the same in every release. */
function furtherSettings(type: EntityType): unknown[] {
  const where = [...type.where].map(([{ name }, value]) => JSON.stringify([name, value])).sort();
  const parentForeignKey = names(parentForeignKeyOf(type));
  return where.length + parentForeignKey.length > 0 ? [{ where, parentForeignKey }] : [];
}

export function placementsOf(model: Model): Placement[] {
  return allTypes(model).map((type) => ({
    type: type.id,
    table: qualifiedName(type.table),
    lineage: JSON.stringify(
      lineage(type).map((each) => [
        each.name,
        each.table.sql,
        names(each.key),
        names(foreignKeyOf(each)),
        each.one,
        ...furtherSettings(each),
      ]),
    ),
  }));
}

export function disagreement(own: Placement, other: Placement, alive: boolean): SetupError {
  const root = typeOf(other.type);
  const fact = `This model has ${own.table} as ${own.type}, but ${alive ? 'a running instance has' : 'live locks were granted with'} ${other.table} as ${other.type}`;
  const replace = `the instances with the old model, let its locks on ${root} end or break them, and start again.`;
  return new SetupError(
    own.type === other.type && own.table !== other.table
      ? `${fact}. A type's name stands for one table in the whole database, so give ${root} another name in this model. Only if the table has moved: stop ${replace}`
      : `${fact}, with other names, keys or parents. Stop ${replace}`,
  );
}

export function perhapsRenamed(own: Placement, other: Placement): SetupError {
  const fact = `Live locks were granted with ${other.table} as ${other.type}. That table is gone, and may be ${own.table} now`;
  return new SetupError(`${fact}. Let the locks on ${typeOf(other.type)} end or break them, and start again.`);
}
