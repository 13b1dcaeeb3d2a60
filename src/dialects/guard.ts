// What the guards of both engines share: which rows a trigger looks at, and how an installed one is described.
import type { Table, TableName } from '../model/catalogue.js';
import { allTypes, type EntityType, lineage, type Link, type Model, subtree } from '../model/entity-type.js';
import { groupBy } from '../support/lists.js';
import type { Query, Statement } from '../database/statement.js';
import type { Finding } from './finding.js';

/** A table has one guard, for all its places in the model. */
export interface GuardedTable {
  table: Table;
  places: EntityType[];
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
  /** Text that is in the source of each guard at or under this root type, in every release. */
  markOf(root: EntityType): string;
  /** What keeps these installed guards from working for some account that writes their tables. */
  obstacles(query: Query, guards: [InstalledGuard, GuardedTable][]): Promise<Finding[]>;
}

export type Child = EntityType & { link: Link };

export function isChild(type: EntityType): type is Child {
  return type.link !== undefined;
}

export function guardedTables(model: Model): GuardedTable[] {
  return [...groupBy(allTypes(model), (type) => type.table)].map(([table, places]) => ({ table, places }));
}

/** The guards that belong to this model, or did before it or its tables changed. Another model may share the database. */
export function guardsOfModel(guard: Guard, installed: InstalledGuard[], model: Model): InstalledGuard[] {
  const tables = allTypes(model).map((type) => type.table);
  const marks = [...model.values()].map((root) => guard.markOf(root));
  return installed.filter(
    ({ schema, table, source }) =>
      tables.some(({ id }) => id === table?.id) ||
      (tables.some((own) => own.schema === schema) && marks.some((mark) => source?.includes(mark))),
  );
}

/**
 * Whether the child's rows can drop out of their entity by a write to the parent alone, so that no trigger of their
 * own sees it. An enforced foreign key rules that out, unless the parent can leave its place and stay in its table.
 */
export function leavesUnseen({ link: { parent, viaParent, key } }: Child): boolean {
  const tied = key !== undefined && key.enforced && !key.onPartitions;
  return viaParent || !tied || parent.where.size > 0 || parent.softDelete !== undefined;
}

/** The child and each type below it, each as the way down to it from the child. */
export function waysDown(child: Child): Child[][] {
  const depth = lineage(child).length - 1;
  return subtree(child).map((type) => lineage(type).slice(depth).filter(isChild));
}

/** The other tables that a guard reads: those above its places, and those below the children that `follows` picks. */
export function tablesRead({ table, places }: GuardedTable, follows: (child: Child) => boolean): Table[] {
  const types = places.flatMap((type) => [
    ...lineage(type),
    ...type.children.filter(isChild).filter(follows).flatMap(subtree),
  ]);
  return [...new Set(types.map((type) => type.table))].filter((other) => other !== table);
}

export const STALE_GUARD = 'no longer fits the tables, and guards nothing. Run "entity-lock guard install".';
