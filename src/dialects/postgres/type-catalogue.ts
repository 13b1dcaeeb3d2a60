import { DatabaseError } from '../../database/database-error.js';
import type { Query } from '../../database/statement.js';
import { itemAt } from '../../support/lists.js';
import { records } from './records.js';

/** A type with its domains taken off, down to its last part. */
export interface PostgresType {
  schema: string;
  name: string;
  kind: 'base' | 'enum' | 'array' | 'composite' | 'range' | 'multirange';
  /** Length or precision in PostgreSQL's packed form; -1 for none. */
  modifier: number;
  /** An array's element, a range's subtype, or a composite's fields. */
  parts: PostgresType[];
  labels: string[] | null;
  /** What stands between the elements in an array of this type. */
  delimiter: string;
  /** For a base type: the operators by which an index compares its values, for <, <=, =, >= and >. Null if it has none. */
  operators: { schema: string; name: string }[] | null;
  /** These two come from the domains that were taken off. */
  notNull: boolean;
  hasDefault: boolean;
}

interface TypeRecord extends Omit<PostgresType, 'kind' | 'parts'> {
  id: string;
  kind: PostgresType['kind'] | 'domain';
  parts: { id: string; modifier: number }[];
}

/** The types that `t` is made of, with their places. to_jsonb reads a column that only later versions have. */
const PARTS = `
  SELECT t.typbasetype AS id, t.typtypmod AS modifier, 0 AS place WHERE t.typtype = 'd'
  UNION ALL SELECT t.typelem, -1, 0 WHERE t.typinput = 'array_in'::regproc
  UNION ALL SELECT atttypid, atttypmod, attnum FROM pg_attribute
    WHERE t.typtype = 'c' AND attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped
  UNION ALL SELECT rngsubtype, -1, 0 FROM pg_range r
    WHERE t.typtype IN ('r', 'm') AND t.oid IN (rngtypid, (to_jsonb(r) ->> 'rngmultitypid')::oid)`;

/** For WITH RECURSIVE: `used (id)` has the types of the columns that meet the condition, and all their parts. */
export const usedTypes = (condition: string): string => `used (id) AS (
  SELECT atttypid FROM pg_attribute WHERE ${condition} AND attnum > 0 AND NOT attisdropped
  UNION SELECT part.id FROM used JOIN pg_type t ON t.oid = used.id, LATERAL (${PARTS}) AS part)`;

/**
 * The operators of the type's default B-tree class. Like varchar, a type may use the class of one that is stored alike,
 * unless it is one of the planner's own (category Z).
 */
const OPERATORS = `
  SELECT (SELECT json_agg(json_build_object('schema', nspname, 'name', oprname) ORDER BY amopstrategy)
    FROM pg_amop JOIN pg_operator o ON o.oid = amopopr JOIN pg_namespace n ON n.oid = oprnamespace
    WHERE amopfamily = opcfamily AND amoplefttype = opcintype AND amoprighttype = opcintype)
  FROM pg_opclass WHERE opcdefault AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree')
    AND opcintype = ANY (t.oid || ARRAY(SELECT casttarget FROM pg_cast
      WHERE castsource = t.oid AND castmethod = 'b' AND castcontext = 'i' AND t.typcategory <> 'Z'))
  ORDER BY opcintype = t.oid DESC LIMIT 1`;

const TYPES = `
  WITH RECURSIVE ${usedTypes('attrelid = $1::oid')}
  SELECT t.oid::text AS id, n.nspname AS schema, t.typname AS name, t.typdelim AS delimiter,
    CASE t.typtype WHEN 'd' THEN 'domain' WHEN 'e' THEN 'enum' WHEN 'c' THEN 'composite' WHEN 'r' THEN 'range'
      WHEN 'm' THEN 'multirange' ELSE CASE t.typinput WHEN 'array_in'::regproc THEN 'array' ELSE 'base' END END AS kind,
    ARRAY(SELECT json_build_object('id', id::text, 'modifier', modifier) FROM (${PARTS}) AS part ORDER BY place) AS parts,
    (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid) AS labels,
    (${OPERATORS}) AS operators, t.typnotnull AS "notNull", t.typdefault IS NOT NULL AS "hasDefault"
  FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace WHERE t.oid = ANY (ARRAY(SELECT id FROM used))`;

/** Reads the types of a table's columns. The result looks one up by its id and the column's modifier. */
export async function readTypes(
  query: Query,
  tableId: string,
): Promise<(id: string, modifier: number) => PostgresType> {
  const byId = new Map((await records<TypeRecord>(query, TYPES, tableId)).map((record) => [record.id, record]));

  function resolve(id: string, modifier: number): PostgresType {
    const record = byId.get(id);
    if (!record) throw new DatabaseError('schema-changed', "A column's type changed while the catalogue was read.");
    const { kind, notNull, hasDefault } = record;
    // The modifier in `numeric(5, 2)[]` is the element's.
    const parts = record.parts.map((part) => resolve(part.id, Math.max(part.modifier, modifier)));
    if (kind !== 'domain') return { ...record, kind, modifier, parts };
    const base = itemAt(parts, 0);
    return { ...base, notNull: notNull || base.notNull, hasDefault: hasDefault || base.hasDefault };
  }
  return resolve;
}

/** Whether the database can sort the type's values, and so also tell whether two are equal. */
export function isOrdered({ kind, parts, operators }: PostgresType): boolean {
  if (kind === 'array' || kind === 'composite') return parts.every(isOrdered);
  return kind !== 'base' || operators !== null;
}
