import { expectStatus, sleep } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { startService, strategies, useService, withService } from '../support/service.js';
import { errorOf, onMicrosoft, testIf, tsql, year } from '../support/sql-server.js';

// Kinds of table and column that only SQL Server has. Each works, or is refused at start-up.

const modelOf = (table, settings) => ({ entities: { rows: { table, ...settings } } });

/** Why the service does not start. */
const refusal = (database, model) =>
  startService(database, { model }).then(
    (api) => api.stop().then(() => 'It started.'),
    (error) => error.message,
  );

const temporalSchema = tsql`
  CREATE TABLE plans (
    id int IDENTITY PRIMARY KEY, n int NOT NULL DEFAULT 0,
    since datetime2 GENERATED ALWAYS AS ROW START NOT NULL, till datetime2 GENERATED ALWAYS AS ROW END NOT NULL,
    PERIOD FOR SYSTEM_TIME (since, till)
  ) WITH (SYSTEM_VERSIONING = ON (HISTORY_TABLE = dbo.plans_history));
  CREATE TABLE steps (
    id int IDENTITY PRIMARY KEY, plan_id int NOT NULL REFERENCES plans (id), place int NOT NULL, UNIQUE (plan_id, place),
    since datetime2 GENERATED ALWAYS AS ROW START HIDDEN NOT NULL, till datetime2 GENERATED ALWAYS AS ROW END HIDDEN NOT NULL,
    PERIOD FOR SYSTEM_TIME (since, till)
  ) WITH (SYSTEM_VERSIONING = ON (HISTORY_TABLE = dbo.steps_history));
  CREATE TABLE owners (id int PRIMARY KEY);
  CREATE TABLE notes (
    id int PRIMARY KEY, owner_id int NOT NULL REFERENCES owners (id) ON DELETE CASCADE,
    since datetime2 GENERATED ALWAYS AS ROW START HIDDEN NOT NULL, till datetime2 GENERATED ALWAYS AS ROW END HIDDEN NOT NULL,
    PERIOD FOR SYSTEM_TIME (since, till)
  ) WITH (SYSTEM_VERSIONING = ON (HISTORY_TABLE = dbo.notes_history));
  INSERT INTO plans (n) VALUES (0);
  INSERT INTO owners (id) VALUES (1);
  INSERT INTO notes (id, owner_id) VALUES (1, 1);`;

/** The server's time, a few ticks of its clock after all that came before and before all that follows. */
async function timeOn(database) {
  await sleep(50);
  const time = await database.value(tsql`SELECT CONVERT(varchar(30), SYSUTCDATETIME(), 121)`);
  await sleep(50);
  return time;
}

onMicrosoft('a temporal table', () => {
  const database = useDatabase(temporalSchema);

  test("stamps a row with its transaction's beginning", async () => {
    const a = await database.outsider();
    await a.query(tsql`BEGIN TRANSACTION; SELECT n FROM plans WITH (UPDLOCK) WHERE id = 1`);
    const later = await timeOn(database);
    const [[since]] = await a.query(tsql`
      UPDATE plans SET n = 1 WHERE id = 1; SELECT CONVERT(varchar(30), since, 121) FROM plans WHERE id = 1; ROLLBACK`);
    expect(since < later).toBe(true);
  });

  test('refuses to change a row that was stamped after that', async () => {
    const a = await database.outsider();
    await a.query(tsql`BEGIN TRANSACTION; UPDATE owners SET id = id WHERE id = 0`);
    await timeOn(database);
    await database.query(tsql`UPDATE plans SET n = 2 WHERE id = 1`);
    const error = await errorOf(a.query(tsql`UPDATE plans SET n = 3 WHERE id = 1`));
    await a.query(tsql`IF @@TRANCOUNT > 0 ROLLBACK`);
    expect(error).toBe(13_535);
  });

  test('has a history table, which is refused at start-up', async () => {
    expect(await refusal(database, modelOf('plans_history', { key: ['id', 'since'] }))).toContain(
      'dbo.plans_history is the history of a temporal table',
    );
  });
});

