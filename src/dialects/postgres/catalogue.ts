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
import { decodeRow } from '../../database/decode-rows.js';
import { type Query, sql } from '../../database/statement.js';
import { describeType } from './column-types.js';
import { quote } from './quote.js';
import { records } from './records.js';
import { readTypes } from './type-catalogue.js';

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
    FROM pg_constraint c JOIN pg_namespace n ON n.oid = connamespace
    WHERE contype = 'f' AND conparentid = 0 AND nspname !~ '^pg_'
  ) AS keys
  GROUP BY 2, 3, 4, 5, 6, 7 ORDER BY "tableId"::oid::regclass::text, 1`;

const COLUMNS = `
  SELECT attname AS name, format_type(atttypid, atttypmod) AS "typeName", atttypid::text AS "typeId", atttypmod AS modifier,
    NOT attnotnull AS nullable, atthasdef OR attidentity <> '' AS "hasDefault", attidentity <> 'a' AND attgenerated = '' AS writable,
    coalesce(' COLLATE ' || quote_ident(nspname) || '.' || quote_ident(collname), '') AS collate,
    coalesce(collisdeterministic, true) AS deterministic
  FROM pg_attribute LEFT JOIN pg_collation c ON c.oid = attcollation LEFT JOIN pg_namespace n ON n.oid = collnamespace
  WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum`;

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
  typeId: string;
  modifier: number;
};

const sqlName = ({ schema, name }: TableName): string => `${quote(schema)}.${quote(name)}`;

const CUSTOM_SETTING = /^[\p{L}_][\p{L}\d_$]*(\.[\p{L}_][\p{L}\d_$]*)+$/u;

export async function readCatalogue(query: Query): Promise<Catalogue> {
  const { moneyScale } = decodeRow(await query(sql('SELECT scale(0::money::numeric)')), { moneyScale: 'number' });

  async function describe({ id, schema, name }: ListedTable): Promise<Table> {
    const columns = await records<ColumnRecord>(query, COLUMNS, id);
    const typeOf = await readTypes(query, id);
    const constraints = await records<Pick<Index, 'name' | 'columns'>>(query, CONSTRAINTS, id);
    const partitions = await records<TableName & { id: string }>(query, PARTITIONS, id);
    const triggers = await records<{ beforeRow: boolean }>(query, INSERT_TRIGGERS, id);
    return {
      id,
      schema,
      name,
      sql: sqlName({ schema, name }),
      columns: columns.map((column) => {
        const type = typeOf(column.typeId, column.modifier);
        return {
          name: column.name,
          typeName: column.typeName,
          typeCode: `${column.typeId} ${column.modifier}`,
          nullable: column.nullable && !type.notNull,
          hasDefault: column.hasDefault || type.hasDefault,
          writable: column.writable,
          ...describeType(column, type, { deterministic: column.deterministic, moneyScale }),
        };
      }),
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
