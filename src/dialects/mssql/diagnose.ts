import { failedWith } from '../../database/database-error.js';
import { decodeRow, decodeRows } from '../../database/decode-rows.js';
import { qualifiedName } from '../../model/catalogue.js';
import { allTypes, type EntityType, type Model } from '../../model/entity-type.js';
import { type Query, sql } from '../../database/statement.js';
import { advice, fault, type Finding } from '../finding.js';
import { parameter, quote } from './quote.js';

const RIGHTS = ['SELECT', 'INSERT', 'UPDATE', 'DELETE'] as const;

const TABLE = `
  SELECT USER_NAME(), lock_escalation_desc,
    ${RIGHTS.map((right) => `HAS_PERMS_BY_NAME(${parameter(2)}, 'OBJECT', '${right}')`).join(', ')}
  FROM sys.tables WHERE object_id = CAST(${parameter(1)} AS int)`;

const TABLE_ROW = {
  account: 'text',
  escalation: 'text?',
  SELECT: 'flag?',
  INSERT: 'flag?',
  UPDATE: 'flag?',
  DELETE: 'flag?',
} as const;

const SERVER = `
  SELECT name, snapshot_isolation_state, CAST(is_read_committed_snapshot_on AS int), @@MAX_CONNECTIONS
  FROM sys.databases WHERE name = DB_NAME()`;

const SERVER_OPTION = `SELECT CAST(value_in_use AS int) FROM sys.configurations WHERE name = ${parameter(1)}`;

const UPDATEABILITY = `SELECT CAST(DATABASEPROPERTYEX(DB_NAME(), 'Updateability') AS nvarchar(128))`;

const SECURITY_POLICIES = `SELECT name FROM sys.objects WHERE type = 'SP' ORDER BY name`;

/** What the catalogue says of one table. */
export interface TableFacts {
  account: string;
  missingRights: string[];
  escalates: boolean;
}

export interface ServerFacts {
  database: string;
  snapshots: boolean;
  /** READ_COMMITTED_SNAPSHOT is off. */
  readsWait: boolean;
  maxConnections: number;
}

export function tableFindings({ table, link }: EntityType, facts: TableFacts): Finding[] {
  const name = qualifiedName(table);
  const rights = facts.missingRights.join(', ');
  return [
    rights !== '' &&
      fault(
        `The account ${facts.account} lacks ${rights} on ${name}.`,
        `GRANT ${rights} ON ${table.sql} TO ${quote(facts.account)};`,
      ),
    // A lock holds only one row of a root table, so escalation is no danger there.
    facts.escalates &&
      link !== undefined &&
      fault(
        `${name} allows lock escalation: when the server is short of lock memory, a large entity's row locks become one lock on the table.`,
        `ALTER TABLE ${table.sql} SET (LOCK_ESCALATION = DISABLE);`,
      ),
  ].filter((finding) => finding !== false);
}

export function serverFindings(facts: ServerFacts, connections: number): Finding[] {
  const { database, snapshots, readsWait, maxConnections } = facts;
  return [
    !snapshots &&
      fault(
        `Snapshot isolation is off in ${database}, so display mode takes shared locks, reads twice, and waits for running saves.`,
        `ALTER DATABASE ${quote(database)} SET ALLOW_SNAPSHOT_ISOLATION ON;`,
      ),
    readsWait &&
      advice(
        `READ_COMMITTED_SNAPSHOT is off in ${database}, so reads wait for uncommitted rows. Switching it on changes how every application reads, and needs the database to itself for a moment.`,
        `ALTER DATABASE ${quote(database)} SET READ_COMMITTED_SNAPSHOT ON;`,
      ),
    maxConnections < connections &&
      fault(
        `--max-locks and --pool-size allow ${connections} connections, but the server takes ${maxConnections}. Lower them, use --strategy lease, or raise the limit.`,
        `EXEC sp_configure 'show advanced options', 1; RECONFIGURE; EXEC sp_configure 'user connections', 0; RECONFIGURE; -- then restart the server`,
      ),
  ].filter((finding) => finding !== false);
}

export async function readServerFacts(query: Query): Promise<ServerFacts> {
  const shape = { database: 'text', snapshotState: 'number', versioned: 'flag', maxConnections: 'number' } as const;
  const { database, snapshotState, versioned, maxConnections } = decodeRow(await query(sql(SERVER)), shape);
  return { database, snapshots: snapshotState === 1, readsWait: !versioned, maxConnections };
}

/**
 * The value of an option of `sp_configure`, or undefined if the server does not tell. Azure SQL Database does not
 * document the view, and from SQL Server 2022 on it takes a right on the server, so nothing may depend on reading it.
 */
export async function serverOption(query: Query, name: string): Promise<number | undefined> {
  try {
    return decodeRows(await query(sql(SERVER_OPTION, name)), { value: 'number?' })[0]?.value ?? undefined;
  } catch (error) {
    if (failedWith(error, 'forbidden', 'schema-changed', 'other')) return undefined;
    throw error;
  }
}

export async function isReadOnly(query: Query): Promise<boolean> {
  return decodeRow(await query(sql(UPDATEABILITY)), { state: 'text?' }).state === 'READ_ONLY';
}

export async function diagnose(query: Query, model: Model, connections: number): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const type of allTypes(model)) {
    const { id, sql: name } = type.table;
    const { account, escalation, ...granted } = decodeRow(await query(sql(TABLE, id, name)), TABLE_ROW);
    const missingRights = RIGHTS.filter((right) => !granted[right]);
    const facts = { account, missingRights, escalates: escalation !== 'DISABLE' };
    findings.push(...tableFindings(type, facts));
  }
  const policies = decodeRows(await query(sql(SECURITY_POLICIES)), { name: 'text' }).map(({ name }) => name);
  if (policies.length > 0) {
    findings.push(
      advice(
        `Row security is in use (${policies.join(', ')}). Where it covers the model's tables, the rows that it hides are not locked, shown or guarded, yet a cascade deletes them.`,
      ),
    );
  }
  const server = await readServerFacts(query);
  // @@MAX_CONNECTIONS is the most that the server could take. The option may set a lower limit, and 0 stands for none.
  const maxConnections = (await serverOption(query, 'user connections')) || server.maxConnections;
  return [...findings, ...serverFindings({ ...server, maxConnections }, connections)];
}
