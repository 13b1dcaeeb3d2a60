import type {
  Catalogue,
  CatalogueColumn,
  ForeignKey,
  Index,
  ListedTable,
  OtherRelation,
  RowSecurity,
  Table,
  TableName,
} from '../../model/catalogue.js';
import { decodeRow, decodeRows } from '../../database/decode-rows.js';
import { type Query, sql } from '../../database/statement.js';
import { type BaseType, describeType } from './column-types.js';
import { quote } from './quote.js';

const columnNames = (table: string, numbers: string): string => `ARRAY(
  SELECT a.attname FROM unnest(${numbers}) WITH ORDINALITY AS k (number, place)
  LEFT JOIN pg_attribute a ON a.attrelid = ${table} AND a.attnum = k.number ORDER BY k.place)`;

const RELATIONS = `pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname !~ '^pg_' AND n.nspname NOT IN ('information_schema', 'entity_lock')`;

const NAME = 'n.nspname AS schema, c.relname AS name, pg_table_is_visible(c.oid) AS unqualified';

const TABLES = `
  SELECT c.oid::text AS id, ${NAME},
    ARRAY(SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = c.oid AND c.relkind = 'r') AS heirs
  FROM ${RELATIONS} AND c.relkind IN ('r', 'p') AND NOT c.relispartition ORDER BY 2, 3`;

const OTHERS = `
  SELECT ${NAME}, CASE WHEN c.relispartition THEN 'a partition of ' || pg_partition_root(c.oid)::text
    WHEN c.relkind = 'v' THEN 'a view' WHEN c.relkind = 'm' THEN 'a materialized view' ELSE 'a foreign table' END AS kind
  FROM ${RELATIONS} AND (c.relkind IN ('v', 'm', 'f') OR (c.relkind IN ('r', 'p') AND c.relispartition))`;

const action = (code: string): string => `CASE ${code} WHEN 'a' THEN 'no action' WHEN 'r' THEN 'restrict'
  WHEN 'c' THEN 'cascade' WHEN 'n' THEN 'set null' ELSE 'set default' END`;

/** A key of a partition, or to one, counts as the partitioned table's. to_jsonb reads what only later versions have. */
const FOREIGN_KEYS = `
  SELECT min(name) AS name, "tableId", columns, "referencedTableId", "referencedColumns", "onDelete", "onUpdate",
    bool_and(condeferrable) AS deferrable, bool_or(enforced) AS enforced, bool_and(partition) AS "onPartitions"
  FROM (
    SELECT conname::text AS name, condeferrable, coalesce(pg_partition_root(conrelid), conrelid) <> conrelid AS partition,
      coalesce(pg_partition_root(conrelid), conrelid)::oid::text AS "tableId", ${columnNames('conrelid', 'conkey')} AS columns,
      coalesce(pg_partition_root(confrelid), confrelid)::oid::text AS "referencedTableId",
      ${columnNames('confrelid', 'confkey')} AS "referencedColumns",
      ${action('confdeltype')} AS "onDelete", ${action('confupdtype')} AS "onUpdate",
      to_jsonb(c) ->> 'conenforced' IS DISTINCT FROM 'false' AS enforced
    FROM pg_constraint c WHERE contype = 'f' AND conparentid = 0
  ) AS keys
  GROUP BY 2, 3, 4, 5, 6, 7 ORDER BY "tableId"::oid::regclass::text, 1`;

/** Walks from each column's type through domains and one array level to the type at the bottom. */
const COLUMNS = `
  WITH RECURSIVE walk AS (
    SELECT attnum, atttypid AS type, atttypmod AS modifier, false AS is_array, false AS not_null,
      false AS has_default, 0 AS depth
    FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT w.attnum, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END, greatest(w.modifier, t.typtypmod),
      w.is_array OR t.typtype <> 'd', w.not_null OR (t.typnotnull AND NOT w.is_array),
      w.has_default OR (t.typdefault IS NOT NULL AND NOT w.is_array), w.depth + 1
    FROM walk w JOIN pg_type t ON t.oid = w.type
    WHERE t.typtype = 'd' OR (NOT w.is_array AND t.typinput = 'array_in'::regproc)
  )
  SELECT DISTINCT ON (a.attnum) a.attname AS name, format_type(a.atttypid, a.atttypmod) AS "typeName",
    NOT (a.attnotnull OR w.not_null) AS nullable,
    a.atthasdef OR a.attidentity <> '' OR w.has_default AS "hasDefault",
    a.attidentity <> 'a' AND a.attgenerated = '' AS writable,
    coalesce(' COLLATE ' || quote_ident(cn.nspname) || '.' || quote_ident(co.collname), '') AS collate,
    coalesce(co.collisdeterministic, true) AS deterministic,
    json_build_object('schema', n.nspname, 'name', t.typname, 'modifier', w.modifier,
      'declared', format_type(t.oid, w.modifier), 'array', w.is_array, 'delimiter', t.typdelim,
      'labels', (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid)) AS base
  FROM pg_attribute a JOIN walk w USING (attnum)
  JOIN pg_type t ON t.oid = w.type JOIN pg_namespace n ON n.oid = t.typnamespace
  LEFT JOIN pg_collation co ON co.oid = a.attcollation LEFT JOIN pg_namespace cn ON cn.oid = co.collnamespace
  WHERE a.attrelid = $1::oid ORDER BY a.attnum, w.depth DESC`;

const FAMILY = 'family AS (SELECT $1::oid AS id UNION SELECT relid::oid FROM pg_partition_tree($1::oid))';

