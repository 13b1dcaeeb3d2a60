import type { CatalogueColumn, ForeignKey, Table } from './catalogue.js';
import type { Maintained } from './file/config.js';
import type { Cell } from './values/codec.js';

/** The position of a hidden column that a setting names. No row has a cell there. */
export const NOT_READ = -1;

export interface Column extends CatalogueColumn {
  /** The column's place in {@link EntityType.columns} and in each row. */
  position: number;
  /** `readOnly` in the model: a request may not change it, a hook may. */
  readOnly: boolean;
}

/** A child's tie to its parent. */
export interface Link {
  parent: EntityType;
  /** The child's columns, each with the parent's column that it equals. */
  pairs: { own: Column; referenced: Column }[];
  /** `parentForeignKey`: the parent's columns point at the child's, and not the other way. */
  viaParent: boolean;
  /** Undefined where the model alone knows of the tie. */
  key: ForeignKey | undefined;
}

/** A foreign key whose action can reach a row of the model, at once or through further tables. */
export interface Cascade {
  key: ForeignKey;
  /** The table that has the key. It need not be in the model. */
  table: Table;
  pairs: { own: CatalogueColumn; referenced: CatalogueColumn }[];
  /** The table's places, apart from those that this key links: their rows lie under the row that it refers to. */
  places: EntityType[];
  /** The cascades that start at this table. */
  onward: Cascade[];
}

export interface SortTerm {
  column: Column;
  descending: boolean;
}

/** The model's `list`. Empty lists stand for the defaults. */
export interface ListSettings {
  columns: Column[];
  search: Column[];
  sort: SortTerm[];
}

/** Some of the rows that a foreign key can point at: one place of the model, or a table that has none. */
export interface Target {
  type: EntityType;
  value: Column;
  label: Column[];
  /** Its columns that must equal a `scope` column of the referring root, each with that column's index in the scope. */
  scoped: [Column, number][];
}

/** What the catalogue's foreign keys mean for the writes to one place. */
export interface Relations {
  /** A place ranks after those that it refers to, unless they refer to each other. */
  rank: number;
  /** The table's keys to tables of the model, apart from those that are links. */
  references: ForeignKey[];
  /** Its keys to tables whose rows a cascade removes, each with the model's tables where that cascade starts. */
  exposed: { key: ForeignKey; to: Set<string> }[];
  /** The columns that any foreign key refers to, by name, each with those keys. */
  referenced: Map<string, ForeignKey[]>;
  /** The names of the columns that are part of any foreign key. */
  referring: Set<string>;
  cascades: Cascade[];
  /** Every foreign key from or to the table, with the name of the table at its other end. */
  keys: { key: ForeignKey; other: string }[];
}

/** One place in the model: a table, with what the model file and the catalogue say of it. */
export interface EntityType {
  name: string;
  /** The names from the root down: `invoices/positions`. */
  id: string;
  table: Table;
  /** Without the hidden ones. */
  columns: Column[];
  columnsByName: Map<string, Column>;
  key: Column[];
  /** Undefined for a `key` of the model's that no index keeps unique. */
  keyIndex: string | undefined;
  unique: Column[][];
  /** The encoded values that a row must have to belong here. */
  where: Map<Column, Cell>;
  /** For a root: the columns that decide whose row it is, each with the name of the claim that it must equal. */
  scope: Map<Column, string>;
  softDelete: Column | undefined;
  maintained: Map<Column, Maintained>;
  list: ListSettings | undefined;
  /** The model's `references`. */
  targets: Map<Column, Target[]>;
  one: boolean;
  link: Link | undefined;
  children: EntityType[];
  relations: Relations;
}

/** The root types by name. */
export interface Model extends ReadonlyMap<string, EntityType> {
  /** By the name of a setting, the name of the claim that it takes; null for the user. */
  readonly context: ReadonlyMap<string, string | null>;
  /** The types that have no table. */
  readonly resources: ReadonlySet<string>;
  /** The tables whose definitions it depends on: its own, those that its cascades reach, and its references' targets. */
  readonly tableIds: string[];
}

/** The type and all below it, parents first. */
export function subtree(type: EntityType): EntityType[] {
  return [type, ...type.children.flatMap(subtree)];
}

export function allTypes(model: Model): EntityType[] {
  return [...model.values()].flatMap(subtree);
}

/** From the root down to the type itself. */
export function lineage(type: EntityType): EntityType[] {
  return type.link ? [...lineage(type.link.parent), type] : [type];
}

export function rootType(type: EntityType): EntityType {
  return type.link ? rootType(type.link.parent) : type;
}

export function names(columns: readonly CatalogueColumn[]): string[] {
  return columns.map((column) => column.name);
}

/** The columns that point at the parent. */
export function foreignKeyOf({ link }: EntityType): Column[] {
  return link && !link.viaParent ? link.pairs.map((pair) => pair.own) : [];
}

/** The parent's columns that point at this child. */
export function parentForeignKeyOf({ link }: EntityType): Column[] {
  return link?.viaParent ? link.pairs.map((pair) => pair.referenced) : [];
}

/** The parent's column that this one refers to, if it is part of the foreign key. */
export function referencedBy({ link }: EntityType, column: Column): Column | undefined {
  return link?.viaParent ? undefined : link?.pairs.find((pair) => pair.own === column)?.referenced;
}

/** The child that this column points at, if it is part of a `parentForeignKey`. */
export function partBehind(type: EntityType, column: Column): EntityType | undefined {
  return type.children.find(({ link }) => link?.viaParent && link.pairs.some((pair) => pair.referenced === column));
}

/** Whether rows can be filtered and sorted by it. */
export function isComparable({ usableInKey, codec }: Column): boolean {
  return usableInKey || codec.kind === 'float';
}

/** A table with none of the model's settings. */
export function plainType(name: string, table: Table, columns: Column[], parent?: EntityType): EntityType {
  return {
    name,
    id: parent ? `${parent.id}/${name}` : name,
    table,
    columns,
    columnsByName: new Map(columns.map((column) => [column.name, column])),
    key: [],
    keyIndex: undefined,
    unique: [],
    where: new Map(),
    scope: new Map(),
    softDelete: undefined,
    maintained: new Map(),
    list: undefined,
    targets: new Map(),
    one: false,
    link: undefined,
    children: [],
    relations: {
      rank: 0,
      references: [],
      exposed: [],
      referenced: new Map(),
      referring: new Set(),
      cascades: [],
      keys: [],
    },
  };
}
