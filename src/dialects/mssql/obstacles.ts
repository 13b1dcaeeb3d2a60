// The tables and columns that the dialect's statements would fail on, or misread.
import type { Obstacle } from '../../model/catalogue.js';
import { decodeRows } from '../../database/decode-rows.js';
import { type Query, sql } from '../../database/statement.js';
import { parameter, quote } from './quote.js';

const ID = `CAST(${parameter(1)} AS int)`;

/** Index type 5 is a clustered columnstore; 0 to 2 are a heap and the B-trees. Temporal type 1 is a history table. */
const TABLE = `
  SELECT CASE
    WHEN t.is_memory_optimized = 1 THEN 'memory'
    WHEN t.is_external = 1 THEN 'external'
    WHEN t.temporal_type = 1 THEN 'history'
    WHEN EXISTS (SELECT 1 FROM sys.indexes AS i WHERE i.object_id = t.object_id AND i.type = 5) THEN 'columnstore'
    WHEN EXISTS (
      SELECT 1 FROM sys.indexes AS i
      WHERE i.object_id = t.object_id AND i.type IN (0, 1, 2) AND i.is_disabled = 0 AND i.is_hypothetical = 0 AND i.allow_row_locks = 0
    ) THEN 'no row locks' END
  FROM sys.tables AS t WHERE t.object_id = ${ID}`;

/** UNMASK on a column came with SQL Server 2022. An older server answers NULL, and then the database's grant decides. */
const COLUMNS = `
  SELECT name, CASE WHEN encryption_type IS NOT NULL THEN 'encrypted' ELSE 'masked' END, USER_NAME()
  FROM sys.columns WHERE object_id = ${ID} AND (encryption_type IS NOT NULL OR is_masked = 1 AND COALESCE(
    HAS_PERMS_BY_NAME(${parameter(2)}, 'OBJECT', 'UNMASK', name, 'COLUMN'),
    HAS_PERMS_BY_NAME(QUOTENAME(DB_NAME()), 'DATABASE', 'UNMASK'), 0) = 0)`;

function ofTable(kind: string | null | undefined, table: string): Obstacle | undefined {
  switch (kind) {
    case 'memory':
      return { cause: 'is memory-optimized, and such a table has no row locks' };
    case 'external':
      return { cause: 'is an external table, whose rows cannot be locked' };
    case 'history':
      return { cause: 'is the history of a temporal table, and only the server writes it. Name the current table' };
    case 'columnstore':
      return { cause: 'has a clustered columnstore index, which refuses row locks. A nonclustered one can stay' };
    case 'no row locks':
      return {
        cause: 'has an index with ALLOW_ROW_LOCKS = OFF, which refuses row locks',
        remedy: `ALTER INDEX ALL ON ${table} SET (ALLOW_ROW_LOCKS = ON);`,
      };
    default:
      return undefined;
  }
}

function ofColumn(kind: string, account: string): Obstacle {
  if (kind === 'encrypted') return { cause: 'is under Always Encrypted, so the server cannot turn it into text' };
  return {
    cause: `is masked for the account ${account}, so an entity's version would miss changes to it`,
    remedy: `GRANT UNMASK TO ${quote(account)};`,
  };
}

/** @param table Schema and name, quoted. */
export async function readObstacles(
  query: Query,
  id: string,
  table: string,
): Promise<{ table: Obstacle | undefined; columns: Map<string, Obstacle> }> {
  const [found] = decodeRows(await query(sql(TABLE, id)), { kind: 'text?' });
  const columns = decodeRows(await query(sql(COLUMNS, id, table)), { name: 'text', kind: 'text', account: 'text' });
  return {
    table: ofTable(found?.kind, table),
    columns: new Map(columns.map(({ name, kind, account }) => [name, ofColumn(kind, account)])),
  };
}
