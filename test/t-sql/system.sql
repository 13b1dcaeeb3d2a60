-- Stand-ins for the system objects that the product uses, since DacFx's package does not describe them. Add a name
-- only if Microsoft's reference gives it for SQL Server 2016. The types play no part.

CREATE TABLE INFORMATION_SCHEMA.COLUMNS (TABLE_SCHEMA sysname, TABLE_NAME sysname, COLUMN_NAME sysname);
CREATE TABLE sys.check_constraints (name sysname, parent_object_id int, parent_column_id int, definition sysname);
CREATE TABLE sys.columns (
  object_id int, name sysname, column_id int, system_type_id int, user_type_id int, max_length int, [precision] int,
  scale int, collation_name sysname, is_nullable bit, is_identity bit, is_computed bit, default_object_id int,
  generated_always_type int, is_hidden bit, is_masked bit, encryption_type int
);
CREATE TABLE sys.computed_columns (object_id int, column_id int, definition sysname);
CREATE TABLE sys.configurations (name sysname, value_in_use sql_variant);
CREATE TABLE sys.database_permissions (class int, major_id int, grantee_principal_id int, type char(4), state char(1));
CREATE TABLE sys.database_role_members (role_principal_id int, member_principal_id int);
CREATE TABLE sys.databases (name sysname, snapshot_isolation_state int, is_read_committed_snapshot_on bit);
CREATE TABLE sys.dm_exec_requests (session_id int, blocking_session_id int, wait_time int, wait_resource sysname);
CREATE TABLE sys.dm_exec_sessions (
  session_id int, host_name sysname, program_name sysname, login_name sysname, context_info varbinary(128),
  last_request_start_time datetime, is_user_process bit, open_transaction_count int, transaction_isolation_level int
);
CREATE TABLE sys.dm_tran_active_transactions (transaction_id bigint, transaction_begin_time datetime);
CREATE TABLE sys.dm_tran_session_transactions (session_id int, transaction_id bigint);
CREATE TABLE sys.foreign_key_columns (
  constraint_object_id int, constraint_column_id int, parent_object_id int, parent_column_id int,
  referenced_object_id int, referenced_column_id int
);
CREATE TABLE sys.foreign_keys (
  object_id int, name sysname, parent_object_id int, referenced_object_id int, delete_referential_action int,
  update_referential_action int, is_disabled bit
);
CREATE TABLE sys.index_columns (object_id int, index_id int, column_id int, key_ordinal int);
CREATE TABLE sys.indexes (
  object_id int, name sysname, index_id int, type int, is_unique bit, is_primary_key bit, is_disabled bit,
  is_hypothetical bit, allow_row_locks bit, has_filter bit, filter_definition sysname
);
CREATE TABLE sys.objects (object_id int, name sysname, schema_id int, type char(2), is_ms_shipped bit);
CREATE TABLE sys.schemas (name sysname, schema_id int, principal_id int);
CREATE TABLE sys.security_policies (object_id int, name sysname, is_enabled bit);
CREATE TABLE sys.security_predicates (object_id int, target_object_id int, predicate_type int);
CREATE TABLE sys.sql_modules (object_id int, definition sysname);
CREATE TABLE sys.tables (
  object_id int, name sysname, schema_id int, is_ms_shipped bit, lock_escalation_desc sysname, is_memory_optimized bit,
  is_external bit, temporal_type int, principal_id int
);
CREATE TABLE sys.triggers (object_id int, name sysname, parent_id int, is_instead_of_trigger bit, is_disabled bit);
GO
CREATE PROCEDURE sp_configure @configname sysname, @configvalue int AS RETURN;
GO
CREATE PROCEDURE sp_getapplock @Resource sysname, @LockMode sysname, @LockOwner sysname, @LockTimeout int AS RETURN;
GO
CREATE PROCEDURE sp_releaseapplock @Resource sysname, @LockOwner sysname AS RETURN;
GO
CREATE PROCEDURE sp_set_session_context @key sysname, @value sql_variant AS RETURN;
GO
-- The docs grant it a right on the server.
CREATE LOGIN entity_lock_service WITH PASSWORD = 'only declared';
