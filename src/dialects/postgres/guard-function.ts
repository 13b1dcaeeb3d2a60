// The source of a table's trigger function. It collects the row keys that a write touches, and asks who holds one.
import type { CatalogueColumn } from '../../model/catalogue.js';
import { type EntityType, lineage, subtree } from '../../model/entity-type.js';
import { itemAt } from '../../support/lists.js';
import { type Child, type GuardedTable, isChild, leavesUnseen, STALE_GUARD, waysDown } from '../guard.js';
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
import { WRITER_SETTING } from './control-statements.js';
import { literal } from './quote.js';

type Row = 'OLD' | 'NEW';

const all = (conditions: string[]): string => conditions.join(' AND ');

/** Indents by line, but not inside a name or a literal, where a line break is part of the text. */
const indented = (statement: string): string =>
  `  ${statement}`.replace(/'[^']*'|"[^"]*"|\n/g, (found) => (found === '\n' ? '\n  ' : found));

function when(condition: string, statements: string[], otherwise: string[] = []): string {
  const rest = otherwise.length > 0 ? ['ELSE', ...otherwise.map(indented)] : [];
  return [`IF ${condition} THEN`, ...statements.map(indented), ...rest, 'END IF;'].join('\n');
}

export function rowKeyStart(type: EntityType): string {
  return `concat_ws(chr(${ROW_KEY_SEPARATOR}), ${literal(type.id)}, `;
}

function rowKeyOf(type: EntityType, alias: string = aliasOf(type)): string {
  return `left(${rowKeyStart(type)}${readList(alias, type.key).join(', ')}), ${ROW_KEY_LENGTH})`;
}

/** The columns that a guard names in a type's own table. */
export function columnsUsed(type: EntityType): CatalogueColumn[] {
  return [
    ...type.key,
    ...type.where.keys(),
    ...(type.softDelete ? [type.softDelete] : []),
    ...(type.link?.pairs.map((pair) => pair.own) ?? []),
    ...type.children.filter(isChild).flatMap(({ link }) => link.pairs.map((pair) => pair.referenced)),
  ];
}

/**
 * Lets the write pass, with a warning, once a table or column has been renamed or dropped. An exception handler would
 * do it too, but at the price of a subtransaction for every row.
 */
function passIfStale(own: EntityType[], others: EntityType[]): string {
  const uses = (table: string, type: EntityType): string[] =>
    columnsUsed(type).map((column) => `(${table}, ${literal(column.name)}::name)`);
  const used = new Set([
    ...own.flatMap((type) => uses('TG_RELID', type)),
    ...others.flatMap((type) => uses(`to_regclass(${literal(type.table.sql)})::oid`, type)),
  ]);
  return when(
    `EXISTS (SELECT FROM (VALUES ${[...used].join(', ')}) AS used (relation, name)
  WHERE (SELECT attnum FROM pg_attribute WHERE attrelid = used.relation AND attname = used.name) IS NULL)`,
    [`RAISE WARNING ${literal(`entity-lock: the guard of % ${STALE_GUARD}`)}, TG_TABLE_NAME;`, 'RETURN NULL;'],
  );
}

function isInPlace(type: EntityType, row: Row): string {
  return all([`TG_OP <> '${row === 'OLD' ? 'INSERT' : 'DELETE'}'`, ...placeConditions(type, row)]);
}

/** The row is in its place at one end of the write, and at the other it is not, or has other values in these columns. */
function onlyAs(type: EntityType, row: Row, columns: CatalogueColumn[]): string {
  const values = (of: Row): string => `ROW(${columns.map((column) => columnOf(of, column)).join(', ')})`;
  const other = isInPlace(type, row === 'OLD' ? 'NEW' : 'OLD');
  return `${isInPlace(type, row)} AND (${other} AND ${values('OLD')} IS NOT DISTINCT FROM ${values('NEW')}) IS NOT TRUE`;
}

/** A row that enters an entity locks its parent. That waits for a held transaction, and holds off a new lock. */
function lockParent(type: Child): string {
  const { parent, pairs } = type.link;
  const alias = aliasOf(parent);
  const conditions = [linkCondition(type, 'NEW', alias), ...placeConditions(parent, alias)];
  const enters = onlyAs(
    type,
    'NEW',
    pairs.map((pair) => pair.own),
  );
  return when(enters, [`PERFORM 1 FROM ${parent.table.sql} AS ${alias} WHERE ${all(conditions)} FOR NO KEY UPDATE;`]);
}

/** The row keys of each row above one, as an array. */
function keysAbove(type: Child, row: string): string {
  const { parent } = type.link;
  const keys = lineage(parent).map((ancestor) => rowKeyOf(ancestor));
  return `ARRAY(SELECT unnest(ARRAY[${keys.join(', ')}])
    FROM ${parent.table.sql} AS ${aliasOf(parent)}${joinsUpward(parent)}
    WHERE ${all([linkCondition(type, row, aliasOf(parent)), ...lineageConditions(parent)])})`;
}

