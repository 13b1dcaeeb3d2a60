/*
 * The source of a table's trigger. It works in two steps:
 *
 * 1. It locks the rows that the write affects without writing them: the parent that a row enters, and the rows below
 *    one that moves or goes. That waits for a lock of the `transaction` strategy, and keeps grants away until the commit.
 * 2. It asks who holds a lease on any of those rows, on a written row, or on a row above one.
 */
import { type Column, type EntityType, lineage, type Model } from '../../model/entity-type.js';
import { groupBy, itemAt } from '../../support/lists.js';
import { guardName } from '../guard-name.js';
import {
  type Child,
  childrenOf,
  columnsAbove,
  columnsUsed,
  type GuardedTable,
  isChild,
  ownEnd,
  parentEnd,
  pathColumns,
  placesAdoptedFrom,
  placesRead,
  STALE_GUARD,
  waysDown,
} from '../guard.js';
import { aliasOf, columnOf, comparesAlike, linkCondition, placeConditions } from '../path-sql.js';
import { ROW_KEY_LENGTH, ROW_KEY_SEPARATOR } from '../row-key.js';
import { WRITER_KEY } from './control-statements.js';
import { LOCKED_ERROR } from './errors.js';
import { literal, quote } from './quote.js';

type Rows = 'inserted' | 'deleted';

/** How the trigger's statements begin, and whether they may rely on the indexes that the tables had at installation. */
interface Style {
  from: string;
  indexed: boolean;
}

/** Some of the trigger's rows, joined as far as the rows of `type`. */
interface Reach extends Style {
  type: EntityType;
  conditions: string[];
}

/**
 * The writer's own level could read a lease that was never granted, miss one granted since its snapshot, or keep range
 * locks on the lease tables until it commits.
 */
const COMMITTED = 'READCOMMITTED';

const indented = (statements: string[]): string[] => statements.map((statement) => `  ${statement}`);
const block = (head: string, statements: string[]): string[] => [`${head} BEGIN`, ...indented(statements), 'END'];

const clauses = ({ from, conditions }: Reach): string =>
  `FROM ${from}${conditions.length > 0 ? `\n      WHERE ${conditions.join(' AND ')}` : ''}`;

const equal = (columns: Column[], one: string, other: string): string[] =>
  columns.map((column) => `${columnOf(one, column)} = ${columnOf(other, column)}`);

function textOf(alias: string, column: Column): string {
  const value = column.sql.read(columnOf(alias, column));
  const target = `nvarchar(${ROW_KEY_LENGTH})`;
  const converted = column.codec.kind === 'binary' ? `CONVERT(${target}, ${value}, 2)` : `CAST(${value} AS ${target})`;
  return `${converted} COLLATE Latin1_General_BIN2`;
}

export function rowKeyStart(type: EntityType): string {
  return `CONCAT(${literal(type.id)}, NCHAR(${ROW_KEY_SEPARATOR}), `;
}

function rowKeyOf(type: EntityType): string {
  const parts = type.key.map((column) => textOf(aliasOf(type), column));
  return `LEFT(${rowKeyStart(type)}${parts.join(`, NCHAR(${ROW_KEY_SEPARATOR}), `)}), ${ROW_KEY_LENGTH})`;
}

/** Those of the rows that belong to the place. `rows` is a table or a subquery. */
function inPlace({ from, indexed }: Style, type: EntityType, rows: string): Reach {
  const alias = aliasOf(type);
  return { type, indexed, from: `${from}${rows} AS ${alias}`, conditions: placeConditions(type, alias) };
}

/**
 * The rows that are in their place at one end of the write, and at the other are not, or differ in these columns. An
 * equal value in another spelling counts as different, since it gives another path.
 */
function onlyIn(style: Style, type: EntityType, rows: Rows, columns: Column[]): Reach {
  const reach = inPlace(style, type, rows);
  const alias = aliasOf(type);
  const same = [
    ...equal(columns, 'o', alias),
    ...columns.filter(({ codec }) => !codec.canonical).map((each) => `${textOf('o', each)} = ${textOf(alias, each)}`),
    ...placeConditions(type, 'o'),
  ];
  const other = rows === 'inserted' ? 'deleted' : 'inserted';
  const absent = `NOT EXISTS (SELECT 1 FROM ${other} AS o WHERE ${same.join(' AND ')})`;
  return { ...reach, conditions: [...reach.conditions, absent] };
}