for (const strategy of strategies) {
  onMicrosoft(`temporal tables under ${strategy}`, () => {
    const database = useDatabase(temporalSchema);
    const entities = {
      plans: { table: 'plans', children: { steps: { table: 'steps' } } },
      owners: { table: 'owners' },
    };
    const api = useService(database, { strategy, model: { entities } });
    const newPlan = () => expectStatus(201, api.create('plans', { steps: [{ place: 1 }, { place: 2 }] }));
    const countAsOf = (table, time, where) =>
      database.value(`SELECT COUNT(*) FROM ${table} FOR SYSTEM_TIME AS OF '${time}' WHERE ${where}`);

    test('a period is shown and read-only, unless it is HIDDEN', async () => {
      const { path, data } = await newPlan();
      expect(Object.keys(data).sort()).toEqual(['id', 'n', 'since', 'steps', 'till']);
      expect(Object.keys(data.steps[0]).sort()).toEqual(['id', 'place', 'plan_id']);
      await expectStatus(422, api.change(path, { since: '2020-01-01T00:00:00' }));
      await expectStatus(200, api.change(path, { ...data, n: 1 }));
    });

    test('each save is stamped with its own time, and not with that of the lock', async () => {
      const [{ path, data }, a] = [await newPlan(), await api.session('a')];
      const lock = await a.lock(path);
      for (const n of [1, 2]) {
        const before = await timeOn(database);
        await expectStatus(200, a.save(lock, { path, data: { n } }, true));
        expect(await countAsOf('plans', before, `id = ${data.id} AND n = ${n - 1}`)).toBe(1);
        expect(await countAsOf('plans', await timeOn(database), `id = ${data.id} AND n = ${n}`)).toBe(1);
        expect(await database.blocks(`UPDATE plans SET n = 9 WHERE id = ${data.id}`)).toBe(strategy === 'transaction');
      }
    });

    test('a row that another application added after the lock can be saved', async () => {
      const [{ path, data }, a] = [await newPlan(), await api.session('a')];
      const lock = await a.lock(path);
      await timeOn(database);
      await database.query(`INSERT INTO steps (plan_id, place) VALUES (${data.id}, 3)`);
      const change = { path, data: { steps: [] } };
      const { entities } = await expectStatus(409, a.save(lock, change));
      await expectStatus(200, a.save(lock, { ...change, version: entities[0].version }));
    });

    test('a swap writes a row twice, and no time has the value in between', async () => {
      const [{ path, data }, a] = [await newPlan(), await api.session('a')];
      const steps = data.steps.map(({ id, place }) => ({ id, place: 3 - place }));
      await expectStatus(200, a.save(await a.lock(path), { path, data: { steps } }));
      expect((await api.data(path)).steps).toMatchObject(steps);
      const others = `SELECT COUNT(*) FROM steps FOR SYSTEM_TIME ALL WHERE plan_id = ${data.id} AND place NOT IN (1, 2)`;
      expect(await database.value(others)).toBe(0);
    });

    test('a cascade into one that is not in the model has the time of the save too', async () => {
      const a = await api.session('a');
      const lock = await a.lock('owners/1');
      const before = await timeOn(database);
      await expectStatus(200, a.save(lock, { path: 'owners/1', delete: true }));
      expect(await countAsOf('notes', before, 'id = 1')).toBe(1);
      expect(await countAsOf('notes', await timeOn(database), 'id = 1')).toBe(0);
    });
  });
}