function keysUpward(type: EntityType, row: string): string {
  return `ARRAY[${rowKeyOf(type, row)}]${isChild(type) ? ` || ${keysAbove(type, row)}` : ''}`;
}

/** A row that leaves its entity takes the rows below it along, so they count as written. */
function collectBelow(child: Child): string {
  const { parent, pairs } = child.link;
  const collect = waysDown(child).map((way) => {
    const last = itemAt(way, way.length - 1);
    const joins = way
      .slice(1)
      .map(
        (type) =>
          ` JOIN ${type.table.sql} AS ${aliasOf(type)} ON ${linkCondition(type, aliasOf(type), aliasOf(type.link.parent))}`,
      );
    const conditions = [
      linkCondition(child, aliasOf(child), 'OLD'),
      ...way.flatMap((type) => placeConditions(type, aliasOf(type))),
    ];
    return `row_keys := row_keys || ARRAY(SELECT ${rowKeyOf(last)}
    FROM ${child.table.sql} AS ${aliasOf(child)}${joins.join('')}
    WHERE ${all(conditions)} FOR NO KEY UPDATE OF ${aliasOf(last)});`;
  });
  const leaves = onlyAs(
    parent,
    'OLD',
    pairs.map((pair) => pair.referenced),
  );
  // In that role, foreign keys neither refuse nor cascade.
  const unseen = leavesUnseen(child) ? [] : [`current_setting('session_replication_role') = 'replica'`];
  return when(all([leaves, ...unseen]), [passIfStale([], subtree(child)), ...collect]);
}

function holderOfTypes(types: EntityType[]): string {
  return `entity_lock.holder_of_types(ARRAY[${[...new Set(types)].map((type) => literal(type.id)).join(', ')}]::text[])`;
}

/** Any lock on, above or below a table stops its TRUNCATE. A partition is searched, so that an old one can be cleared. */
function onTruncate({ table, places }: GuardedTable): string[] {
  const below = places.flatMap((type) => subtree(type).slice(1));
  const anyHolder = `holder := ${holderOfTypes([...places.flatMap(lineage), ...below])};`;
  if (table.partitions.length === 0) return [anyHolder];
  const searches = places.map((type) => {
    const alias = aliasOf(type);
    const holder = `entity_lock.holder_of_rows(${keysUpward(type, alias)}, '')`;
    const rest = ` AS ${alias} WHERE ${all([...placeConditions(type, alias), 'true'])}) AS rows WHERE held IS NOT NULL LIMIT 1`;
    const query = `${literal(`SELECT held FROM (SELECT ${holder} AS held FROM `)} || TG_RELID::regclass || ${literal(rest)}`;
    return when('holder IS NULL', [`EXECUTE ${query} INTO holder;`]);
  });
  return [
    // A partition that is detached loses the row trigger, and keeps this one.
    when(`NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = TG_RELID AND tgname = 'entity_lock_guard')`, [
      'RETURN NULL;',
    ]),
    anyHolder,
    when('holder IS NOT NULL AND pg_partition_root(TG_RELID) <> TG_RELID', [
      `holder := ${holderOfTypes(below)};`,
      ...searches,
    ]),
  ];
}

export function guardFunction(guarded: GuardedTable): string {
  const { places } = guarded;
  const above = places.flatMap((type) => lineage(type).slice(0, -1));
  const collect = (type: EntityType, row: Row): string =>
    when(isInPlace(type, row), [`row_keys := row_keys || ${keysUpward(type, row)};`]);
  const writer = `coalesce(current_setting('${WRITER_SETTING}', true), '')`;
  return [
    '',
    '#variable_conflict use_variable',
    `DECLARE\n  row_keys text[] := '{}';\n  holder text;\nBEGIN`,
    passIfStale(places, above),
    when(`TG_OP <> 'TRUNCATE'`, [
      ...places.filter(isChild).map(lockParent),
      ...places.flatMap((type) => type.children.filter(isChild).map(collectBelow)),
    ]),
    when(`to_regprocedure('entity_lock.holder_of_rows(text[], text)') IS NULL`, ['RETURN NULL;']),
    when(`TG_OP = 'TRUNCATE'`, onTruncate(guarded), [
      ...places.flatMap((type) => [collect(type, 'OLD'), collect(type, 'NEW')]),
      `holder := entity_lock.holder_of_rows(row_keys, ${writer});`,
    ]),
    when('holder IS NOT NULL', [
      `RAISE EXCEPTION 'entity-lock: this row of % is locked by %', TG_TABLE_NAME, holder USING ERRCODE = 'lock_not_available';`,
    ]),
    'RETURN NULL;\nEND\n',
  ].join('\n');
}