/** A unique index that one partition has alone is a partial index of the table. */
const INDEXES = `
  WITH ${FAMILY}
  SELECT c.relname AS name, ${columnNames('i.indrelid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')} AS columns,
    i.indisunique AS unique, i.indisprimary AS primary, i.indpred IS NOT NULL OR i.indrelid <> $1::oid AS partial,
    ARRAY(SELECT coalesce(pg_get_expr(d.adbin, d.adrelid), pg_get_indexdef(i.indexrelid, place, false))
      FROM generate_series(1, i.indnkeyatts) AS place
      LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[place - 1] AND a.attgenerated <> ''
      LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum ORDER BY place) AS parts,
    CASE WHEN i.indrelid = $1::oid THEN pg_get_expr(i.indpred, i.indrelid) END AS predicate,
    to_jsonb(i) @> '{"indnullsnotdistinct": true}' AS "nullsEqual", NOT i.indimmediate AS deferrable
  FROM pg_index i JOIN family ON id = i.indrelid JOIN pg_class c ON c.oid = i.indexrelid
  WHERE i.indisvalid AND (i.indrelid = $1::oid OR (i.indisunique AND NOT c.relispartition))`;

const PARTITIONS = `
  SELECT c.oid::text AS id, n.nspname AS schema, c.relname AS name FROM pg_partition_tree($1::oid) AS p
  JOIN pg_class c ON c.oid = p.relid JOIN pg_namespace n ON n.oid = c.relnamespace WHERE p.level > 0 ORDER BY p.level, 2, 3`;

/** A locking read must pass the policies for UPDATE too. Those for ALL commands decide both alike. */
const ROW_SECURITY = `
  SELECT ARRAY(SELECT polname FROM pg_policy WHERE polrelid = $1::oid ORDER BY 1) AS policies,
    EXISTS (SELECT FROM pg_policy WHERE polrelid = $1::oid AND polcmd IN ('r', 'w')) AS "limitsLocks"
  WHERE row_security_active($1::oid)`;

/** An error names the constraint or index of the partition, not that of the partitioned table. */
const CONSTRAINTS = `
  WITH ${FAMILY}
  SELECT conname AS name, ${columnNames('conrelid', 'conkey')} AS columns FROM pg_constraint JOIN family ON id = conrelid
  UNION ALL
  SELECT c.relname, ${columnNames('i.indrelid', '(i.indkey::int2[])[0:i.indnkeyatts - 1]')}
  FROM pg_index i JOIN family ON id = i.indrelid JOIN pg_class c ON c.oid = i.indexrelid WHERE i.indisunique`;

/** In `tgtype`, 1 stands for ROW, 2 for BEFORE and 4 for INSERT. */
const INSERT_TRIGGERS = `
  WITH ${FAMILY}
  SELECT tgtype & 7 = 7 AS "beforeRow" FROM pg_trigger JOIN family ON id = tgrelid
  WHERE tgtype & 4 = 4 AND NOT tgisinternal AND tgenabled <> 'D' AND tgname !~ '^entity_lock_guard'`;

type ColumnRecord = Pick<CatalogueColumn, 'name' | 'typeName' | 'nullable' | 'hasDefault' | 'writable'> & {
  collate: string;
  deterministic: boolean;
  base: BaseType;
};

const sqlName = ({ schema, name }: TableName): string => `${quote(schema)}.${quote(name)}`;

export async function records<Item>(query: Query, text: string, ...values: string[]): Promise<Item[]> {
  const result = await query(sql(`SELECT to_json(record) FROM (${text}) AS record`, ...values));
  return decodeRows(result, { json: 'text' }).map(({ json }) => JSON.parse(json) as Item);
}

const CUSTOM_SETTING = /^[\p{L}_][\p{L}\d_$]*(\.[\p{L}_][\p{L}\d_$]*)+$/u;

export async function readCatalogue(query: Query): Promise<Catalogue> {
  const { moneyScale } = decodeRow(await query(sql('SELECT scale(0::money::numeric)')), { moneyScale: 'number' });

  async function describe({ id, schema, name }: ListedTable): Promise<Table> {
    const columns = await records<ColumnRecord>(query, COLUMNS, id);
    const constraints = await records<Pick<Index, 'name' | 'columns'>>(query, CONSTRAINTS, id);
    const partitions = await records<TableName & { id: string }>(query, PARTITIONS, id);
    const triggers = await records<{ beforeRow: boolean }>(query, INSERT_TRIGGERS, id);
    return {
      id,
      schema,
      name,
      sql: sqlName({ schema, name }),
      columns: columns.map(({ base, collate, deterministic, ...column }) => ({
        ...column,
        ...describeType(column.name, base, collate, { deterministic, moneyScale }),
      })),
      indexes: await records<Index>(query, INDEXES, id),
      fillsInserts: triggers.some(({ beforeRow }) => beforeRow),
      hasTriggers: triggers.length > 0,
      constraints: new Map(constraints.map((each) => [each.name, each.columns.filter((column) => column !== null)])),
      partitions: partitions.map((partition) => ({ ...partition, sql: sqlName(partition) })),
      rowSecurity: (await records<RowSecurity>(query, ROW_SECURITY, id))[0],
    };
  }

  return {
    tables: await records<ListedTable>(query, TABLES),
    others: await records<OtherRelation>(query, OTHERS),
    foreignKeys: await records<ForeignKey>(query, FOREIGN_KEYS),
    describe,
    // A name without a dot is one of the server's own, such as the role or the search path.
    whyNotInContext: (name) =>
      CUSTOM_SETTING.test(name)
        ? undefined
        : 'is not a custom setting. PostgreSQL needs words joined by a dot, as in app.tenant',
  };
}