onMicrosoft('other kinds of table', () => {
  const database = useDatabase(tsql`SELECT 1`);

  test('a clustered columnstore refuses ROWLOCK, and is refused at start-up', async () => {
    await database.query(tsql`
      CREATE TABLE facts (id int PRIMARY KEY NONCLUSTERED, n int, INDEX by_column CLUSTERED COLUMNSTORE);
      INSERT INTO facts (id) VALUES (1)`);
    expect(await errorOf(database.query(tsql`UPDATE facts WITH (ROWLOCK) SET n = 1 WHERE id = 1`))).toBe(651);
    expect(await refusal(database, modelOf('facts'))).toContain('dbo.facts has a clustered columnstore index');
  });

  test('a nonclustered columnstore works', async () => {
    await database.query(
      tsql`CREATE TABLE mixed (id int PRIMARY KEY, n int, INDEX by_column NONCLUSTERED COLUMNSTORE (n))`,
    );
    await withService(database, { model: modelOf('mixed') }, async (api) => {
      await expectStatus(201, api.create('rows', { id: 1, n: 1 }));
      expect((await expectStatus(200, api.change('rows/1', { n: 2 }))).data).toEqual({ id: 1, n: 2 });
    });
  });

  test('ALLOW_ROW_LOCKS = OFF refuses ROWLOCK, and is refused at start-up with a remedy that works', async () => {
    await database.query(tsql`
      CREATE TABLE paged (id int PRIMARY KEY WITH (ALLOW_ROW_LOCKS = OFF), n int); INSERT INTO paged (id) VALUES (1)`);
    expect(await errorOf(database.query(tsql`SELECT n FROM paged WITH (UPDLOCK, ROWLOCK) WHERE id = 1`))).toBe(651);
    await database.query(/ALTER INDEX .*;/.exec(await refusal(database, modelOf('paged')))[0]);
    expect(await refusal(database, modelOf('paged'))).toBe('It started.');
  });

  test('an Always Encrypted column cannot be cast, and is refused unless it is hidden', async () => {
    // The server only stores a key, so it need not be a real one.
    await database.query(tsql`
      CREATE COLUMN MASTER KEY outer_key WITH (KEY_STORE_PROVIDER_NAME = N'TESTS', KEY_PATH = N'none');
      CREATE COLUMN ENCRYPTION KEY inner_key
        WITH VALUES (COLUMN_MASTER_KEY = outer_key, ALGORITHM = 'RSA_OAEP', ENCRYPTED_VALUE = 0x0100000000000000)
      GO
      CREATE TABLE sealed (id int PRIMARY KEY, secret date ENCRYPTED WITH (
        COLUMN_ENCRYPTION_KEY = inner_key, ENCRYPTION_TYPE = RANDOMIZED, ALGORITHM = 'AEAD_AES_256_CBC_HMAC_SHA_256') NULL)`);
    expect(await errorOf(database.query(tsql`SELECT CONVERT(varchar(40), secret, 121) FROM sealed`))).not.toBe(0);
    expect(await refusal(database, modelOf('sealed'))).toContain('dbo.sealed.secret is under Always Encrypted');
    await withService(database, { model: modelOf('sealed', { hidden: ['secret'] }) }, (api) =>
      expectStatus(201, api.create('rows', { id: 1 })),
    );
  });

  async function maskedFor(table) {
    await database.query(`CREATE TABLE ${table} (id int PRIMARY KEY, pay money MASKED WITH (FUNCTION = 'default()'))`);
    await database.query(`INSERT INTO ${table} VALUES (1, 12.5)`);
    return { url: await database.account({ 'SELECT, INSERT, UPDATE, DELETE': [table] }) };
  }

  const payAs = (account, table) =>
    withService(account, { model: modelOf(table) }, async (api) => Number((await api.data('rows/1')).pay));

  test('a cast of a masked column is masked, so it is refused unless it is hidden or the account has UNMASK', async () => {
    const account = await maskedFor('wages');
    const outsider = await database.outsider(account.url);
    expect(await outsider.query(tsql`SELECT CAST(pay AS varchar(50)) FROM wages`)).toEqual([['xxxx']]);
    expect(await refusal(account, modelOf('wages', { hidden: ['pay'] }))).toBe('It started.');
    const message = await refusal(account, modelOf('wages'));
    expect(message).toContain('dbo.wages.pay is masked');
    await database.query(/GRANT UNMASK .*;/.exec(message)[0]);
    expect(await payAs(account, 'wages')).toBe(12.5);
    expect(await payAs(database, 'wages')).toBe(12.5);
  });

  testIf(year >= 2022)('UNMASK on the column alone is enough', async () => {
    const account = await maskedFor('fees');
    await database.query(`GRANT UNMASK ON fees (pay) TO ${new URL(account.url).username}`);
    expect(await payAs(account, 'fees')).toBe(12.5);
  });

  testIf(year >= 2025)('a vector is read as text, and not as the varbinary that its system type says', async () => {
    await database.query(tsql`CREATE TABLE points (id int PRIMARY KEY, n int, spot vector(2))`);
    await database.query(tsql`INSERT INTO points VALUES (1, 1, '[1, 2]')`);
    await withService(database, { model: modelOf('points') }, async (api) => {
      const { data } = await expectStatus(200, api.change('rows/1', { n: 2 }));
      expect(JSON.parse(data.spot)).toEqual([1, 2]);
    });
  });

  test("row security's block predicate is a 403", async () => {
    await database.query(tsql`
      CREATE TABLE fenced (id int PRIMARY KEY, n int)
      GO
      CREATE FUNCTION dbo.is_small (@n int) RETURNS TABLE WITH SCHEMABINDING AS RETURN SELECT 1 AS yes WHERE @n < 10
      GO
      CREATE SECURITY POLICY dbo.small ADD BLOCK PREDICATE dbo.is_small(n) ON dbo.fenced`);
    await withService(database, { model: modelOf('fenced') }, async (api) => {
      await expectStatus(201, api.create('rows', { id: 1, n: 1 }));
      await expectStatus(403, api.change('rows/1', { n: 10 }));
    });
  });

  test('a trigger makes OUTPUT without INTO fail', async () => {
    await database.query(tsql`
      CREATE TABLE watched (id int PRIMARY KEY)
      GO
      CREATE TRIGGER watching ON watched AFTER INSERT AS RETURN`);
    expect(await errorOf(database.query(tsql`INSERT INTO watched OUTPUT inserted.id VALUES (1)`))).toBe(334);
  });
});

onMicrosoft('a memory-optimized table', () => {
  const database = useDatabase(tsql`
    ALTER DATABASE CURRENT SET AUTO_CLOSE OFF
    GO
    ALTER DATABASE CURRENT ADD FILEGROUP in_memory CONTAINS MEMORY_OPTIMIZED_DATA
    GO
    DECLARE @folder nvarchar(400) = CONCAT(CAST(SERVERPROPERTY('InstanceDefaultDataPath') AS nvarchar(260)), DB_NAME(), N'_memory');
    EXEC (N'ALTER DATABASE CURRENT ADD FILE (NAME = in_memory, FILENAME = ''' + @folder + N''') TO FILEGROUP in_memory')
    GO
    CREATE TABLE quick (id int NOT NULL PRIMARY KEY NONCLUSTERED) WITH (MEMORY_OPTIMIZED = ON)`);

  test('refuses the locking hints, and is refused at start-up', async () => {
    expect(await errorOf(database.query(tsql`SELECT id FROM quick WITH (UPDLOCK, ROWLOCK)`))).toBe(10_794);
    expect(await refusal(database, modelOf('quick'))).toContain('dbo.quick is memory-optimized');
  });
});
