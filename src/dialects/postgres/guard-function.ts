/*
 * The source of a table's trigger function. It works in two steps:
 *
 * 1. It locks the rows that the write affects without writing them: the parent that a row enters, and the rows below
 *    one that moves or goes. That waits for a lock of the `transaction` strategy, and keeps grants away until the commit.
 * 2. It asks who holds a lease on any of those rows, on a written row, or on a row above one.
 */
import { type EntityType, lineage, subtree } from '../../model/entity-type.js';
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
  STALE_GUARD,
  waysDown,
} from '../guard.js';
import { placeConditions } from '../path-sql.js';
import { WRITER_SETTING } from './control-statements.js';
import {
  busyParents,
  down,
  keysBelow,
  keysUpward,
  listOf,
  LOCK,
  LOCK_IF_FREE,
  parentsLockedBy,
  READ,
  rowsUnder,
  spelled,
  toParents,
  valuesOnlyIn,
} from './guard-queries.js';
import { literal } from './quote.js';

/** The row trigger's name, with which the names of the other triggers begin. */
export const ROW_TRIGGER = 'entity_lock_guard';

/** A test of the table `c`. A write through an inheritance parent fires only the parent's statement triggers. */
export const NO_INHERITED_WRITES = '(c.relispartition OR NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid))';

/** Row keys are looked up in batches, so that a write of any size needs little memory. */
const KEYS_AT_ONCE = 10_000;
const HAS_LEASES = `to_regproc('entity_lock.holder_of_rows') IS NOT NULL`;
const ASK = 'holder := coalesce(holder, entity_lock.holder_of_rows(row_keys, writer));';

/** The rows as they were and as they are, each as a table or a subquery. An insert and a delete have only one. */
interface Write {
  before?: string;
  after?: string;
}

/** A FROM item with some of the written rows, and the child whose link leads on from them. */
type Linked = [start: string, child: Child];

/** Indents by line, but not inside a name or a literal, where a line break is part of the text. */
const indented = (statement: string): string =>
  `  ${statement}`.replace(/'[^']*'|"[^"]*"|\n/g, (found) => (found === '\n' ? '\n  ' : found));

function when(condition: string, statements: string[]): string[] {
  return statements.length > 0 ? [`IF ${condition} THEN`, ...statements.map(indented), 'END IF;'] : [];
}

function attempt(statements: string[], handlers: string[]): string[] {
  return ['BEGIN', ...statements.map(indented), 'EXCEPTION', ...handlers.map(indented), 'END;'];
}

/**
 * Lets the write pass, with a warning, if a migration has made the statements invalid. They should lock no row, because
 * such a subtransaction takes a transaction id of its own, and many of those slow the whole server down.
 */
function passIfStale(statements: string[]): string[] {
  if (statements.length === 0) return [];
  return attempt(statements, [
    'WHEN insufficient_privilege THEN RAISE;',
    'WHEN syntax_error_or_access_rule_violation OR invalid_schema_name OR data_exception THEN',
    `  RAISE WARNING ${literal(`entity-lock: the guard of % ${STALE_GUARD}`)}, TG_TABLE_NAME USING DETAIL = SQLERRM;`,
    '  RETURN NULL;',
  ]);
}

const count = (froms: string[]): string => froms.map((from) => `(SELECT count(*) FROM ${from})`).join('\n+ ');

/** Whether an update has changed any row's path, or the paths below it. Most change none. */
function anyMoved(places: EntityType[], before: string, after: string): string {
  const columns = places.flatMap((type) => [...pathColumns(type), ...childrenOf(type).flatMap(parentEnd)]);
  const inPlaces = places.map((type) => placeConditions(type, 't0').join(' AND ')).filter((test) => test !== '');
  const select = (rows: string): string =>
    `SELECT ${[spelled('t0', [...new Set(columns)]), ...inPlaces].join(', ')} FROM ${rows} AS t0`;
  return `TG_OP <> 'UPDATE' OR EXISTS (${select(after)}\n  EXCEPT ALL ${select(before)})`;
}

/** Written rows that have entered a parent, as rows of the child. */
function entering({ places }: GuardedTable, { before, after }: Write): Linked[] {
  if (after === undefined) return [];
  return places.filter(isChild).map((type) => [valuesOnlyIn(type, ownEnd(type), after, before), type]);
}

