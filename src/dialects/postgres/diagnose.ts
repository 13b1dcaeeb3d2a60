import { qualifiedName } from '../../model/catalogue.js';
import { allTypes, type EntityType, type Model } from '../../model/entity-type.js';
import type { Query } from '../../database/statement.js';
import type { Finding } from '../finding.js';
import { records } from './records.js';
import { arrayText, quote } from './quote.js';

const MISSING_RIGHTS = `
  SELECT current_user AS account, NOT has_schema_privilege(relnamespace, 'USAGE') AS "lacksSchema",
    ARRAY(SELECT wanted FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS wanted
      WHERE NOT CASE wanted
        WHEN 'DELETE' THEN has_table_privilege(c.oid, wanted)
        WHEN 'SELECT' THEN (SELECT bool_and(has_column_privilege(c.oid, name, wanted)) FROM unnest($2::text[]) AS name)
        ELSE has_any_column_privilege(c.oid, wanted) END) AS rights,
    ARRAY(SELECT format('%I.%I', n.nspname, s.relname) FROM pg_attrdef a
      JOIN pg_depend d ON d.classid = 'pg_attrdef'::regclass AND d.objid = a.oid AND d.refclassid = 'pg_class'::regclass
      JOIN pg_class s ON s.oid = d.refobjid JOIN pg_namespace n ON n.oid = s.relnamespace
      WHERE a.adrelid = c.oid AND CASE s.relkind WHEN 'S' THEN NOT has_sequence_privilege(s.oid, 'USAGE, UPDATE') END
    ) AS sequences
  FROM pg_class c WHERE c.oid = $1::oid`;

const CONNECTION_LIMITS = `
  SELECT current_user AS account, current_database() AS database, current_setting('max_connections')::int AS server,
    current_setting('superuser_reserved_connections')::int + coalesce(current_setting('reserved_connections', true), '0')::int AS reserved,
    (SELECT CASE WHEN rolsuper THEN -1 ELSE rolconnlimit END FROM pg_roles WHERE rolname = current_user) AS "ofRole",
    (SELECT datconnlimit FROM pg_database WHERE datname = current_database()) AS "ofDatabase"`;

interface Rights {
  account: string;
  lacksSchema: boolean;
  rights: string[];
  sequences: string[];
}

type Limits = Record<'server' | 'reserved' | 'ofRole' | 'ofDatabase', number> & Record<'account' | 'database', string>;

async function missingRights(query: Query, { table, columns }: EntityType): Promise<Finding[]> {
  const visible = arrayText(columns.map((column) => column.name));
  const found = await records<Rights>(query, MISSING_RIGHTS, table.id, visible);
  return found.flatMap(({ account, lacksSchema, rights, sequences }) => {
    const lacks = (what: string, shown: string, object: string): Finding => ({
      severity: 'fault',
      problem: `The account ${account} lacks ${what} on ${shown}.`,
      remedy: `GRANT ${what} ON ${object} TO ${quote(account)};`,
    });
    return [
      ...(lacksSchema ? [lacks('USAGE', `the schema ${table.schema}`, `SCHEMA ${quote(table.schema)}`)] : []),
      ...(rights.length > 0 ? [lacks(rights.join(', '), qualifiedName(table), table.sql)] : []),
      ...sequences.map((sequence) => lacks('USAGE', `the sequence ${sequence}`, `SEQUENCE ${sequence}`)),
    ];
  });
}

function connectionFindings(limits: Limits, wanted: number): Finding[] {
  const limited: [who: string, limit: number, remedy: string][] = [
    [
      'server',
      limits.server - limits.reserved,
      `ALTER SYSTEM SET max_connections = ${wanted + limits.server}; -- then restart the server`,
    ],
    ['account', limits.ofRole, `ALTER ROLE ${quote(limits.account)} CONNECTION LIMIT ${wanted};`],
    [
      'database',
      limits.ofDatabase,
      `ALTER DATABASE ${quote(limits.database)} CONNECTION LIMIT ${wanted + limits.ofDatabase};`,
    ],
  ];
  return limited
    .filter(([, limit]) => limit >= 0 && limit < wanted)
    .map(([who, limit, remedy]) => ({
      severity: 'fault',
      problem: `--max-locks and --pool-size allow ${wanted} connections, but the ${who} takes ${limit}. Lower them, use --strategy lease, or raise the limit.`,
      remedy,
    }));
}

export async function diagnose(query: Query, model: Model, connections: number): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const type of allTypes(model)) findings.push(...(await missingRights(query, type)));
  const limits = await records<Limits>(query, CONNECTION_LIMITS);
  return [...findings, ...limits.flatMap((each) => connectionFindings(each, connections))];
}
