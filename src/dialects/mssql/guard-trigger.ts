// The source of a table's trigger. It locks the rows that a write affects besides its own, and looks for their holders.
import { type Column, type EntityType, lineage } from '../../model/entity-type.js';
import { itemAt } from '../../support/lists.js';
import { guardName } from '../guard-name.js';
import { type Child, type GuardedTable, isChild, leavesUnseen, STALE_GUARD, tablesRead, waysDown } from '../guard.js';
import { aliasOf, columnOf, comparesAlike, linkCondition, placeConditions } from '../path-sql.js';
import { ROW_KEY_LENGTH, ROW_KEY_SEPARATOR } from '../row-key.js';
import { WRITER_KEY } from './control-statements.js';
import { LOCKED_ERROR } from './errors.js';
import { literal, quote } from './quote.js';

type Rows = 'inserted' | 'deleted';

/** Some of the trigger's rows, joined as far as the rows of `type`. */
interface Reach {
  type: EntityType;
  from: string;
  conditions: string[];
}

/**
 * The writer's own level could read a lease that was never granted, miss one granted since its snapshot, or keep range
 * locks on the lease tables until it commits.
 */
const COMMITTED = 'READCOMMITTED';

const equal = (columns: Column[], one: string, other: string): string[] =>
  columns.map((column) => `${columnOf(one, column)} = ${columnOf(other, column)}`);

export function rowKeyStart(type: EntityType): string {
  return `CONCAT(${literal(type.id)}, NCHAR(${ROW_KEY_SEPARATOR}), `;
}

function rowKeyOf(type: EntityType): string {
  const text = (column: Column): string => {
    const value = column.sql.read(columnOf(aliasOf(type), column));
    const target = `nvarchar(${ROW_KEY_LENGTH})`;
    const converted =
      column.codec.kind === 'binary' ? `CONVERT(${target}, ${value}, 2)` : `CAST(${value} AS ${target})`;
    return `${converted} COLLATE Latin1_General_BIN2`;
  };
  return `LEFT(${rowKeyStart(type)}${type.key.map(text).join(`, NCHAR(${ROW_KEY_SEPARATOR}), `)}), ${ROW_KEY_LENGTH})`;
}

function inPlace(type: EntityType, rows: Rows): Reach {
  return { type, from: `${rows} AS ${aliasOf(type)}`, conditions: placeConditions(type, aliasOf(type)) };
}

/** The rows that are in their place at one end of the write, and at the other are not, or differ in these columns. */
function onlyIn(type: EntityType, rows: Rows, columns: Column[]): Reach {
  const reach = inPlace(type, rows);
  const same = [...equal([...new Set(columns)], 'o', aliasOf(type)), ...placeConditions(type, 'o')].join(' AND ');
  const other = rows === 'inserted' ? 'deleted' : 'inserted';
  return { ...reach, conditions: [...reach.conditions, `NOT EXISTS (SELECT 1 FROM ${other} AS o WHERE ${same})`] };
}

/**
 * Whether `type`, at one end of the child's link, is joined by its key's index. Where no seek is possible, as when its
 * column must be converted, FORCESEEK would fail every write with error 8622.
 */
function joinsByKey(type: EntityType, { link }: Child): boolean {
  const columns = link.pairs.map((pair) => (type === link.parent ? pair.referenced : pair.own));
  return type.keyIndex !== undefined && comparesAlike(link) && type.key.every((column) => columns.includes(column));
}

/** Follows a child's link, up or down. */
function across({ type: start, from, conditions }: Reach, child: Child, hints: string = COMMITTED): Reach {
  const type = start === child ? child.link.parent : child;
  const on = linkCondition(child, aliasOf(child), aliasOf(child.link.parent));
  const seek = joinsByKey(type, child) ? ', FORCESEEK' : '';
  return {
    type,
    from: `${from}\n    JOIN ${type.table.sql} AS ${aliasOf(type)} WITH (${hints}${seek}) ON ${on}`,
    conditions: [...conditions, ...placeConditions(type, aliasOf(type))],
  };
}

/**
 * Locks the rows across a link, through their key's index as the service does. Where the link does not lead there, the
 * rows are found first: a scan would try its update lock on every other entity's rows.
 */
