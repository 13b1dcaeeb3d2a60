import type { TableName } from '../../model/catalogue.js';
import { lineage, subtree } from '../../model/entity-type.js';
import { standalone, type Statement } from '../../database/statement.js';
import { guardName } from '../guard-name.js';
import { type Guard, type GuardedTable, guardedTables } from '../guard.js';
import { OUTPUT_SETTINGS } from './control-statements.js';
import { columnsUsed, guardFunction, rowKeyStart } from './guard-function.js';
import { installedGuards, obstacles } from './installed-guards.js';
import { literal, quote } from './quote.js';

const functionOf = ({ schema, name }: TableName): string => `${quote(schema)}.${quote(name)}()`;

/** The function runs with its owner's rights, so it may find operators only where the columns' own types live. */
function searchPath({ places }: GuardedTable): string {
  const columns = places.flatMap((type) => [...lineage(type), ...subtree(type)]).flatMap(columnsUsed);
  const schemas = columns.map((column) => /^"(?:[^"]|"")+"/.exec(column.sql.type)?.[0] ?? '"pg_catalog"');
  return [...new Set(['"pg_catalog"', ...schemas]), 'pg_temp'].join(', ');
}

/** Each setting of the writer's that could change a row key, or make a read fail. */
function settings(guarded: GuardedTable): string {
  return [
    `SET search_path = ${searchPath(guarded)}`,
    ...Object.entries(OUTPUT_SETTINGS).map(([name, value]) => `SET ${name} = ${literal(value)}`),
    'SET row_security = on',
    // The service leaves these as the database has them.
    'SET TimeZone FROM CURRENT SET lc_monetary FROM CURRENT',
  ].join('\n');
}

/** Takes the triggers with it, wherever they are by now. */
const drop = (guard: TableName): Statement => standalone(`DROP FUNCTION IF EXISTS ${functionOf(guard)} CASCADE`);

function create(guarded: GuardedTable): Statement[] {
  const { table } = guarded;
  const name = functionOf(guardName(table));
  const source = guardFunction(guarded);
  let tag = '$guard$';
  while (source.includes(tag)) tag = `$_${tag.slice(1)}`;
  return [
    `CREATE FUNCTION ${name} RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER\n${settings(guarded)}\nAS ${tag}${source}${tag}`,
    `REVOKE ALL ON FUNCTION ${name} FROM PUBLIC`,
    `CREATE TRIGGER entity_lock_guard AFTER INSERT OR UPDATE OR DELETE ON ${table.sql}\nFOR EACH ROW EXECUTE FUNCTION ${name}`,
    // Partitions inherit a row trigger, but not one for TRUNCATE. ALWAYS fires under any session_replication_role.
    ...[table, ...table.partitions].flatMap(({ sql }) => [
      `CREATE TRIGGER entity_lock_guard_truncate BEFORE TRUNCATE ON ${sql}\nFOR EACH STATEMENT EXECUTE FUNCTION ${name}`,
      `ALTER TABLE ${sql} ENABLE ALWAYS TRIGGER entity_lock_guard, ENABLE ALWAYS TRIGGER entity_lock_guard_truncate`,
    ]),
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
