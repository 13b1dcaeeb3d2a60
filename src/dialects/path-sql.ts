import type { CatalogueColumn } from '../model/catalogue.js';
import { type Column, type EntityType, lineage, type Link } from '../model/entity-type.js';
import type { Path } from '../model/path.js';
import type { Cell } from '../model/values/codec.js';
import type { Computed } from './dialect.js';

/** The types whose keys follow a selected row's own columns, so that the row can be placed in its entity. */
export function ancestorsSelected(type: EntityType, path: Path): EntityType[] {
  if (type === path.type) return type.link ? lineage(type.link.parent) : [];
  return type.link && type.link.parent !== path.type ? [type.link.parent] : [];
}

/** `t0` for the root, `t1` for its children, and so on. */
export function aliasOf(type: EntityType): string {
  return `t${lineage(type).length - 1}`;
}

export function columnOf(alias: string, column: CatalogueColumn): string {
  return `${alias}.${column.sql.name}`;
}

/** The condition that a row's column equals a value from `write` or `constant`. */
export function columnEquals(alias: string, column: CatalogueColumn, value: string): string {
  return column.sql.compare(columnOf(alias, column), '=', value);
}

export function readList(alias: string, columns: readonly CatalogueColumn[]): string[] {
  return columns.map((column) => column.sql.read(columnOf(alias, column)));
}

/** @param standIn What to select in place of each column that is no part of the key. */
export function selectList(type: EntityType, path: Path, standIn?: (column: string) => string): string {
  const alias = aliasOf(type);
  const own = type.columns.flatMap((column) =>
    standIn && !type.key.includes(column) ? standIn(columnOf(alias, column)) : readList(alias, [column]),
  );
  const keys = ancestorsSelected(type, path).flatMap((ancestor) => readList(aliasOf(ancestor), ancestor.key));
  return [...own, ...keys].join(', ');
}

export function keyList(alias: string, type: EntityType): string {
  return type.key.map((column) => columnOf(alias, column)).join(', ');
}

/** Both ends of the link have the same types and collations. */
export function comparesAlike({ pairs }: Link): boolean {
  return pairs.every(
    ({ own, referenced }) => own.sql.type === referenced.sql.type && own.sql.collate === referenced.sql.collate,
  );
}

/** The COLLATE clause, if one is needed, that lets the referenced column's collation decide, as in a foreign key. */
export function collateAs(referenced: CatalogueColumn, referring: CatalogueColumn): string {
  return referring.sql.collate && referring.sql.collate !== referenced.sql.collate ? referenced.sql.collate : '';
}

/** The condition that ties a child's row to its parent's. As in a foreign key, the column pointed at says what is equal. */
export function linkCondition({ link }: EntityType, childAlias: string, parentAlias: string): string {
  return (link?.pairs ?? [])
    .map(({ own, referenced }) => {
      const [target, pointer] = link?.viaParent ? [own, referenced] : [referenced, own];
      const parent = target.sql.operand(columnOf(parentAlias, referenced));
      return target.sql.compare(columnOf(childAlias, own), '=', parent + collateAs(target, pointer));
    })
    .join(' AND ');
}

/** The conditions that a row is not softly deleted; none without `softDelete`. */
function notDeleted({ softDelete }: EntityType, alias: string): string[] {
  if (!softDelete) return [];
  const column = columnOf(alias, softDelete);
  if (softDelete.codec.kind !== 'boolean') return [`${column} IS NULL`];
  const unset = `${column} = ${softDelete.sql.constant(softDelete.codec.encode(false))}`;
  return [softDelete.nullable ? `(${column} IS NULL OR ${unset})` : unset];
}

/** The conditions that a row of the table belongs to this place: its `where` and its `softDelete`. */
export function placeConditions(type: EntityType, alias: string): string[] {
  const fixed = [...type.where].map(([column, value]) =>
    value === null
      ? column.sql.nullTest(columnOf(alias, column), true)
      : columnEquals(alias, column, column.sql.constant(value)),
  );
  return [...fixed, ...notDeleted(type, alias)];
}

