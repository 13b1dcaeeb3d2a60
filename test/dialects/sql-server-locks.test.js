import { eventually, expectStatus } from '../support/api.js';
import { reads, useDatabase } from '../support/database.js';
import { strategies, withService } from '../support/service.js';
import { errorOf, onMicrosoft, testIf, tsql } from '../support/sql-server.js';

// What the dialect assumes of SQL Server's locks. Babelfish reads by snapshot and has no plans, so it cannot show them.

const TIMED_OUT = 1222;

const schema = tsql`
  CREATE TABLE heads (
    id int CONSTRAINT pk_heads PRIMARY KEY,
    code varchar(10) COLLATE SQL_Latin1_General_CP1_CI_AS NOT NULL CONSTRAINT uq_heads UNIQUE,
    n int NOT NULL DEFAULT 0
  );
  CREATE TABLE lines (id int CONSTRAINT pk_lines PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id), n int NOT NULL DEFAULT 0);
  CREATE INDEX ix_lines ON lines (head_id);
  INSERT INTO heads (id, code) VALUES (1, 'a'), (2, 'b'), (3, 'c'), (4, 'd');
  INSERT INTO lines (id, head_id) VALUES (11, 1), (12, 1), (21, 2);`;
const model = { entities: { heads: { table: 'heads', children: { lines: { table: 'lines' } } } } };

const LOCK_HEAD = tsql`SELECT n FROM heads WITH (UPDLOCK, ROWLOCK, INDEX(pk_heads), FORCESEEK) WHERE id = 1`;
const SHARE_HEAD = tsql`SELECT n FROM heads WITH (REPEATABLEREAD, ROWLOCK) WHERE id = 1`;
const READ_HEAD = tsql`SELECT n FROM heads WHERE id = 1`;
const WRITE_HEAD = tsql`UPDATE heads SET n = n + 1 WHERE id = 1`;
const ADD_LINE = tsql`INSERT INTO lines (id, head_id) VALUES (13, 1)`;
const LINE_KEYS = tsql`SELECT id FROM lines WITH (FORCESEEK) WHERE head_id = 1 ORDER BY id`;
const PATIENCE = tsql`SET LOCK_TIMEOUT -1`;