function lockAcross(start: Reach, child: Child): string {
  const update = 'UPDLOCK, ROWLOCK';
  const found = across(start, child);
  const { type } = found;
  const byKey = `JOIN ${type.table.sql} AS k WITH (${update}, FORCESEEK) ON ${equal(type.key, 'k', aliasOf(type)).join(' AND ')}`;
  const direct = type.keyIndex === undefined || joinsByKey(type, child);
  const from = direct ? across(start, child, update).from : `${found.from}\n    ${byKey}`;
  return `  SELECT @locked = 1 FROM ${from}\n    WHERE ${found.conditions.join(' AND ')} OPTION (FORCE ORDER);`;
}

/** A row that enters an entity locks its parent. That waits for a held transaction, and holds off a new lock. */
function lockParent(type: Child): string {
  return lockAcross(onlyIn(type, 'inserted', [...type.key, ...type.link.pairs.map((pair) => pair.own)]), type);
}

/** A row that leaves its entity takes the rows below it along, so they count as written. Gives each last step down. */
function stepsBelow(type: EntityType): [Reach, Child][] {
  return type.children
    .filter(isChild)
    .filter(leavesUnseen)
    .flatMap((child) => {
      const leaving = onlyIn(type, 'deleted', [...type.key, ...child.link.pairs.map((pair) => pair.referenced)]);
      return waysDown(child).map((way): [Reach, Child] => [
        way.slice(0, -1).reduce((reach, each) => across(reach, each), leaving),
        itemAt(way, way.length - 1),
      ]);
    });
}

/** The written rows, then the rows above them at each level. */
function upward(type: EntityType, rows: Rows): Reach[] {
  const reaches = [inPlace(type, rows)];
  for (const child of lineage(type).filter(isChild).reverse())
    reaches.push(across(itemAt(reaches, reaches.length - 1), child));
  return reaches;
}

/** A hint on the view holds for its tables, where a scan would wait for every other save's lease. */
function findHolder({ type, from, conditions }: Reach): string {
  return `  IF @holder IS NULL SELECT TOP (1) @holder = h.holder FROM ${from}
    JOIN entity_lock.held_rows AS h WITH (${COMMITTED}, FORCESEEK) ON h.row_key = ${rowKeyOf(type)}
    WHERE ${['h.lock_id <> @writer', ...conditions].join(' AND ')};`;
}

/**
 * Lets the write pass, with a message, once a table has been renamed or dropped. To a writer who may not see
 * definitions, a table on which it has no rights looks the same, so that writer goes on, and gets the server's error.
 * Nothing can be denied to dbo. Membership of db_owner proves less, and IS_MEMBER is 0 for dbo itself.
 */
function passIfStale(guarded: GuardedTable): string[] {
  const message = literal(`entity-lock: the guard of ${guarded.table.name} ${STALE_GUARD}`);
  return tablesRead(guarded, leavesUnseen).map(
    (table) => `  IF OBJECT_ID(${literal(table.sql)}) IS NULL
    IF USER_NAME() = N'dbo' OR HAS_PERMS_BY_NAME(${literal(quote(table.schema))}, 'SCHEMA', 'VIEW DEFINITION') = 1 BEGIN
      PRINT ${message};
      RETURN;
    END;`,
  );
}

export function guardTrigger(guarded: GuardedTable): string {
  const { table, places } = guarded;
  const { schema, name } = guardName(table);
  const below = places.flatMap(stepsBelow);
  const locks = [...places.filter(isChild).map(lockParent), ...below.map((step) => lockAcross(...step))];
  const searched = [
    ...places.flatMap((type) => [...upward(type, 'deleted'), ...upward(type, 'inserted')]),
    ...below.map(([reach, child]) => across(reach, child)),
  ];
  return `CREATE TRIGGER ${quote(schema)}.${quote(name)} ON ${table.sql} AFTER INSERT, UPDATE, DELETE AS
BEGIN
  SET NOCOUNT ON;
  SET ROWCOUNT 0;
  DECLARE @locked int, @holder nvarchar(400);
${[...passIfStale(guarded), ...locks].join('\n')}
  IF OBJECT_ID(N'entity_lock.held_rows') IS NULL RETURN;
  DECLARE @writer nvarchar(36) = COALESCE(CAST(SESSION_CONTEXT(${WRITER_KEY}) AS nvarchar(36)), N'');
${searched.map(findHolder).join('\n')}
  IF @holder IS NOT NULL BEGIN
    DECLARE @message nvarchar(2048) = REPLACE(CONCAT(${literal(`entity-lock: this row of ${table.name} is locked by `)}, @holder), N'%', N'%%');
    THROW ${LOCKED_ERROR}, @message, 1;
  END;
END`;
}
