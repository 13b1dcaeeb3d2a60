import { qualifiedName } from '../../model/catalogue.js';
import { allTypes, type EntityType, type Model } from '../../model/entity-type.js';
import { type Query, sql } from '../../database/statement.js';
import { texts } from '../dialect.js';
import { advice, fault, type Finding } from '../finding.js';
import { parameter, quote } from './quote.js';

const RIGHTS = ['SELECT', 'INSERT', 'UPDATE', 'DELETE'];

const TABLE = `
  SELECT USER_NAME(), lock_escalation_desc,
    ${RIGHTS.map((right) => `HAS_PERMS_BY_NAME(${parameter(2)}, 'OBJECT', '${right}')`).join(', ')}
  FROM sys.tables WHERE object_id = CAST(${parameter(1)} AS int)`;

/** @@MAX_CONNECTIONS is what the server can take at most. A configured limit is lower, and 0 stands for none. */
const SERVER = `
  SELECT name, snapshot_isolation_state, CAST(is_read_committed_snapshot_on AS int), COALESCE(
    (SELECT NULLIF(CAST(value_in_use AS int), 0) FROM sys.configurations WHERE name = 'user connections'), @@MAX_CONNECTIONS)
  FROM sys.databases WHERE name = DB_NAME()`;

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
    // A root table contributes one row to a lock.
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
  const [database = '', state, versioned, maxConnections] = texts(await query(sql(SERVER)))[0] ?? [];
  return { database, snapshots: state === '1', readsWait: versioned !== '1', maxConnections: Number(maxConnections) };
}

export async function isReadOnly(query: Query): Promise<boolean> {
  return (await query(sql(UPDATEABILITY))).rows[0]?.[0] === 'READ_ONLY';
}

export async function diagnose(query: Query, model: Model, connections: number): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const type of allTypes(model)) {
    const { id, sql: name } = type.table;
    const [account = '', escalation, ...granted] = texts(await query(sql(TABLE, id, name)))[0] ?? [];
    const facts = {
      account,
      missingRights: RIGHTS.filter((_, index) => granted[index] !== '1'),
      escalates: escalation !== 'DISABLE',
    };
    findings.push(...tableFindings(type, facts));
  }
  const policies = texts(await query(sql(SECURITY_POLICIES))).join(', ');
  if (policies) {
    findings.push(
      advice(
        `Row security is in use (${policies}). Where it covers the model's tables, the rows that it hides are not locked, shown or guarded, yet a cascade deletes them.`,
      ),
    );
  }
  return [...findings, ...serverFindings(await readServerFacts(query), connections)];
}