/** Written rows under which the child's rows have lost their paths. */
function leaving({ places }: GuardedTable, { before, after }: Write): Linked[] {
  if (before === undefined) return [];
  return places
    .flatMap(childrenOf)
    .map((child) => [valuesOnlyIn(child.link.parent, columnsAbove(child), before, after), child]);
}

/** Written rows that may have given a second path to rows of the child. */
function adopting({ places, model }: GuardedTable, { before, after }: Write): Linked[] {
  if (after === undefined) return [];
  return places
    .flatMap(childrenOf)
    .filter((child) => placesAdoptedFrom(child, model).length > 0)
    .map((child) => [valuesOnlyIn(child.link.parent, columnsAbove(child), after, before), child]);
}

/**
 * Locks the parents that rows have entered, waiting for one transaction at a time.
 *
 * Two transactions that insert under the same parents in opposite orders would wait for each other for ever. The one that
 * the server picks goes on without the other's parents, which stay locked because the other is waiting for this one to
 * end. It still waits for all other parents. `xmax` tells them apart, since it is equal for rows with the same lockers.
 */
function lockParents(entered: Linked[]): string[] {
  const waitForEach = ([start, child]: Linked): string[] => [
    'LOOP',
    ...[
      ...passIfStale([
        `lockers := (SELECT busy.xmax FROM ${busyParents(start, child)} AND busy.xmax <> ALL (awaited) LIMIT 1);`,
      ]),
      'EXIT WHEN lockers IS NULL;',
      'awaited := awaited || lockers;',
      ...attempt(
        [`PERFORM FROM ${parentsLockedBy(start, child, 'lockers')} LIMIT 1;`],
        ['WHEN deadlock_detected THEN NULL;'],
      ),
    ].map(indented),
    'END LOOP;',
  ];
  const free = count(entered.map(([start, child]) => toParents(start, child, LOCK_IF_FREE)));
  // These are two statements, so that the second is not even planned if no row has entered a parent.
  return when('parents > 0', when(`parents > ${free}`, entered.flatMap(waitForEach)));
}

function collect(selects: string[]): string[] {
  if (selects.length === 0) return [];
  return [
    `FOR row_key IN ${selects.join('\nUNION ALL ')}\nLOOP`,
    '  row_keys := row_keys || row_key;',
    `  CONTINUE WHEN cardinality(row_keys) < ${KEYS_AT_ONCE};`,
    `  ${ASK}`,
    `  row_keys := '{}';`,
    'END LOOP;',
  ];
}

function onWrite(guarded: GuardedTable, write: Write): string[] {
  const { places, model } = guarded;
  const { before, after } = write;
  const isUpdate = before !== undefined && after !== undefined;
  const ifMoved = (statements: string[]): string[] => (isUpdate ? when('moved', statements) : statements);
  const upward = (rows: string | undefined): string[] =>
    rows === undefined ? [] : places.flatMap((type) => keysUpward(type, rows));

  const ways = [...leaving(guarded, write), ...adopting(guarded, write)].flatMap(([start, child]) =>
    waysDown(child).map((way) => ({ start, way })),
  );
  const entered = entering(guarded, write);
  const parents = count(entered.map(([start, child]) => toParents(start, child, READ)));
  const below = count(ways.map(({ start, way }) => down(start, way, READ)));
  const aboveAdopted = adopting(guarded, write).flatMap(([start, child]) =>
    placesAdoptedFrom(child, model).flatMap((type) => keysUpward(type, rowsUnder(start, child, columnsUsed(type)))),
  );
  return [
    // Counting the rows first also proves that the statements which lock them are still valid.
    ...passIfStale([
      ...(isUpdate ? [`moved := ${anyMoved(places, before, after)};`] : []),
      ...ifMoved([...(parents ? [`parents := ${parents};`] : []), ...(below ? [`below := ${below};`] : [])]),
    ]),
    ...lockParents(entered),
    ...when(
      'below > 0',
      ways.map(({ start, way }) => `PERFORM FROM ${down(start, way, LOCK)};`),
    ),
    ...when(
      HAS_LEASES,
      passIfStale([
        ...collect(upward(before)),
        ...ifMoved(collect(upward(after))),
        ...when('below > 0', collect([...ways.map(({ start, way }) => keysBelow(start, way)), ...aboveAdopted])),
        ASK,
      ]),
    ),
  ];
}

