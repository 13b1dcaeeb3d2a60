import type { Table, TableName } from '../../model/catalogue.js';
import { standalone, type Statement } from '../../database/statement.js';
import { guardName } from '../guard-name.js';
import { columnsUsed, type Guard, type GuardedTable, guardedTables, placesRead } from '../guard.js';
import { OUTPUT_SETTINGS } from './control-statements.js';
import { guardFunction, NO_INHERITED_WRITES, ROW_TRIGGER } from './guard-function.js';
import { rowKeyStart } from './guard-queries.js';
import { installedGuards, obstacles } from './installed-guards.js';
import { literal, quote } from './quote.js';

const functionOf = ({ schema, name }: TableName): string => `${quote(schema)}.${quote(name)}()`;

/** The function runs with its owner's rights, so it may find operators only where the columns' own types live. */
function searchPath(guarded: GuardedTable): string {
  const columns = placesRead(guarded).flatMap(columnsUsed);
  const schemas = columns.map((column) => /^"(?:[^"]|"")+"/.exec(column.sql.type)?.[0] ?? '"pg_catalog"');
  return [...new Set(['"pg_catalog"', ...schemas]), 'pg_temp'].join(', ');
}

/** The function overrides each setting of the writer's that could change a row key, or make a read fail or slow. */
function settings(guarded: GuardedTable): string {
  return [
    `SET search_path = ${searchPath(guarded)}`,
    ...Object.entries(OUTPUT_SETTINGS).map(([name, value]) => `SET ${name} = ${literal(value)}`),
    'SET row_security = on',
    // One plan serves one row and millions. So it must not compile for a single row, and must be able to spill to disk.
    'SET jit = off SET enable_hashagg = off SET plan_cache_mode = force_generic_plan',
    // The service leaves these two as the database has them.
    'SET TimeZone FROM CURRENT SET lc_monetary FROM CURRENT',
  ].join('\n');
}

/** Dropping the function drops its triggers, even on a table that has since been renamed or detached. */
const drop = (guard: TableName): Statement => standalone(`DROP FUNCTION IF EXISTS ${functionOf(guard)} CASCADE`);

function dollarQuoted(source: string): string {
  let tag = '$guard$';
  while (source.includes(tag)) tag = `$_${tag.slice(1)}`;
  return `${tag}${source}${tag}`;
}

const TRANSITION_TABLES = {
  insert: 'NEW TABLE AS new_rows',
  update: 'OLD TABLE AS old_rows NEW TABLE AS new_rows',
  delete: 'OLD TABLE AS old_rows',
};

/**
 * A row trigger sees every write: in replication, through an inheritance parent, and to a partition that is added later.
 * Partitions inherit it, but no trigger for TRUNCATE. ALWAYS makes both fire under any session_replication_role.
 */
function completeTriggers(table: Table, name: string): string[] {
  return [
    `CREATE TRIGGER ${ROW_TRIGGER} AFTER INSERT OR UPDATE OR DELETE ON ${table.sql}\nFOR EACH ROW EXECUTE FUNCTION ${name}`,
    ...[table, ...table.partitions].flatMap(({ sql }) => [
      `CREATE TRIGGER ${ROW_TRIGGER}_truncate BEFORE TRUNCATE ON ${sql}\nFOR EACH STATEMENT EXECUTE FUNCTION ${name}`,
      `ALTER TABLE ${sql} ENABLE ALWAYS TRIGGER ${ROW_TRIGGER}, ENABLE ALWAYS TRIGGER ${ROW_TRIGGER}_truncate`,
    ]),
  ];
}

/** Statement triggers are far cheaper. Wherever they see every ordinary write, the row trigger is left only replication. */
function statementTriggers(table: Table, name: string): string[] {
  // Without a unique index a partition may be a foreign table, and transition tables would make writes to it fail.
  if (table.partitions.length > 0 && !table.indexes.some(({ unique, partial }) => unique && !partial)) return [];
  const leaveReplication = `
DECLARE
  covered regclass;
BEGIN
  FOR covered IN SELECT c.oid FROM pg_catalog.pg_trigger t JOIN pg_catalog.pg_class c ON c.oid = t.tgrelid
    WHERE t.tgfoid = ${literal(name)}::regprocedure AND t.tgname = '${ROW_TRIGGER}_insert' AND c.relkind = 'r'
      AND ${NO_INHERITED_WRITES}
  LOOP
    EXECUTE 'ALTER TABLE ' || covered || ' ENABLE REPLICA TRIGGER ${ROW_TRIGGER}';
  END LOOP;
END
`;
  const triggers = [table, ...table.partitions].flatMap(({ sql }) =>
    Object.entries(TRANSITION_TABLES).map(
      ([event, tables]) =>
        `CREATE TRIGGER ${ROW_TRIGGER}_${event} AFTER ${event.toUpperCase()} ON ${sql} REFERENCING ${tables}\nFOR EACH STATEMENT EXECUTE FUNCTION ${name}`,
    ),
  );
  return [...triggers, `DO ${dollarQuoted(leaveReplication)}`];
}

function create(guarded: GuardedTable): Statement[] {
  const { table } = guarded;
  const name = functionOf(guardName(table));
  return [
    `CREATE FUNCTION ${name} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER\n${settings(guarded)}\nAS ${dollarQuoted(guardFunction(guarded))}`,
    `REVOKE ALL ON FUNCTION ${name} FROM PUBLIC`,
    ...completeTriggers(table, name),
    ...statementTriggers(table, name),
  ].map(standalone);
}

export const guardStatements: Guard = {
  install: (model) => guardedTables(model).flatMap((guarded) => [drop(guardName(guarded.table)), ...create(guarded)]),
  remove: (guards) => guards.map(drop),
  print: (statements) =>
    ['BEGIN', ...statements.map(({ text }) => text), 'COMMIT'].map((text) => `${text};\n`).join('\n'),
  installed: installedGuards,
  sourceOf: guardFunction,
  markOf: rowKeyStart,
  obstacles,
};
