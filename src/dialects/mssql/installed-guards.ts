import { qualifiedName, type Table } from '../../model/catalogue.js';
import { type Query, sql } from '../../database/statement.js';
import { advice, type Finding } from '../finding.js';
import { GUARD_NAME } from '../guard-name.js';
import { type GuardedTable, type InstalledGuard, tablesRead } from '../guard.js';
import { serverOption } from './diagnose.js';
import { parameter, quote } from './quote.js';

const GUARDS = `
  SELECT SCHEMA_NAME(t.schema_id), g.name, t.object_id, t.name, g.is_disabled, m.definition
  FROM sys.triggers AS g JOIN sys.tables AS t ON t.object_id = g.parent_id
  LEFT JOIN sys.sql_modules AS m ON m.object_id = g.object_id
  WHERE g.name LIKE N'entity[_]lock[_]guard[_]%' ORDER BY 1, 2`;

const VIEW = `OBJECT_ID(N'entity_lock.held_rows')`;

/** Every account sees the permissions of public, whose id is 0. */
const VIEW_NOT_PUBLIC = `
  SELECT 1 WHERE SCHEMA_ID(N'entity_lock') IS NOT NULL AND OBJECT_ID(N'entity_lock.locks') IS NOT NULL
    AND EXISTS (SELECT 1 FROM sys.database_permissions)
    AND NOT EXISTS (SELECT 1 FROM sys.database_permissions
      WHERE grantee_principal_id = 0 AND type = 'SL' AND state IN ('G', 'W')
        AND (class = 0 OR (class = 1 AND major_id = ${VIEW}) OR (class = 3 AND major_id = SCHEMA_ID(N'entity_lock'))))`;

/** SL is SELECT, VW is VIEW DEFINITION and CL is CONTROL; class 0 is the database, 1 an object and 3 a schema. */
const DENIED_THE_VIEW = `
  SELECT USER_NAME(grantee_principal_id) FROM sys.database_permissions
  WHERE ${VIEW} IS NOT NULL AND state = 'D' AND type IN ('SL', 'VW', 'CL')
    AND (class = 0 OR (class = 1 AND major_id = ${VIEW}) OR (class = 3 AND major_id = SCHEMA_ID(N'entity_lock')))
  UNION
  SELECT USER_NAME(member_principal_id) FROM sys.database_role_members
  WHERE ${VIEW} IS NOT NULL AND USER_NAME(role_principal_id) = N'db_denydatareader'`;

const OWNER = `
  SELECT COALESCE(t.principal_id, s.principal_id) FROM sys.tables AS t JOIN sys.schemas AS s ON s.schema_id = t.schema_id
  WHERE t.object_id = CAST(${parameter(1)} AS int)`;

export async function installedGuards(query: Query): Promise<InstalledGuard[]> {
  return (await query(sql(GUARDS))).rows
    .map(([schema, name, id, table, disabled, source]) => ({
      schema: String(schema),
      name: String(name),
      table: { id: String(id), schema: String(schema), name: String(table) },
      source: source ?? undefined,
      disabled: disabled === '1',
      covers: disabled === '1' ? [] : [String(id)],
    }))
    .filter(({ name }) => GUARD_NAME.test(name));
}

/** A trigger reads with its writer's rights, apart from the tables that have the same owner as its own. */
async function brokenChains(query: Query, guarded: GuardedTable): Promise<Finding[]> {
  const ownerOf = async ({ id }: Table): Promise<unknown> => (await query(sql(OWNER, id))).rows[0]?.[0];
  const owner = await ownerOf(guarded.table);
  const findings: Finding[] = [];
  for (const table of tablesRead(guarded)) {
    const reads = `The guard of ${qualifiedName(guarded.table)} reads ${qualifiedName(table)}`;
    if ((await ownerOf(table)) !== owner) {
      findings.push(advice(`${reads}, which has another owner. Writes fail for each account without SELECT on it.`));
    }
  }
  return findings;
}

export async function obstacles(query: Query, guards: [InstalledGuard, GuardedTable][]): Promise<Finding[]> {
  if (guards.length === 0) return [];
  const finds = async (text: string): Promise<boolean> => (await query(sql(text))).rows.length > 0;
  const findings: Finding[] = [];
  if (await finds(VIEW_NOT_PUBLIC)) {
    findings.push(
      advice(
        'The guard does not see leases for an account that may not read entity_lock.held_rows, and public may not.',
        `GRANT SELECT ON entity_lock.held_rows TO ${quote('public')};`,
      ),
    );
  }
  for (const [account] of (await query(sql(DENIED_THE_VIEW))).rows) {
    findings.push(
      advice(`${account} is denied entity_lock.held_rows, so the guard misses leases or fails when it writes.`),
    );
  }
  if ((await serverOption(query, 'nested triggers')) === 0) {
    findings.push(
      advice(
        'Nested triggers are off, so the guard does not see what another trigger writes.',
        `EXEC sp_configure 'nested triggers', 1; RECONFIGURE;`,
      ),
    );
  }
  for (const [, guarded] of guards) findings.push(...(await brokenChains(query, guarded)));
  return findings;
}
