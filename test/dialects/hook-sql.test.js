import { controlStatements as mssql } from '../../dist/dialects/mssql/control-statements.js';
import { hookSql } from '../../dist/dialects/postgres/hook-sql.js';

test.each([
  [`SELECT ';', "a;b", $$;$$, $x$ $$; $x$, E'\\';' -- ; COMMIT`, 'plain', 'plain'],
  [`/* /* */ COMMIT */ UPDATE t SET commit_id = $1;`, 'plain', 'plain'],
  [`SELECT '\\'; COMMIT --'`, 'refused', 'refused'],
  ['SELECT a$b$ FROM t; END', 'refused', 'refused'],
  ['-- note\r\nabort', 'refused', 'refused'],
  [`PREPARE TRANSACTION 'x'`, 'refused', 'refused'],
  ['', 'plain', 'plain'],
  ['SET CONSTRAINTS ALL DEFERRED', 'plain', 'plain'],
  ['set/**/local role clerk', 'plain', 'plain'],
  [`SELECT set_config('a.b', lower($1), true), pg_advisory_xact_lock(1)`, 'plain', 'plain'],
  [`SELECT set_config('a.b', f(true), $2)`, 'lasting', 'refused'],
  ['SET ROLE clerk', 'lasting', 'refused'],
  ['SELECT pg_catalog.pg_try_advisory_lock(1)', 'lasting', 'refused'],
  ['CREATE TEMP TABLE t (a int) ON COMMIT DROP', 'lasting', 'lasting'],
])('PostgreSQL: %j is %s, and %s behind a pooler', (text, ...kinds) => {
  expect([false, true].map((pooled) => hookSql({}, pooled).judge(text).kind)).toEqual(kinds);
});

test.each([
  [`SELECT [commit], [a]]commit], "rollback", @commit, N'it''s COMMIT' /* /* */ COMMIT */ -- TRAN`, 'plain'],
  [`EXEC write_log 'commit done'`, 'plain'],
  ['UPDATE t SET transaction_id = 1 commit', 'refused'],
  ['IF 1 = 1 SAVE TRAN entity_lock', 'refused'],
  [`EXEC sys.sp_executesql N'ROLLBACK'`, 'refused'],
  ['SET CONTEXT_INFO 0x01', 'lasting'],
  ['SELECT 1 AS a INTO ##shared', 'lasting'],
  [`EXEC sp_getapplock 'a', 'Exclusive', 'Session'`, 'lasting'],
  [`EXEC sp_getapplock 'a', 'Exclusive'`, 'plain'],
])('SQL Server: %j is %s', (text, kind) => {
  expect(mssql({ lock: 1 }, () => true).hooks.judge(text).kind).toBe(kind);
});
