import {
  type Catalogue,
  type CatalogueColumn,
  changesReferrers,
  type ForeignKey,
  type Index,
  type ListedTable,
  type Obstacle,
  type ReferentialAction,
  type Table,
} from '../../model/catalogue.js';
import { type Query, sql } from '../../database/statement.js';
import { texts } from '../dialect.js';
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

/**
 * An alias type, whose id is 256 or more, is resolved to the type that it stands for. Others may share a system type:
 * all those of the CLR have 240, and vector has varbinary's.
 */
const COLUMNS = `
  SELECT name, TYPE_NAME(CASE WHEN system_type_id = 240 OR user_type_id < 256 THEN user_type_id ELSE system_type_id END),
    max_length, [precision], scale, collation_name, is_nullable,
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
  SELECT name, COL_NAME(parent_object_id, parent_column_id) FROM sys.check_constraints
  WHERE parent_object_id = ${TABLE} AND parent_column_id <> 0`;

const INSTEAD_OF_TRIGGERS = `SELECT name FROM sys.triggers WHERE parent_id = ${TABLE} AND is_instead_of_trigger = 1`;

/** The server fills a period whether or not it is hidden, and whether or not a history is kept. */
const WITH_PERIOD = 'SELECT object_id FROM sys.columns WHERE generated_always_type = 1';

const ACTIONS: ReferentialAction[] = ['no action', 'cascade', 'set null', 'set default'];

function actionOf(code: string | undefined): ReferentialAction {
  const action = ACTIONS[Number(code)];
  if (!action) throw new Error(`The catalogue has the unknown referential action ${code}.`);
  return action;
}

async function readForeignKeys(query: Query): Promise<ForeignKey[]> {
  const keys = new Map<string, ForeignKey>();
  for (const row of texts(await query(sql(FOREIGN_KEYS)))) {
    const [
      id = '',
      name = '',
      tableId = '',
      referencedTableId = '',
      onDelete,
      onUpdate,
      disabled,
      own = '',
      referenced = '',
    ] = row;
    const key = keys.get(id) ?? {
      name,
      tableId,
      referencedTableId,
      columns: [],
      referencedColumns: [],
      onDelete: actionOf(onDelete),
      onUpdate: actionOf(onUpdate),
      deferrable: false,
      enforced: disabled !== '1',
      onPartitions: false,
    };
    key.columns.push(own);
    key.referencedColumns.push(referenced);
    keys.set(id, key);
  }
  return [...keys.values()];
}

async function readIndexes(query: Query, id: string): Promise<Index[]> {
  const indexes = new Map<string, Index>();
  for (const [name = '', unique, primary, partial, filter, column = '', formula] of texts(
    await query(sql(INDEXES, id)),
  )) {
    const index = indexes.get(name) ?? {
      name,
      columns: [],
      unique: unique === '1',
      primary: primary === '1',
      partial: partial === '1',
      parts: [],
      predicate: filter || null,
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
  const ids = new Set(texts(await query(sql(WITH_PERIOD))).flat());
  const acting = foreignKeys.filter((key) => key.enforced && [key.onDelete, key.onUpdate].some(changesReferrers));
  // A Set's iterator also visits what is added on the way.
  for (const id of ids) for (const key of acting) if (key.tableId === id) ids.add(key.referencedTableId);
  return ids;
}

function toColumn(row: string[], obstacles: Map<string, Obstacle>): CatalogueColumn {
  const [name = '', type = '', maxLength, precision, scale, collation, nullable, hasDefault, generated] = row;
  const described = describeType(name, {
    name: type,
    maxLength: Number(maxLength),
    precision: Number(precision),
    scale: Number(scale),
    collation: collation || null,
  });
  return {
    ...described,
    name,
    nullable: nullable === '1',
    hasDefault: hasDefault === '1' || generated === '1' || type === 'timestamp',
    writable: described.writable && generated === '0',
    obstacle: obstacles.get(name),
  };
}

export async function readCatalogue(query: Query): Promise<Catalogue> {
  const foreignKeys = await readForeignKeys(query);
  const stamping = await readStamping(query, foreignKeys);

  async function describe({ id, schema, name }: ListedTable): Promise<Table> {
    const quoted = `${quote(schema)}.${quote(name)}`;
    const obstacles = await readObstacles(query, id, quoted);
    const indexes = await readIndexes(query, id);
    const checks = texts(await query(sql(CHECKS, id))).map(([check = '', column = '']) => ({
      name: check,
      columns: [column],
    }));
    const constraints: Pick<Index, 'name' | 'columns'>[] = [
      ...indexes,
      ...checks,
      ...foreignKeys.filter((key) => key.tableId === id),
    ];
    return {
      id,
      schema,
      name,
      sql: quoted,
      columns: texts(await query(sql(COLUMNS, id))).map((row) => toColumn(row, obstacles.columns)),
      indexes,
      fillsInserts: (await query(sql(INSTEAD_OF_TRIGGERS, id))).rows.length > 0,
      constraints: new Map(constraints.map((each) => [each.name, each.columns.filter((column) => column !== null)])),
      partitions: [],
      rowSecurity: undefined,
      obstacle: obstacles.table,
      stampsBegin: stamping.has(id),
    };
  }

  const tables = texts(await query(sql(TABLES))).map(([id = '', schema = '', name = '', unqualified]) => ({
    id,
    schema,
    name,
    unqualified: unqualified === '1',
    heirs: [],
  }));
  const others = texts(await query(sql(OTHERS))).map(([schema = '', name = '', unqualified, kind = '']) => ({
    schema,
    name,
    unqualified: unqualified === '1',
    kind,
  }));
  return {
    tables,
    others,
    foreignKeys,
    describe,
    whyNotInContext: (name) => (name.length > 0 && name.length <= 128 ? undefined : 'must have 1 to 128 characters'),
  };
}