/** {@link placeConditions} for each table of {@link joinedTables}. */
export function lineageConditions(type: EntityType): string[] {
  return lineage(type).flatMap((each) => placeConditions(each, aliasOf(each)));
}

/** The tables from the root down to `type`, joined. `hint` gives what follows each alias. */
export function joinedTables(type: EntityType, hint: (type: EntityType) => string = () => ''): string {
  const table = `${type.table.sql} AS ${aliasOf(type)}${hint(type)}`;
  if (!type.link) return table;
  const { parent } = type.link;
  return `${joinedTables(parent, hint)} JOIN ${table} ON ${linkCondition(type, aliasOf(type), aliasOf(parent))}`;
}

/** Joins the tables above `type` to it, up to `top` or else the root. */
export function joinsUpward(type: EntityType, top?: EntityType, hint: (type: EntityType) => string = () => ''): string {
  if (!type.link || type === top) return '';
  const { parent } = type.link;
  return ` JOIN ${parent.table.sql} AS ${aliasOf(parent)}${hint(parent)} ON ${linkCondition(type, aliasOf(type), aliasOf(parent))}${joinsUpward(parent, top, hint)}`;
}

/** The condition that picks a path's rows out of {@link joinedTables}. Its values are {@link pathValues}. */
export function pathCondition(
  path: Path,
  equals: (alias: string, column: CatalogueColumn, position: number) => string,
): string {
  let position = 0;
  return path.steps
    .flatMap(({ type }) => (type.one ? [] : type.key.map((column) => equals(aliasOf(type), column, ++position))))
    .join(' AND ');
}

export function pathValues(path: Path): Cell[] {
  return path.steps.length === 1 ? path.steps[0].key : path.steps.flatMap((step) => step.key);
}

/** The conditions that a root's row is in a caller's scope. `equals` is given the index of each value. */
export function scopeConditions(
  root: EntityType,
  scope: string[],
  equals: (column: CatalogueColumn, index: number) => string,
): string[] {
  return scope.length === 0 ? [] : [...root.scope.keys()].map(equals);
}

/** The select list of `RowStatements.scopes`, after its first column. The table's alias is `t`. */
export function scopeList(root: EntityType, conditions: string[]): string {
  const inScope = conditions.length > 0 ? `CASE WHEN ${conditions.join(' AND ')} THEN 1 ELSE 0 END` : '1';
  return [inScope, ...readList('t', [...root.scope.keys()])].join(', ');
}

/** The conditions that `RowStatements.lookup` adds to its comparison of these columns. */
export function lookupConditions(type: EntityType, columns: Column[], alias: string): string[] {
  return columns === type.key && type.keyIndex === undefined ? placeConditions(type, alias) : notDeleted(type, alias);
}

/** What a write needs besides the key to find its row: without an index, other places' rows may have that key too. */
export function keyConditions(type: EntityType, alias: string): string[] {
  return type.keyIndex === undefined ? placeConditions(type, alias) : [];
}

/** The keys of a row of {@link joinedTables} and of the rows above it, from the root down. */
export function lineageKeys(type: EntityType): string[] {
  return lineage(type).flatMap((each) => readList(aliasOf(each), each.key));
}

/** The SQL for a computed column's new value in a row of `t`. */
function computedSql({ column, value }: Computed): string {
  return value === 'now' ? column.sql.now : `COALESCE(${columnOf('t', column)}, 0) + 1`;
}

/** The columns that a write sets, each with its value's SQL. */
export function assignments(
  columns: Column[],
  computed: Computed[],
  source: (index: number) => string,
): [name: string, value: string][] {
  return [
    ...columns.map(({ sql }, index): [string, string] => [sql.name, sql.write(source(index))]),
    ...computed.map((each): [string, string] => [each.column.sql.name, computedSql(each)]),
  ];
}
