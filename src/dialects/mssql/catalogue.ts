import {
  type Catalogue,
  type CatalogueColumn,
  columnsIn,
  changesReferrers,
  type ForeignKey,
  type Index,
  type ListedTable,
  type Obstacle,
  type ReferentialAction,
  type RowSecurity,
  type Table,
} from '../../model/catalogue.js';
import { decodeRows } from '../../database/decode-rows.js';
import { type Query, sql } from '../../database/statement.js';
import { GUARD_NAME } from '../guard-name.js';
import { describeType } from './column-types.js';
import { readObstacles } from './obstacles.js';
import { parameter, quote } from './quote.js';

const TABLE = `CAST(${parameter(1)} AS int)`;

const TABLES = `
  SELECT t.object_id, s.name, t.name, CASE WHEN s.name = SCHEMA_NAME() THEN 1 ELSE 0 END
  FROM sys.tables AS t JOIN sys.schemas AS s ON s.schema_id = t.schema_id
  WHERE t.is_ms_shipped = 0 AND s.name <> N'entity_lock' ORDER BY s.name, t.name`;

const OTHERS = `
  SELECT s.name, o.name, CASE WHEN s.name = SCHEMA_NAME() THEN 1 ELSE 0 END,
    CASE WHEN o.type = 'V' THEN N'a view' ELSE N'a synonym' END
  FROM sys.objects AS o JOIN sys.schemas AS s ON s.schema_id = o.schema_id
  WHERE o.type IN ('V', 'SN') AND o.is_ms_shipped = 0`;

const FOREIGN_KEYS = `
  SELECT k.object_id, k.name, k.parent_object_id, k.referenced_object_id,
    k.delete_referential_action, k.update_referential_action, k.is_disabled,
    COL_NAME(c.parent_object_id, c.parent_column_id), COL_NAME(c.referenced_object_id, c.referenced_column_id)
  FROM sys.foreign_keys AS k JOIN sys.foreign_key_columns AS c ON c.constraint_object_id = k.object_id
  ORDER BY k.name, k.object_id, c.constraint_column_id`;

export const TYPE_CODE = "CONCAT(user_type_id, N' ', max_length, N' ', [precision], N' ', scale)";

/**
 * An alias type, whose id is 256 or more, is resolved to the type that it stands for. Others may share a system type:
 * all those of the CLR have 240, and vector has varbinary's.
 */
const COLUMNS = `
  SELECT name, TYPE_NAME(CASE WHEN system_type_id = 240 OR user_type_id < 256 THEN user_type_id ELSE system_type_id END),
    ${TYPE_CODE}, max_length, [precision], scale, collation_name, is_nullable,
    CASE WHEN default_object_id <> 0 THEN 1 ELSE 0 END,
    CASE WHEN is_identity = 1 OR is_computed = 1 OR generated_always_type <> 0 THEN 1 ELSE 0 END
  FROM sys.columns WHERE object_id = ${TABLE} AND is_hidden = 0 ORDER BY column_id`;

/** Filters and formulas are null for an account without VIEW DEFINITION. */
const INDEXES = `
  SELECT i.name, i.is_unique, i.is_primary_key, i.has_filter, i.filter_definition, COL_NAME(c.object_id, c.column_id), f.definition
  FROM sys.indexes AS i JOIN sys.index_columns AS c ON c.object_id = i.object_id AND c.index_id = i.index_id
  LEFT JOIN sys.computed_columns AS f ON f.object_id = c.object_id AND f.column_id = c.column_id
  WHERE i.object_id = ${TABLE} AND i.type IN (1, 2) AND i.is_disabled = 0 AND i.is_hypothetical = 0 AND c.key_ordinal > 0
  ORDER BY i.index_id, c.key_ordinal`;

const CHECKS = `
  SELECT name, COL_NAME(parent_object_id, parent_column_id), definition FROM sys.check_constraints
  WHERE parent_object_id = ${TABLE}`;

const TRIGGERS = `SELECT name, is_instead_of_trigger FROM sys.triggers WHERE parent_id = ${TABLE} AND is_disabled = 0`;

const ANY_POLICY = `SELECT name FROM sys.objects WHERE type = 'SP'`;

/** Predicate type 0 filters rows. An account sees only the policies on which it has a right, such as VIEW DEFINITION. */
const FILTER_POLICIES = `
  SELECT f.target_object_id, p.name
  FROM sys.security_predicates AS f JOIN sys.security_policies AS p ON p.object_id = f.object_id
  WHERE f.predicate_type = 0 AND p.is_enabled = 1`;

/** The server fills a period whether or not it is hidden, and whether or not a history is kept. */
const WITH_PERIOD = 'SELECT object_id FROM sys.columns WHERE generated_always_type = 1';

/** Stands for a column of a table that the account has no right to see. No real column has this name. */
const UNSEEN_COLUMN = '';

const ACTIONS: ReferentialAction[] = ['no action', 'cascade', 'set null', 'set default'];

function actionOf(code: number): ReferentialAction {
  const action = ACTIONS[code];
  if (!action) throw new Error(`The catalogue has the unknown referential action ${code}.`);
  return action;
}

