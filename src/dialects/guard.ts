// What the guards of both engines share: which rows a trigger looks at, and how an installed one is described.
import type { Table, TableName } from '../model/catalogue.js';
import {
  allTypes,
  type Column,
  type EntityType,
  lineage,
  type Link,
  type Model,
  subtree,
} from '../model/entity-type.js';
import { groupBy } from '../support/lists.js';
import type { Query, Statement } from '../database/statement.js';
import type { Finding } from './finding.js';

/** A table has one guard, for all its places in the model. */
export interface GuardedTable {
  table: Table;
  places: EntityType[];
  model: Model;
}

/** A guard as the database has it, from any release. */
export interface InstalledGuard extends TableName {
  /** Undefined once the table has been dropped. */
  table: (TableName & { id: string }) | undefined;
  /** Undefined if the account may not read it. */
  source: string | undefined;
  disabled: boolean;
  /** The ids of the tables and partitions on which all its triggers fire, for every writer. */
  covers: string[];
}

export interface Guard {
  /** Replaces a guard of the same name. */
  install(model: Model): Statement[];
  remove(guards: TableName[]): Statement[];
  /** The statements as a script for the engine's command-line client. */
  print(statements: Statement[]): string;
  installed(query: Query): Promise<InstalledGuard[]>;
  /** What {@link InstalledGuard.source} is after {@link install}. */
  sourceOf(guarded: GuardedTable): string;
  /** A text by which to recognise the guards of this root type and of the types below it, whichever release made them. */
  markOf(root: EntityType): string;
  /** What keeps these installed guards from working for some account that writes their tables. */
  obstacles(query: Query, guards: [InstalledGuard, GuardedTable][]): Promise<Finding[]>;
}

export type Child = EntityType & { link: Link };

export function isChild(type: EntityType): type is Child {
  return type.link !== undefined;
}

export function guardedTables(model: Model): GuardedTable[] {
  return [...groupBy(allTypes(model), (type) => type.table)].map(([table, places]) => ({ table, places, model }));
}

/** The guards that belong to this model, or to an earlier form of it. Other guards may belong to another model. */
export function guardsOfModel(guard: Guard, installed: InstalledGuard[], model: Model): InstalledGuard[] {
  const tables = allTypes(model).map((type) => type.table);
  const marks = [...model.values()].map((root) => guard.markOf(root));
  return installed.filter(
    ({ schema, table, source }) =>
      tables.some(({ id }) => id === table?.id) ||
      (tables.some((own) => own.schema === schema) && marks.some((mark) => source?.includes(mark))),
  );
}

export const childrenOf = (type: EntityType): Child[] => type.children.filter(isChild);

/** The child's own columns in its link to its parent. */
export const ownEnd = ({ link }: Child): Column[] => link.pairs.map((pair) => pair.own);

/** The parent's columns in the child's link. */
export const parentEnd = ({ link }: Child): Column[] => link.pairs.map((pair) => pair.referenced);

/** The columns of a row that decide its own path: its key, and those that tie it to its parent. */
export function pathColumns(type: EntityType): Column[] {
  return [...new Set([...type.key, ...(isChild(type) ? ownEnd(type) : [])])];
}

/** The parent's columns that decide the paths of the child's rows. When one changes, all those rows get other paths. */
export function columnsAbove(child: Child): Column[] {
  return [...new Set([...pathColumns(child.link.parent), ...parentEnd(child)])];
}

/** The columns that a guard names in a type's own table. */
export function columnsUsed(type: EntityType): Column[] {
  const place = [...type.where.keys(), ...(type.softDelete ? [type.softDelete] : [])];
  return [...new Set([...pathColumns(type), ...place, ...childrenOf(type).flatMap(parentEnd)])];
}

/**
 * The places in which a row may already have a path when a new parent adopts it as this child. There are none if an
 * enforced foreign key leads from the child to its parent, since its row then cannot exist before that parent does.
 */
export function placesAdoptedFrom({ table, link: { viaParent, key } }: Child, model: Model): EntityType[] {
  if (!viaParent && key?.enforced && !key.onPartitions) return [];
  return allTypes(model).filter((type) => type.table === table);
}

/** For the child and each type below it, the types that lead from the child down to that one, both included. */
export function waysDown(child: Child): Child[][] {
  const depth = lineage(child).length - 1;
  return subtree(child).map((type) => lineage(type).slice(depth).filter(isChild));
}

/** Every place that a guard looks at: its own, those above and below them, and those that rows are adopted from. */
export function placesRead({ places, model }: GuardedTable): EntityType[] {
  const adopted = places.flatMap(childrenOf).flatMap((child) => placesAdoptedFrom(child, model));
  return [...new Set([...[...places, ...adopted].flatMap(lineage), ...places.flatMap(subtree)])];
}

/** The other tables that a guard reads. */
export function tablesRead(guarded: GuardedTable): Table[] {
  return [...new Set(placesRead(guarded).map((type) => type.table))].filter((other) => other !== guarded.table);
}

export const STALE_GUARD = 'no longer fits the tables, and guards nothing. Run "entity-lock guard install".';