onMicrosoft('locks', () => {
  const database = useDatabase(schema);
  // Three applications, each in a transaction that is rolled back after the test.
  let a, b, c;
  beforeAll(async () => ([a, b, c] = await Promise.all([1, 2, 3].map(() => database.outsider()))));
  beforeEach(() => Promise.all([a, b, c].map((each) => each.query(tsql`SET LOCK_TIMEOUT 200; BEGIN TRANSACTION`))));
  afterEach(() => Promise.all([a, b, c].map((each) => each.query(tsql`IF @@TRANCOUNT > 0 ROLLBACK`))));

  /** Starts a query, and resolves once it waits for a lock. */
  async function blocked(connection, text) {
    await connection.query(PATIENCE);
    const result = connection.query(text);
    await eventually(async () => (await database.waiting()) === 1);
    return { result };
  }

  test('the database has the setting that the run asked for', async () => {
    const [[rcsi, optimized]] = await database.query(tsql`
      SELECT is_read_committed_snapshot_on, COALESCE(CAST(DATABASEPROPERTYEX(name, 'IsOptimizedLockingOn') AS int), 0)
      FROM sys.databases WHERE name = DB_NAME()`);
    expect([rcsi, optimized]).toEqual([reads !== 'locking', Number(reads === 'optimized')]);
  });

  test('an update lock stops writers and other update locks until the transaction ends', async () => {
    await a.query(LOCK_HEAD);
    expect([await errorOf(b.query(WRITE_HEAD)), await errorOf(b.query(LOCK_HEAD))]).toEqual([TIMED_OUT, TIMED_OUT]);
    await a.query(tsql`ROLLBACK`);
    expect(await errorOf(b.query(WRITE_HEAD))).toBe(0);
  });

  test('an update lock admits readers, shared locks and a foreign key check', async () => {
    await a.query(LOCK_HEAD);
    for (const text of [READ_HEAD, SHARE_HEAD, ADD_LINE]) expect(await errorOf(b.query(text))).toBe(0);
  });

  test('a shared lock outlasts its statement', async () => {
    await a.query(SHARE_HEAD);
    expect(await errorOf(b.query(WRITE_HEAD))).toBe(TIMED_OUT);
  });

  test('a lock time-out that is caught leaves the transaction usable', async () => {
    await a.query(LOCK_HEAD);
    const caught = await b.query(tsql`
      BEGIN TRY UPDATE heads SET n = 1 WHERE id = 1; END TRY BEGIN CATCH SELECT ERROR_NUMBER(), XACT_STATE(); END CATCH`);
    expect(caught).toEqual([[TIMED_OUT, 1]]);
  });

  test('NOWAIT fails at once on a row that is being written, with either lock', async () => {
    await a.query(WRITE_HEAD);
    await b.query(PATIENCE);
    const tries = [
      tsql`SELECT n FROM heads WITH (UPDLOCK, ROWLOCK, NOWAIT) WHERE id = 1`,
      tsql`SELECT n FROM heads WITH (REPEATABLEREAD, ROWLOCK, NOWAIT) WHERE id = 1`,
    ];
    for (const text of tries) expect(await errorOf(b.query(text))).toBe(TIMED_OUT);
  });

  test('NOWAIT covers only the table that it stands on', async () => {
    await a.query(WRITE_HEAD);
    const { result } = await blocked(
      b,
      tsql`SELECT h.n FROM lines AS l WITH (NOWAIT) JOIN heads AS h WITH (UPDLOCK) ON h.id = l.head_id WHERE l.id = 11`,
    );
    await a.query(tsql`ROLLBACK`);
    expect(await result).toEqual([[0]]);
  });

  test('a plain read waits for an uncommitted insert, unless it reads row versions', async () => {
    await a.query(ADD_LINE);
    expect(await errorOf(b.query(LINE_KEYS))).toBe(reads === 'locking' ? TIMED_OUT : 0);
  });

  test('READCOMMITTEDLOCK waits for it under every setting', async () => {
    await a.query(ADD_LINE);
    const read = tsql`SELECT id FROM lines WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE head_id = 1`;
    expect(await errorOf(b.query(read))).toBe(TIMED_OUT);
  });

  test("READPAST skips it, and not the reader's own rows, though a writer waits for one of those", async () => {
    await a.query(
      tsql`SELECT n FROM lines WITH (UPDLOCK, ROWLOCK) WHERE id = 11; UPDATE lines SET n = 1 WHERE id = 12`,
    );
    await b.query(ADD_LINE);
    const { result } = await blocked(c, tsql`UPDATE lines SET n = 2 WHERE id = 11`);
    const read = tsql`SELECT id, n FROM lines WITH (READCOMMITTEDLOCK, READPAST, FORCESEEK) WHERE head_id = 1 ORDER BY id`;
    const rows = await a.query(read).finally(() => a.query(tsql`ROLLBACK`));
    await result;
    expect(rows).toEqual([
      [11, 0],
      [12, 1],
    ]);
  });

  test('a lock that is taken through a covering index leaves the row free', async () => {
    await a.query(tsql`SELECT id FROM lines WITH (UPDLOCK, ROWLOCK, INDEX(ix_lines)) WHERE head_id = 1`);
    expect(await errorOf(b.query(tsql`UPDATE lines SET n = 1 WHERE id = 11`))).toBe(0);
  });

  test("an exclusive lock through the referenced index holds off a new row's foreign key check", async () => {
    await a.query(tsql`
      DECLARE @locked int;
      SELECT TOP (9) @locked = 1 FROM heads AS t WITH (READCOMMITTEDLOCK, FORCESEEK)
      JOIN heads AS k WITH (XLOCK, ROWLOCK, INDEX(pk_heads), FORCESEEK) ON k.id = t.id WHERE t.code = 'a' OPTION (FORCE ORDER)`);
    expect(await errorOf(b.query(ADD_LINE))).toBe(TIMED_OUT);
  });

  test('a foreign key check keeps no lock on the row that it found', async () => {
    await a.query(ADD_LINE);
    expect(await errorOf(b.query(tsql`SELECT n FROM heads WITH (XLOCK, ROWLOCK) WHERE id = 1`))).toBe(0);
  });

  test('an update that scans waits for an unrelated held row, unless it locks after qualification', async () => {
    await a.query(LOCK_HEAD);
    const scan = tsql`UPDATE heads SET n = 1 WHERE n = 99`;
    expect(await errorOf(b.query(scan))).toBe(reads === 'optimized' ? 0 : TIMED_OUT);
  });

  test('an update that seeks does not', async () => {
    await a.query(LOCK_HEAD);
    expect(await errorOf(b.query(tsql`UPDATE h SET n = 1 FROM heads AS h WITH (FORCESEEK) WHERE code = 'b'`))).toBe(0);
  });

  test('a shared lock queues behind a transaction that waits for an exclusive one', async () => {
    await a.query(LOCK_HEAD);
    const { result } = await blocked(b, tsql`SELECT n FROM heads WITH (XLOCK, ROWLOCK) WHERE id = 1`);
    const error = await errorOf(c.query(SHARE_HEAD));
    await a.query(tsql`ROLLBACK`);
    await result;
    expect(error).toBe(TIMED_OUT);
  });

  // The documentation does not say what becomes of such a lock under optimized locking. The service assumes the worst.
  testIf(reads !== 'optimized')('a rollback to a savepoint leaves a written row locked exclusively', async () => {
    await a.query(LOCK_HEAD);
    await a.query(tsql`SAVE TRANSACTION mark; UPDATE heads SET n = 1 WHERE id = 1; ROLLBACK TRANSACTION mark`);
    expect(await errorOf(b.query(SHARE_HEAD))).toBe(TIMED_OUT);
  });

  test('the next statement after a wait for an application lock sees what its holder committed', async () => {
    await a.query(
      tsql`EXEC sp_getapplock @Resource = 'turn', @LockMode = 'Exclusive'; UPDATE heads SET n = 7 WHERE id = 4`,
    );
    const { result } = await blocked(
      b,
      tsql`EXEC sp_getapplock @Resource = 'turn', @LockMode = 'Exclusive'; SELECT n FROM heads WHERE id = 4`,
    );
    await a.query(tsql`COMMIT`);
    expect(await result).toEqual([[7]]);
  });

  test('an update that waited for a row tests its condition again', async () => {
    await a.query(tsql`UPDATE heads SET n = 5 WHERE id = 3`);
    const { result } = await blocked(b, tsql`UPDATE heads SET n = 6 WHERE id = 3 AND n = 0; SELECT @@ROWCOUNT`);
    await a.query(tsql`COMMIT`);
    expect(await result).toEqual([[0]]);
  });

  test('a rollback does not undo the session context', async () => {
    await a.query(tsql`EXEC sp_set_session_context N'mark', N'set'; ROLLBACK`);
    expect(await a.query(tsql`SELECT CAST(SESSION_CONTEXT(N'mark') AS nvarchar(9))`)).toEqual([['set']]);
  });

  test('a forced seek has no plan where the column must be converted', async () => {
    expect(await errorOf(a.query(tsql`SELECT id FROM heads WITH (FORCESEEK) WHERE code = N'a'`))).toBe(8622);
  });

  test('CHECKSUM is the same for values that the collation finds equal', async () => {
    const [[one, other]] = await a.query(tsql`
      SELECT CHECKSUM(N'Café' COLLATE Latin1_General_CI_AI), CHECKSUM(N'CAFE  ' COLLATE Latin1_General_CI_AI)`);
    expect(one).toBe(other);
  });
});