/**
 * Whether `type`, at one end of the child's link, is joined by its key's index. Where no seek is possible, as when its
 * column must be converted, FORCESEEK would fail every write with error 8622.
 */
function joinsByKey(type: EntityType, child: Child): boolean {
  const columns = type === child ? ownEnd(child) : parentEnd(child);
  return type.keyIndex !== undefined && comparesAlike(child.link) && type.key.every((each) => columns.includes(each));
}

/** Follows a child's link, up or down. */
function across(start: Reach, child: Child, hints: string = COMMITTED): Reach {
  const type = start.type === child ? child.link.parent : child;
  const on = linkCondition(child, aliasOf(child), aliasOf(child.link.parent));
  const seek = start.indexed && joinsByKey(type, child) ? ', FORCESEEK' : '';
  return {
    ...start,
    type,
    from: `${start.from}\n      JOIN ${type.table.sql} AS ${aliasOf(type)} WITH (${hints}${seek}) ON ${on}`,
    conditions: [...start.conditions, ...placeConditions(type, aliasOf(type))],
  };
}

/**
 * Locks the rows across a link through their key's index, as the service does. Through another index that covers the
 * columns, the lock would miss the service's. Where the link does not lead to that index, the rows are found first,
 * because a scan would try its update lock on every other entity's rows.
 */
function lockAcross(start: Reach, child: Child): string {
  const lock = (reach: Reach): string => `SELECT @locked = 1 ${clauses(reach)} OPTION (FORCE ORDER);`;
  const found = across(start, child);
  const { table, key, keyIndex } = found.type;
  if (!start.indexed || keyIndex === undefined) return lock(across(start, child, 'UPDLOCK, ROWLOCK'));
  const hints = `UPDLOCK, ROWLOCK, INDEX(${quote(keyIndex)})`;
  if (joinsByKey(found.type, child)) return lock(across(start, child, hints));
  const on = equal(key, 'k', aliasOf(found.type)).join(' AND ');
  return lock({ ...found, from: `${found.from}\n      JOIN ${table.sql} AS k WITH (${hints}, FORCESEEK) ON ${on}` });
}

/** These rows, then the rows above them at each level. */
function upward(start: Reach): Reach[] {
  const reaches = [start];
  for (const child of lineage(start.type).filter(isChild).reverse())
    reaches.push(across(itemAt(reaches, reaches.length - 1), child));
  return reaches;
}

/** A hint on the view holds for its tables, where a scan would wait for every other save's lease. */
function findHolder(reach: Reach): string {
  const leases = `JOIN entity_lock.held_rows AS h WITH (${COMMITTED}, FORCESEEK) ON h.row_key = ${rowKeyOf(reach.type)}`;
  const held = {
    ...reach,
    from: `${reach.from}\n      ${leases}`,
    conditions: ['h.lock_id <> @writer', ...reach.conditions],
  };
  return `IF @leases = 1 AND @holder IS NULL SELECT TOP (1) @holder = h.holder ${clauses(held)};`;
}

/** Treats the child's rows under `start` as written, and all the rows below them. */
function guardBelow(start: Reach, child: Child, further: string[] = []): string[] {
  const steps = waysDown(child).flatMap((way) => {
    const above = way.slice(0, -1).reduce((reach, each) => across(reach, each), start);
    const last = itemAt(way, way.length - 1);
    return [lockAcross(above, last), findHolder(across(above, last))];
  });
  return block(`IF EXISTS (SELECT 1 ${clauses(start)})`, [...steps, ...further]);
}

/** The child's rows lose their paths when their parent moves or goes, and may gain a second path when a parent comes. */
function guardChild(style: Style, child: Child, model: Model): string[] {
  const { parent } = child.link;
  const leaving = guardBelow(onlyIn(style, parent, 'deleted', columnsAbove(child)), child);
  const adopting = onlyIn(style, parent, 'inserted', columnsAbove(child));
  const aboveAdopted = placesAdoptedFrom(child, model).flatMap((type) => {
    const columns = columnsUsed(type).map((column) => columnOf(aliasOf(child), column));
    const adopted = `(SELECT ${columns.join(', ')} ${clauses(across(adopting, child))})`;
    return upward(inPlace({ ...style, from: '' }, type, adopted)).map(findHolder);
  });
  return aboveAdopted.length > 0 ? [...leaving, ...guardBelow(adopting, child, aboveAdopted)] : leaving;
}

