import { sql, type Statement } from '../../database/statement.js';
import { parameter } from './quote.js';

const IDS = `(SELECT id FROM OPENJSON(${parameter(1)}) WITH (id int '$'))`;

/** The facts themselves, and not `modify_date`, which an index's rebuild moves too. */
const STAMP = [
  `SELECT object_id, schema_id, name FROM sys.tables WHERE object_id IN ${IDS} ORDER BY object_id`,
  `SELECT object_id, name, user_type_id, max_length, [precision], scale, collation_name, is_nullable, default_object_id,
     generated_always_type, is_hidden, is_masked, encryption_type
   FROM sys.columns WHERE object_id IN ${IDS} ORDER BY object_id, column_id`,
  `SELECT object_id, name, type, is_unique, is_disabled, allow_row_locks, filter_definition
   FROM sys.indexes WHERE object_id IN ${IDS} ORDER BY object_id, index_id`,
  `SELECT object_id, is_disabled FROM sys.foreign_keys
   WHERE parent_object_id IN ${IDS} OR referenced_object_id IN ${IDS} ORDER BY object_id`,
  `SELECT object_id, is_disabled FROM sys.triggers WHERE parent_id IN ${IDS} ORDER BY object_id`,
  `IF EXISTS (SELECT 1 FROM sys.objects WHERE type = 'SP')
   SELECT f.target_object_id, f.predicate_type, p.name, p.is_enabled
   FROM sys.security_predicates AS f JOIN sys.security_policies AS p ON p.object_id = f.object_id
   WHERE f.target_object_id IN ${IDS} ORDER BY f.target_object_id, f.predicate_type, p.name`,
  // The statements depend on these too, and they are learnt again with the catalogue.
  'SELECT snapshot_isolation_state, is_read_committed_snapshot_on FROM sys.databases WHERE name = DB_NAME()',
];

export function catalogueStamp(tableIds: string[]): Statement {
  return sql(STAMP.join(';\n'), `[${tableIds.join(',')}]`);
}