onMicrosoft("the service's plans", () => {
  const database = useDatabase(schema);
  beforeAll(() =>
    database.query(tsql`
      INSERT INTO lines (id, head_id) SELECT TOP (12000) 100 + ROW_NUMBER() OVER (ORDER BY x.object_id), 3
      FROM sys.all_objects AS x CROSS JOIN sys.all_objects AS y`),
  );

  test('locking 12,000 rows does not escalate', () =>
    withService(database, { model }, async (api) => {
      await (await api.session('a')).lock('heads/3');
      expect(await database.blocks(tsql`UPDATE lines SET n = 1 WHERE id = 101`)).toBe(true);
      expect(await database.blocks(tsql`UPDATE lines SET n = 1 WHERE id = 11`)).toBe(false);
    }));

  test.each(strategies)("under %s, no statement touches another entity's rows that are being written", (strategy) =>
    withService(database, { model, strategy }, async (api) => {
      const [a, outsider] = [await api.session('a'), await database.outsider()];
      await outsider.query(tsql`
        BEGIN TRANSACTION; UPDATE heads SET code = 'z' WHERE id = 2; DELETE FROM lines WHERE id = 21;
        INSERT INTO lines (id, head_id) VALUES (22, 2)`);
      try {
        const lock = await a.lock('heads/1');
        const [kept] = lock.entities[0].data.lines;
        const lines = [{ id: kept.id, n: kept.n + 1 }, { id: 14 + strategies.indexOf(strategy) }];
        await expectStatus(200, a.save(lock, { path: 'heads/1', data: { lines } }));
        expect((await api.data('heads/1')).lines).toMatchObject(lines);
      } finally {
        await outsider.query(tsql`ROLLBACK`);
      }
    }),
  );

  test("the guard's read of the leases does not wait for another lease that is ending", () =>
    withService(database, { model, strategy: 'lease' }, async (api) => {
      const { database: own, store } = api.service.context;
      await own.run('write', own.dialect.guard.install(store.model));
      const [a, ending] = [await api.session('a'), await database.outsider()];
      await a.lock('heads/1');
      const { id } = await (await api.session('b')).lock('heads/2');
      await ending.query(`BEGIN TRANSACTION; DELETE FROM entity_lock.locks WHERE id = N'${id}'`);
      const writer = await database.outsider();
      const errors = [
        await errorOf(writer.query(tsql`UPDATE heads SET n = 1 WHERE id = 4`)),
        await errorOf(writer.query(WRITE_HEAD)),
      ];
      await ending.query(tsql`ROLLBACK`);
      expect(errors).toEqual([0, 50_423]);
    }));
});