function checks(style: Style, { places, model }: GuardedTable): string[] {
  return [
    ...places.filter(isChild).map((type) => lockAcross(onlyIn(style, type, 'inserted', pathColumns(type)), type)),
    ...places.flatMap(childrenOf).flatMap((child) => guardChild(style, child, model)),
    ...places.flatMap((type) =>
      ['deleted', 'inserted'].flatMap((rows) => upward(inPlace(style, type, rows)).map(findHolder)),
    ),
  ];
}

/**
 * Lets the write pass, with a message, once a table or column has been renamed or dropped. To a writer who may not see
 * definitions, a table on which it has no rights looks the same, so that writer goes on, and gets the server's error.
 * Nothing can be denied to dbo. Membership of db_owner proves less, and IS_MEMBER is 0 for dbo itself.
 */
function passIfStale(guarded: GuardedTable): string[] {
  const tests = [...groupBy(placesRead(guarded), (type) => type.table)].flatMap(([table, places]) => {
    const name = literal(table.sql);
    const columns = new Set(places.flatMap(columnsUsed).map((column) => column.name));
    const lengths = [...columns].map((column) => `COL_LENGTH(${name}, ${literal(column)}) IS NULL`);
    const columnGone = `IF OBJECT_ID(${name}) IS NOT NULL AND (${lengths.join(' OR ')}) SET @stale = 1;`;
    const tableGone = `IF OBJECT_ID(${name}) IS NULL
    IF USER_NAME() = N'dbo' OR HAS_PERMS_BY_NAME(${literal(quote(table.schema))}, 'SCHEMA', 'VIEW DEFINITION') = 1 SET @stale = 1;`;
    return table === guarded.table ? [columnGone] : [columnGone, tableGone];
  });
  const message = literal(`entity-lock: the guard of ${guarded.table.name} ${STALE_GUARD}`);
  return [...tests, ...block('IF @stale = 1', [`PRINT ${message};`, 'RETURN;'])];
}

/** A hint fails the write once its index is gone, and changing a key's type replaces the index. */
function indexesGone(guarded: GuardedTable): string[] {
  const tests = placesRead(guarded).flatMap(({ table, keyIndex }) => {
    if (keyIndex === undefined) return [];
    const id = `OBJECT_ID(${literal(table.sql)})`;
    return `(${id} IS NOT NULL AND INDEXPROPERTY(${id}, ${literal(keyIndex)}, 'IndexID') IS NULL)`;
  });
  return [...new Set(tests)];
}

export function guardTrigger(guarded: GuardedTable): string {
  const { table } = guarded;
  const { schema, name } = guardName(table);
  // The server compiles a whole trigger before it runs any of it, so a missing column would fail the write before
  // `passIfStale` could act. Only a statement that names a table which does not exist yet is compiled when it is reached.
  const late = `#${name}`;
  const style = (indexed: boolean): Style => ({ from: `${late} AS late CROSS JOIN `, indexed });
  const [indexed, plain] = [checks(style(true), guarded), checks(style(false), guarded)];
  const body = [
    'SET NOCOUNT ON;',
    'SET ROWCOUNT 0;',
    'DECLARE @stale int = 0, @locked int, @holder nvarchar(400);',
    ...passIfStale(guarded),
    `DECLARE @leases int = CASE WHEN OBJECT_ID(N'entity_lock.held_rows') IS NULL THEN 0 ELSE 1 END;`,
    `DECLARE @writer nvarchar(36) = COALESCE(CAST(SESSION_CONTEXT(${WRITER_KEY}) AS nvarchar(36)), N'');`,
    `SELECT 1 AS one INTO ${late};`,
    ...(indexed.join() === plain.join()
      ? plain
      : [...block(`IF ${indexesGone(guarded).join('\n    OR ')}`, plain), ...block('ELSE', indexed)]),
    `DROP TABLE ${late};`,
    ...block('IF @holder IS NOT NULL', [
      `DECLARE @message nvarchar(2048) = REPLACE(CONCAT(${literal(`entity-lock: this row of ${table.name} is locked by `)}, @holder), N'%', N'%%');`,
      `THROW ${LOCKED_ERROR}, @message, 1;`,
    ]),
  ];
  const head = `CREATE TRIGGER ${quote(schema)}.${quote(name)} ON ${table.sql} AFTER INSERT, UPDATE, DELETE AS`;
  return [head, 'BEGIN', ...indented(body), 'END'].join('\n');
}