/**
 * The row trigger's one row, as sets. The mention of the table makes a connection plan again when the table is altered.
 * Otherwise it would go on expecting the columns' old types.
 */
function oneRow({ table, places }: GuardedTable): Write {
  const row = (record: string, without: string): string =>
    `(SELECT ${listOf(record, places.flatMap(columnsUsed))} WHERE TG_OP <> '${without}' AND ${literal(table.sql)}::regclass IS NOT NULL)`;
  return { before: row('OLD', 'INSERT'), after: row('NEW', 'DELETE') };
}

function holderOfTypes(types: EntityType[]): string {
  return `entity_lock.holder_of_types(ARRAY[${[...new Set(types)].map((type) => literal(type.id)).join(', ')}]::text[])`;
}

/** Any lease on, above or below a table stops its TRUNCATE. A partition is searched, so that an old one can be cleared. */
function onTruncate({ table, places }: GuardedTable): string[] {
  const below = places.flatMap((type) => subtree(type).slice(1));
  const anyHolder = `holder := ${holderOfTypes([...places.flatMap(lineage), ...below])};`;
  if (table.partitions.length === 0) return when(HAS_LEASES, [anyHolder]);
  const keys = places.flatMap((type) => keysUpward(type, 'truncated')).join(' UNION ALL ');
  const search = `) SELECT held FROM (${keys}) AS keys (key), entity_lock.holder_of_rows(ARRAY[key], '') AS held WHERE held IS NOT NULL LIMIT 1`;
  return when(HAS_LEASES, [
    anyHolder,
    ...when('holder IS NOT NULL AND pg_partition_root(TG_RELID) <> TG_RELID', [
      `holder := ${holderOfTypes(below)};`,
      ...when(
        'holder IS NULL',
        passIfStale([
          `EXECUTE 'WITH truncated AS NOT MATERIALIZED (TABLE ' || TG_RELID::regclass || ${literal(search)} INTO holder;`,
        ]),
      ),
    ]),
  ]);
}

/** A partition that is detached loses the row trigger and keeps the others, although it has left the model. */
function passIfDetached({ table }: GuardedTable): string[] {
  const detached = `NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = TG_RELID AND tgname = '${ROW_TRIGGER}')`;
  return table.partitions.length > 0 ? when(detached, ['RETURN NULL;']) : [];
}

export function guardFunction(guarded: GuardedTable): string {
  const cases: [string, string[]][] = [
    [`TG_LEVEL = 'ROW'`, onWrite(guarded, oneRow(guarded))],
    [`TG_OP = 'INSERT'`, onWrite(guarded, { after: 'new_rows' })],
    [`TG_OP = 'UPDATE'`, onWrite(guarded, { before: 'old_rows', after: 'new_rows' })],
    [`TG_OP = 'DELETE'`, onWrite(guarded, { before: 'old_rows' })],
    [`TG_OP = 'TRUNCATE'`, onTruncate(guarded)],
  ];
  return [
    '',
    '#variable_conflict use_variable',
    'DECLARE',
    `  writer text := coalesce(current_setting('${WRITER_SETTING}', true), '');`,
    `  moved boolean;\n  parents bigint := 0;\n  below bigint := 0;`,
    `  lockers xid;\n  awaited xid[] := '{}';`,
    `  row_key text;\n  row_keys text[] := '{}';\n  holder text;`,
    'BEGIN',
    ...passIfDetached(guarded),
    'CASE',
    ...cases.flatMap(([test, statements]) => [`WHEN ${test} THEN`, ...statements.map(indented)]),
    'END CASE;',
    ...when('holder IS NOT NULL', [
      `RAISE EXCEPTION 'entity-lock: this row of % is locked by %', TG_TABLE_NAME, holder USING CONSTRAINT = 'entity_lock_guard',`,
      `  ERRCODE = CASE current_setting('entity_lock.own_error_codes', true) WHEN 'on' THEN 'EL423' ELSE '55P03' END;`,
    ]),
    'RETURN NULL;\nEND\n',
  ].join('\n');
}
