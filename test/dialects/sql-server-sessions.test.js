import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useApplications } from '../support/other-applications.js';
import { errorOf, onMicrosoft, testIf, tsql, year } from '../support/sql-server.js';

// What inspection assumes of SQL Server's views of its sessions. Babelfish lacks most of them.

const schema = tsql`
  CREATE TABLE heads (id int CONSTRAINT pk_heads PRIMARY KEY, n int NOT NULL DEFAULT 0);
  INSERT INTO heads (id) VALUES (1), (2);`;

const LOCK_HEAD = tsql`SELECT n FROM heads WITH (UPDLOCK, ROWLOCK, INDEX(pk_heads), FORCESEEK) WHERE id = 1`;
const WRITE_HEAD = tsql`UPDATE h SET n = n + 1 FROM heads AS h WITH (FORCESEEK) WHERE id = 1`;
const LABEL = tsql`EXEC sp_executesql N'SET CONTEXT_INFO 0x0102'`;
const WAITS = tsql`
  SELECT session_id, blocking_session_id, wait_resource, wait_time FROM sys.dm_exec_requests
  WHERE database_id = DB_ID() AND blocking_session_id > 0 ORDER BY wait_time DESC`;
const RIGHTS = tsql`
  SELECT HAS_PERMS_BY_NAME(NULL, NULL, 'VIEW SERVER STATE'), HAS_PERMS_BY_NAME(NULL, NULL, 'VIEW SERVER PERFORMANCE STATE')`;

const numberOf = async ({ query }) => (await query(tsql`SELECT @@SPID`))[0][0];

onMicrosoft('sessions', () => {
  const database = useDatabase(schema);
  const begin = useApplications(database);

  const contextOf = async (application) =>
    database.value(`SELECT context_info FROM sys.dm_exec_sessions WHERE session_id = ${await numberOf(application)}`);

  test('CONTEXT_INFO outlasts sp_executesql and a rollback, and others see it in the list of sessions', async () => {
    const a = await begin('a', LABEL);
    await a.end();
    expect([...(await contextOf(a)).subarray(0, 2)]).toEqual([1, 2]);
  });

  test('after SET CONTEXT_INFO 0x the function returns NULL, as on a new connection', async () => {
    const a = await begin('a', LABEL);
    expect(await a.query(tsql`SET CONTEXT_INFO 0x; SELECT CONTEXT_INFO()`)).toEqual([[null]]);
    expect((await contextOf(a))?.some(Boolean)).toBeFalsy();
  });

  test('an idle transaction is listed with its beginning, by the clock of SYSDATETIME', async () => {
    const number = await numberOf(await begin('a', LOCK_HEAD));
    const rows = await database.query(`
      SELECT s.program_name, s.open_transaction_count, DATEDIFF(minute, t.transaction_begin_time, SYSDATETIME())
      FROM sys.dm_exec_sessions AS s JOIN sys.dm_tran_session_transactions AS st ON st.session_id = s.session_id
      JOIN sys.dm_tran_active_transactions AS t ON t.transaction_id = st.transaction_id WHERE s.session_id = ${number}`);
    expect(rows.map(([name, open, minutes]) => [name, open, Math.abs(minutes) < 5])).toEqual([['a', 1, true]]);
  });

  test.each([
    ['locked', LOCK_HEAD],
    ['written', WRITE_HEAD],
  ])('who waits for a %s row names its holder, or a waiter with the same wait_resource', async (_, hold) => {
    const applications = [await begin('a', hold), await begin('b'), await begin('c')];
    const [a, b] = await Promise.all(applications.map(numberOf));
    for (const waiter of applications.slice(1)) await waiter.waitIn(LOCK_HEAD);
    const [[first, aheadOfFirst, resource], [, aheadOfSecond, secondResource]] = await database.query(WAITS);
    expect([first, aheadOfFirst]).toEqual([b, a]);
    expect([
      [a, secondResource],
      [b, resource],
    ]).toContainEqual([aheadOfSecond, secondResource]);
  });

  test('a request that waits for an application lock names its holder, and wait_time grows', async () => {
    const take = tsql`EXEC sp_getapplock @Resource = 'r', @LockMode = 'Exclusive', @LockOwner = 'Transaction'`;
    const holder = await numberOf(await begin('a', take));
    await (await begin('b')).waitIn(take);
    const [[, ahead, , waited]] = await database.query(WAITS);
    expect(ahead).toBe(holder);
    await eventually(async () => (await database.query(WAITS))[0][3] > waited);
  });

  test('an account without the right is told so, also of a right that its version lacks, and gets no error', async () => {
    const { query } = await database.outsider(await database.account());
    expect((await query(RIGHTS))[0].map(Boolean)).toEqual([false, false]);
    const guarded = tsql`
      IF HAS_PERMS_BY_NAME(NULL, NULL, 'VIEW SERVER STATE') = 1 SELECT transaction_id FROM sys.dm_tran_active_transactions`;
    expect(await errorOf(query(guarded))).toBe(0);
  });

  testIf(year >= 2022)('VIEW SERVER PERFORMANCE STATE is enough for the views', async () => {
    const url = await database.account();
    const number = await numberOf(await begin('a', LOCK_HEAD));
    await database.query(
      `EXEC master.sys.sp_executesql N'GRANT VIEW SERVER PERFORMANCE STATE TO ${new URL(url).username}'`,
    );
    const { query } = await database.outsider(url);
    const rows = await query(`
      SELECT s.program_name FROM sys.dm_exec_sessions AS s
      JOIN sys.dm_tran_session_transactions AS st ON st.session_id = s.session_id
      JOIN sys.dm_tran_active_transactions AS t ON t.transaction_id = st.transaction_id WHERE s.session_id = ${number}`);
    expect(rows).toEqual([['a']]);
  });
});
