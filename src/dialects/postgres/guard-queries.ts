/*
 * The queries of a trigger function. Each starts from a set of written rows. A connection keeps the plan that it made for
 * its first set, whether that had one row or a million. So sets are compared with EXCEPT and never joined, and other
 * tables are reached through LATERAL subqueries, whose plans do not depend on the size of the set.
 */
import { type Column, type EntityType, lineage } from '../../model/entity-type.js';
import { itemAt } from '../../support/lists.js';
import { type Child, columnsUsed, isChild, ownEnd } from '../guard.js';
import {
  aliasOf,
  columnOf,
  joinsUpward,
  lineageConditions,
  linkCondition,
  placeConditions,
  readList,
} from '../path-sql.js';
import { ROW_KEY_LENGTH, ROW_KEY_SEPARATOR } from '../row-key.js';
import { literal } from './quote.js';

const where = (conditions: string[]): string => (conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '');

export const listOf = (alias: string, columns: Column[]): string =>
  [...new Set(columns.map((column) => columnOf(alias, column)))].join(', ');

export function rowKeyStart(type: EntityType): string {
  return `concat_ws(chr(${ROW_KEY_SEPARATOR}), ${literal(type.id)}, `;
}

function rowKeyOf(type: EntityType): string {
  return `left(${rowKeyStart(type)}${readList(aliasOf(type), type.key).join(', ')}), ${ROW_KEY_LENGTH}) COLLATE "C"`;
}

/** The FROM and WHERE clauses for those of the rows that belong to the place. */
function inPlace(type: EntityType, rows: string): string {
  return `FROM ${rows} AS ${aliasOf(type)}${where(placeConditions(type, aliasOf(type)))}`;
}

/** The columns, followed by the text of those whose equal values can be spelled in several ways, as a path shows. */
export function spelled(alias: string, columns: Column[]): string {
  const texts = columns.filter(({ codec }) => !codec.canonical).map((column) => columnOf(alias, column));
  return [listOf(alias, columns), ...texts.map((text, at) => `concat(${text}) COLLATE "C" AS "#${at}"`)].join(', ');
}

/** A FROM item with the distinct values that these columns have in `rows` and do not have in `others`. */
export function valuesOnlyIn(type: EntityType, columns: Column[], rows: string, others: string | undefined): string {
  const list = spelled(aliasOf(type), columns);
  const values =
    others === undefined
      ? `SELECT DISTINCT ${list} ${inPlace(type, rows)}`
      : `SELECT ${list} ${inPlace(type, rows)} EXCEPT SELECT ${list} ${inPlace(type, others)}`;
  return `(${values}) AS ${aliasOf(type)}`;
}

/** What ends a subquery so that it only reads. Like a locking clause, it keeps the planner from making it a join. */
export const READ = 'OFFSET 0';
export const LOCK = 'FOR NO KEY UPDATE';
export const LOCK_IF_FREE = `${LOCK} SKIP LOCKED`;

/** The FROM and WHERE clauses for the rows of `type` at one end of the child's link. The other end must be in scope. */
function linked(child: Child, type: EntityType): string {
  const conditions = [
    linkCondition(child, aliasOf(child), aliasOf(child.link.parent)),
    ...placeConditions(type, aliasOf(type)),
  ];
  return `FROM ${type.table.sql} AS ${aliasOf(type)}${where(conditions)}`;
}

/** Those rows as a FROM item. */
function across(child: Child, type: EntityType, ending: string, columns: Column[] = columnsUsed(type)): string {
  return `LATERAL (SELECT ${listOf(aliasOf(type), columns)} ${linked(child, type)} ${ending}) AS ${aliasOf(type)}`;
}

/** FROM items that end with the parents of the rows in `start`. */
export function toParents(start: string, child: Child, ending: string): string {
  return `${start},\n  ${across(child, child.link.parent, ending)}`;
}

/** FROM items and a WHERE clause that lock those parents that are free, and yield the others as `busy`. */
export function busyParents(start: string, child: Child): string {
  const [alias, parents] = [aliasOf(child.link.parent), linked(child, child.link.parent)];
  return `${start},\n  LATERAL (SELECT ${alias}.ctid, ${alias}.xmax ${parents} ${READ}) AS busy
  WHERE NOT EXISTS (SELECT ${parents} AND ${alias}.ctid = busy.ctid ${LOCK_IF_FREE})`;
}

/** FROM items that wait for those parents which have this `xmax`. */
export function parentsLockedBy(start: string, child: Child, xmax: string): string {
  return toParents(start, child, `AND ${aliasOf(child.link.parent)}.xmax = ${xmax} ${LOCK}`);
}

/** FROM items that lead from the rows in `start` down this way. `ending` applies to its last type. */
export function down(start: string, way: Child[], ending: string): string {
  return [start, ...way.map((type, at) => across(type, type, at === way.length - 1 ? ending : READ))].join(',\n  ');
}

/** The child's rows under those in `start`, with these columns. */
export function rowsUnder(start: string, child: Child, columns: Column[]): string {
  return `(SELECT ${aliasOf(child)}.* FROM ${start},\n  ${across(child, child, READ, columns)})`;
}

/** Selects the row keys of the rows at the end of the way down. */
export function keysBelow(start: string, way: Child[]): string {
  return `SELECT ${rowKeyOf(itemAt(way, way.length - 1))} FROM ${down(start, way, READ)}`;
}

/** Select the row keys of these rows and of all the rows above them. */
export function keysUpward(type: EntityType, rows: string): string[] {
  const own = `SELECT ${rowKeyOf(type)} ${inPlace(type, rows)}`;
  if (!isChild(type)) return [own];
  const { parent } = type.link;
  const keys = lineage(parent).map(rowKeyOf);
  const conditions = [linkCondition(type, aliasOf(type), aliasOf(parent)), ...lineageConditions(parent)];
  const above = `SELECT above.key FROM ${valuesOnlyIn(type, ownEnd(type), rows, undefined)},
  LATERAL (SELECT ${keys.length > 1 ? `unnest(ARRAY[${keys.join(', ')}])` : itemAt(keys, 0)} AS key
    FROM ${parent.table.sql} AS ${aliasOf(parent)}${joinsUpward(parent)}${where(conditions)} ${READ}) AS above`;
  return [own, above];
}
