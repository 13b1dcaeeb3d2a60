import { qualifiedName } from '../../model/catalogue.js';
import type { Query } from '../../database/statement.js';
import { advice, fault, type Finding } from '../finding.js';
import { GUARD_NAME } from '../guard-name.js';
import { type GuardedTable, type InstalledGuard, tablesRead } from '../guard.js';
import { NO_INHERITED_WRITES, ROW_TRIGGER } from './guard-function.js';
import { records } from './records.js';
import { arrayText, quote } from './quote.js';

const FUNCTIONS = `pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace`;

/**
 * The tables where the function `p` sees every write. Its triggers for rows and for TRUNCATE must fire always. The
 * first may fire only in replication if the three statement triggers see all the other writes.
 */
const COVERED = `
  SELECT c.oid::text FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid WHERE t.tgfoid = p.oid GROUP BY c.oid, c.relispartition
  HAVING count(*) FILTER (WHERE t.tgenabled = 'A' AND t.tgname IN ('${ROW_TRIGGER}', '${ROW_TRIGGER}_truncate')) = 2
    OR (string_agg(t.tgenabled::text, '' ORDER BY t.tgenabled) = 'AOOOR' AND ${NO_INHERITED_WRITES})`;

/** A guard is known by its function, which stays when its table is renamed, moved or dropped. */
const GUARDS = `
  SELECT n.nspname AS schema, p.proname AS name, p.prosrc AS source,
    (SELECT json_build_object('id', c.oid::text, 'schema', cn.nspname, 'name', c.relname)
      FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_namespace cn ON cn.oid = c.relnamespace
      WHERE t.tgfoid = p.oid ORDER BY c.relispartition, t.tgname, c.oid LIMIT 1) AS "table",
    EXISTS (SELECT FROM pg_trigger WHERE tgfoid = p.oid AND tgenabled = 'D') AS disabled,
    ARRAY(${COVERED}) AS covers
  FROM ${FUNCTIONS} WHERE p.prorettype = 'trigger'::regtype AND p.proname ~ $1 ORDER BY 1, 2`;

const OWNER = `owner AS (
  SELECT r.oid, r.rolname, r.rolsuper OR r.rolbypassrls AS exempt
  FROM ${FUNCTIONS} JOIN pg_roles r ON r.oid = p.proowner WHERE n.nspname = $1 AND p.proname = $2)`;

/** What the owner lacks to read and lock the tables $3, and to ask the lease schema. */
const MISSING_RIGHTS = `
  WITH ${OWNER},
  tables AS (SELECT c.oid, c.relnamespace, format('%s.%I', c.relnamespace::regnamespace, c.relname) AS name
    FROM pg_class c WHERE c.oid = ANY ($3::oid[]))
  SELECT rolname AS owner, what FROM owner, LATERAL (
    SELECT 'USAGE ON SCHEMA ' || quote_ident(nspname) FROM pg_namespace s
    WHERE (nspname = 'entity_lock' OR s.oid IN (SELECT relnamespace FROM tables))
      AND NOT has_schema_privilege(owner.oid, s.oid, 'USAGE')
    UNION ALL
    SELECT wanted || ' ON ' || name FROM tables, unnest(ARRAY['SELECT', 'UPDATE']) AS wanted
    WHERE NOT has_any_column_privilege(owner.oid, tables.oid, wanted)
    UNION ALL
    SELECT 'EXECUTE ON FUNCTION entity_lock.' || p.proname FROM ${FUNCTIONS}
    WHERE n.nspname = 'entity_lock' AND p.proname IN ('holder_of_rows', 'holder_of_types')
      AND NOT has_function_privilege(owner.oid, p.oid, 'EXECUTE')
  ) AS missing (what)`;

const UNDER_POLICIES = `
  WITH ${OWNER}
  SELECT rolname AS owner, c.relname AS name FROM owner, pg_class c
  WHERE c.oid = ANY ($3::oid[]) AND c.relrowsecurity AND NOT exempt
    AND (c.relforcerowsecurity OR NOT pg_has_role(owner.oid, c.relowner, 'USAGE'))`;

export async function installedGuards(query: Query): Promise<InstalledGuard[]> {
  const guards = await records<InstalledGuard>(query, GUARDS, GUARD_NAME.source);
  return guards.map((guard) => ({ ...guard, table: guard.table ?? undefined }));
}

/** A guard runs with the rights of its function's owner, so those decide for every account that writes. */
export async function obstacles(query: Query, guards: [InstalledGuard, GuardedTable][]): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const [{ schema, name }, guarded] of guards) {
    const values = [schema, name, arrayText(tablesRead(guarded).map(({ id }) => id))];
    const subject = `The guard of ${qualifiedName(guarded.table)} runs as`;
    for (const { owner, what } of await records<Record<'owner' | 'what', string>>(query, MISSING_RIGHTS, ...values)) {
      findings.push(
        fault(
          `${subject} ${owner}, who lacks ${what}, so writes to the table fail.`,
          `GRANT ${what} TO ${quote(owner)};`,
        ),
      );
    }
    for (const table of await records<Record<'owner' | 'name', string>>(query, UNDER_POLICIES, ...values)) {
      findings.push(
        advice(
          `${subject} ${table.owner}, from whom row security may hide rows of ${table.name}. It cannot guard what lies under those. Install it as a role with BYPASSRLS.`,
        ),
      );
    }
  }
  return findings;
}