async function readForeignKeys(query: Query): Promise<ForeignKey[]> {
  const keys = new Map<string, ForeignKey>();
  const rows = decodeRows(await query(sql(FOREIGN_KEYS)), {
    id: 'text',
    name: 'text',
    tableId: 'text',
    referencedTableId: 'text',
    onDelete: 'number',
    onUpdate: 'number',
    disabled: 'flag',
    own: 'text?',
    referenced: 'text?',
  });
  for (const { id, name, tableId, referencedTableId, onDelete, onUpdate, disabled, own, referenced } of rows) {
    const key = keys.get(id) ?? {
      name,
      tableId,
      referencedTableId,
      columns: [],
      referencedColumns: [],
      onDelete: actionOf(onDelete),
      onUpdate: actionOf(onUpdate),
      deferrable: false,
      enforced: !disabled,
      onPartitions: false,
    };
    key.columns.push(own ?? UNSEEN_COLUMN);
    key.referencedColumns.push(referenced ?? UNSEEN_COLUMN);
    keys.set(id, key);
  }
  return [...keys.values()];
}

async function readIndexes(query: Query, id: string): Promise<Index[]> {
  const indexes = new Map<string, Index>();
  const rows = decodeRows(await query(sql(INDEXES, id)), {
    name: 'text',
    unique: 'flag',
    primary: 'flag',
    partial: 'flag',
    predicate: 'text?',
    column: 'text',
    formula: 'text?',
  });
  for (const { name, column, formula, predicate, ...flags } of rows) {
    const index = indexes.get(name) ?? {
      name,
      columns: [],
      ...flags,
      parts: [],
      predicate: predicate || null,
      nullsEqual: true,
      deferrable: false,
    };
    index.parts.push(formula || quote(column));
    index.columns.push(column);
    indexes.set(name, index);
  }
  return [...indexes.values()];
}

/** The tables with a period, and those from which referential actions lead to one. */
async function readStamping(query: Query, foreignKeys: ForeignKey[]): Promise<Set<string>> {
  const ids = new Set(decodeRows(await query(sql(WITH_PERIOD)), { id: 'text' }).map(({ id }) => id));
  const acting = foreignKeys.filter((key) => key.enforced && [key.onDelete, key.onUpdate].some(changesReferrers));
  // A Set's iterator also visits what is added on the way.
  for (const id of ids) for (const key of acting) if (key.tableId === id) ids.add(key.referencedTableId);
  return ids;
}

/** By the id of a table. The server allows one enabled filter on each. */
async function readRowSecurity(query: Query): Promise<Map<string, RowSecurity>> {
  if ((await query(sql(ANY_POLICY))).rows.length === 0) return new Map();
  const rows = decodeRows(await query(sql(FILTER_POLICIES)), { tableId: 'text', name: 'text' });
  return new Map(rows.map(({ tableId, name }) => [tableId, { policies: [name], limitsLocks: false }]));
}

async function readColumns(query: Query, id: string, obstacles: Map<string, Obstacle>): Promise<CatalogueColumn[]> {
  const rows = decodeRows(await query(sql(COLUMNS, id)), {
    name: 'text',
    type: 'text?',
    typeCode: 'text',
    maxLength: 'number',
    precision: 'number',
    scale: 'number',
    collation: 'text?',
    nullable: 'flag',
    hasDefault: 'flag',
    generated: 'flag',
  });
  return rows.map(({ name, type, typeCode, nullable, hasDefault, generated, ...sizes }) => {
    // A type of the user's own has no name for an account without a right on it.
    const described = describeType(name, { name: type ?? 'unknown', ...sizes });
    return {
      ...described,
      name,
      typeCode,
      nullable,
      hasDefault: hasDefault || generated || type === 'timestamp',
      writable: described.writable && !generated,
      obstacle: obstacles.get(name),
    };
  });
}

export async function readCatalogue(query: Query): Promise<Catalogue> {
  const foreignKeys = await readForeignKeys(query);
  const stamping = await readStamping(query, foreignKeys);
  const rowSecurity = await readRowSecurity(query);

  async function describe({ id, schema, name }: ListedTable): Promise<Table> {
    const quoted = `${quote(schema)}.${quote(name)}`;
    const obstacles = await readObstacles(query, id, quoted);
    const indexes = await readIndexes(query, id);
    const checks = decodeRows(await query(sql(CHECKS, id)), { name: 'text', column: 'text?', definition: 'text?' });
    const columns = await readColumns(query, id, obstacles.columns);
    const triggers = decodeRows(await query(sql(TRIGGERS, id)), { name: 'text', insteadOf: 'flag' });
    const constraints: Pick<Index, 'name' | 'columns'>[] = [
      ...indexes,
      // Only its definition names the columns of a check over several, and reading that takes VIEW DEFINITION.
      ...checks.map(({ name, column, definition }) => ({
        name,
        columns: definition === null ? [column] : columnsIn({ columns }, definition).map((each) => each.name),
      })),
      ...foreignKeys.filter((key) => key.tableId === id),
    ];
    return {
      id,
      schema,
      name,
      sql: quoted,
      columns,
      indexes,
      fillsInserts: triggers.some(({ insteadOf }) => insteadOf),
      hasTriggers: triggers.some((trigger) => !GUARD_NAME.test(trigger.name)),
      constraints: new Map(constraints.map((each) => [each.name, each.columns.filter((column) => column !== null)])),
      partitions: [],
      rowSecurity: rowSecurity.get(id),
      obstacle: obstacles.table,
      stampsBegin: stamping.has(id),
    };
  }

  const NAME = { schema: 'text', name: 'text', unqualified: 'flag' } as const;
  const tables = decodeRows(await query(sql(TABLES)), { id: 'text', ...NAME });
  return {
    tables: tables.map((table) => ({ ...table, heirs: [] })),
    others: decodeRows(await query(sql(OTHERS)), { ...NAME, kind: 'text' }),
    foreignKeys,
    describe,
    whyNotInContext: (name) => (name.length > 0 && name.length <= 128 ? undefined : 'must have 1 to 128 characters'),
  };
}
