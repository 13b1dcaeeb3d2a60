import { skipAhead } from './skip-ahead.js';
import { eventually, expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { babelfish, either, engine, sampleSql, useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const schema = `${sampleSql}
${either('', 'GO')}
CREATE TABLE journal (entry varchar(100) NOT NULL PRIMARY KEY);
${either(
  `ALTER TABLE invoices ADD extra jsonb;
   CREATE FUNCTION german_dates() RETURNS text LANGUAGE sql AS $$ SELECT set_config('DateStyle', 'German', false) $$`,
  `GO
   CREATE PROCEDURE start_over AS BEGIN ROLLBACK; BEGIN TRANSACTION; END`,
)}`;
const model = { entities: { invoices: { table: 'invoices' } } };
const path = 'invoices/1';
const onPostgres = engine === 'postgres' ? test : test.skip;
const cli = useCli();

describe.each(strategies)('hooks under %s', (strategy) => {
  const database = useDatabase(schema);
  let hook;
  const options = { strategy, model, beforeSave: { invoices: (context) => hook?.(context) } };
  // With one connection in each pool, the next request gets the one that the hook had.
  const api = useService(database, { ...options, poolSize: 1, maxLocks: 1 });
  const journal = async () => (await database.query('SELECT entry FROM journal ORDER BY entry')).flat();
  let saves = 0;

  beforeEach(() => database.query('DELETE FROM journal'));
  afterEach(() => (hook = undefined));

  /** Saves a new note under a lock and then without one. @returns The errors that were logged. */
  async function expectRefusal(status, faulty, service = api) {
    const a = await service.session('a');
    const lock = await a.lock(path);
    const data = { note: `note ${++saves}` };
    hook = async (context) => (await context.query`INSERT INTO journal VALUES ('before')`, faulty(context));
    await expectStatus(status, a.save(lock, { path, data }));
    expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 1`)).toBe(strategy === 'transaction');
    const refusing = hook;
    hook = undefined;
    const { entities } = await expectStatus(200, a.save(lock, { path, data: {} }));
    hook = refusing;
    await expectStatus(status, service.put(path, data, entities[0].version));
    expect([await service.data(path), await journal()]).toEqual([lock.entities[0].data, []]);
    return service.log.splice(0).flatMap(({ level, error }) => (level === 'error' ? error : []));
  }

  const TRANSACTION = 'only the service may control the transaction';
  test.each([
    ['COMMIT', TRANSACTION],
    ['/* a /* nested */ comment */ ; rollback', TRANSACTION],
    ['BEGIN TRANSACTION', TRANSACTION],
    ...either(
      [
        ['SELECT 1; COMMIT', 'several statements'],
        ['ROLLBACK TO SAVEPOINT entity_lock', TRANSACTION],
        ['COPY journal FROM STDIN', 'disturb'],
        ['COPY journal TO STDOUT', 'disturb'],
        ['DEALLOCATE ALL', 'disturb'],
        ['DO $$ BEGIN COMMIT; END $$', 'invalid transaction termination'],
      ],
      [
        ['SELECT 1 COMMIT', TRANSACTION],
        [`EXEC ('COMMIT')`, TRANSACTION],
        ['RETURN', 'RETURN'],
      ],
    ),
    // Babelfish gives this error the number of a refusal.
    ...(babelfish ? [] : [['SELECT * FROM no_such_table', 'no_such_table']]),
    ['SELECT \0', 'takes a template'],
  ])('%j fails the save even if it is caught, and the lock stays', async (text, cause) => {
    const errors = await expectRefusal(500, ({ query }) => query([text]).then(undefined, () => {}));
    expect(errors).toEqual([expect.stringContaining(cause), expect.stringContaining(cause)]);
  });

  (engine === 'mssql' ? test : test.skip)('a procedure that ends the transaction fails the save', () =>
    expectRefusal(422, async ({ query }) => void (await query`EXEC start_over`)),
  );

  test.each([
    ['throws undefined', () => Promise.reject(undefined)],
    ['throws an object without a prototype', () => Promise.reject(Object.create(null))],
    ['throws a symbol', () => Promise.reject(Symbol('fault'))],
    ['returns a string', () => 'done'],
    ['returns a Map', () => new Map([['note', 'x']])],
    ["returns a query's rows", ({ query }) => query`SELECT 1`],
    ['calls query with a string', async ({ query }) => void (await query('SELECT 1'))],
    ['gives a query undefined', async ({ query }) => void (await query`INSERT INTO journal VALUES (${undefined})`)],
    ['gives a query an object', async ({ query }) => void (await query`INSERT INTO journal VALUES (${{}})`)],
    ['leaves a getter that throws', () => Object.defineProperty({}, 'note', { enumerable: true, get: () => null.x })],
  ])('a hook that %s is a 500 with a line in the log', async (_what, faulty) => {
    expect(await expectRefusal(500, faulty)).toHaveLength(2);
  });

  test('a query that fails refuses the save, though the hook did not await it', () =>
    expectRefusal(409, ({ query }) => void query`INSERT INTO journal VALUES ('before')`));

  test('cyclic data is refused', async () => {
    await expectRefusal(500, ({ data }) => void (data.customer = data));
    if (engine === 'postgres') await expectRefusal(500, ({ data }) => void (data.extra = data));
  });

  test('queries that the hook does not await are part of the save, and what follows them may refuse it', async () => {
    const serially = async (query) => {
      await query`INSERT INTO journal VALUES ('first')`;
      await query`INSERT INTO journal VALUES ('second')`;
    };
    await expectRefusal(422, ({ query, refuse }) => void serially(query).then(() => refuse('too late to throw')));
    hook = ({ query }) => void serially(query);
    await expectStatus(200, api.change(path, {}));
    expect(await journal()).toEqual(['first', 'second']);
  });

  test('after its save, a query fails and a refusal does nothing', async () => {
    let late;
    const a = await api.session('a');
    const lock = await a.lock(path);
    hook = (context) => ((late = context), context.refuse('no'));
    await expectStatus(422, a.save(lock, { path, data: {} }));
    await expect(late.query`INSERT INTO journal VALUES ('late')`).rejects.toThrow('after its save was over');
    late.query`SELECT 'never awaited'`;
    late.refuse('ignored');
    hook = undefined;
    await expectStatus(200, a.save(lock, { path, data: {} }));
    expect(await journal()).toEqual([]);
  });

  const state = either(
    `SELECT current_setting('DateStyle'), current_setting('client_encoding'), current_setting('search_path'),
       current_user::text, NULLIF(current_setting('app.user', true), ''), to_regclass('pg_temp.scratch'),
       (SELECT COUNT(*) FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'advisory' AND objid = 77 AND classid = 0)`,
    `SELECT CAST(SESSION_CONTEXT(N'app.user') AS nvarchar(9)), @@DATEFIRST, @@LOCK_TIMEOUT`,
  );
  test.each(
    either(
      [
        `SET DateStyle = 'German'`,
        `SET LOCAL DateStyle = 'German'`,
        `SELECT german_dates()`,
        `SET LOCAL client_encoding = 'LATIN1'`,
        `SET search_path = pg_catalog`,
        `SELECT set_config('app.user', lower('A'), false)`,
        `DO $$ BEGIN SET app."user" = 'a'; END $$`,
        'SELECT pg_advisory_lock(77)',
        'SELECT 1 INTO TEMP scratch',
      ],
      [
        `EXEC sp_set_session_context N'app.user', N'a'`,
        'SET ROWCOUNT 1; SET LOCK_TIMEOUT 1',
        // Babelfish keeps this option beyond sp_executesql.
        ...(babelfish ? [] : ['SET DATEFIRST 3']),
      ],
    ),
  )('%s alters no value, and the next request does not inherit it', async (text) => {
    const states = [];
    const a = await api.session('a');
    hook = async ({ query }) => {
      states.push(await query([state]));
      await query([text]);
    };
    for (const note of ['ärger', 'öde']) {
      const lock = await a.lock(path);
      const { entities } = await expectStatus(200, a.save(lock, { path, data: { note } }));
      expect(entities[0].data).toEqual({ ...lock.entities[0].data, note });
      expect(await api.data(path)).toEqual(entities[0].data);
    }
    expect(states[1]).toEqual(states[0]);
  });

  onPostgres('a local setting reaches the writes, and costs no connection', async () => {
    await database.query(`ALTER TABLE invoices ALTER note SET DEFAULT current_setting('app.user', true)`);
    const backends = new Set();
    hook = async ({ query }) =>
      void backends.add((await query`SELECT pg_backend_pid(), set_config('app.user', ${'clerk'}, true)`)[0][0]);
    for (const number of ['L1', 'L2'])
      expect((await expectStatus(201, api.create('invoices', { number, customer: 'c' }))).data.note).toBe('clerk');
    expect(backends.size).toBe(1);
  });

  onPostgres("a hook's query works on after its column has got another type", async () => {
    hook = async ({ query }) => void (await query`SELECT entry FROM journal`);
    for (const type of ['text', 'varchar(100)']) {
      const a = await api.session('a');
      await expectStatus(200, a.save(await a.lock(path), { path, data: {} }));
      await database.query(`ALTER TABLE journal ALTER entry TYPE ${type}`);
    }
  });

  describe('time', () => {
    const brief = { ...options, databaseTimeoutMs: 3000, lockTimeoutMs: 500 };
    const never = () => new Promise(() => setImmediate(skipAhead, brief.databaseTimeoutMs));

    test('a hook that never returns is refused at the time-out, the lock stays, and its later queries fail', () =>
      withService(database, brief, async (own) => {
        const contexts = [];
        const errors = await expectRefusal(500, (context) => (contexts.push(context), never()), own);
        expect(errors).toEqual(Array(2).fill(expect.stringContaining('neither returned nor queried for 3000 ms')));
        for (const { query } of contexts) await expect(query`SELECT 1`).rejects.toThrow('after its save was over');
      }));

    test('a break and a shutdown get past hooks that never return', async () => {
      let stalled = 0;
      hook = () => (stalled++, never());
      await withService(database, brief, async (own) => {
        const { service } = own;
        const a = await own.session('a');
        const lock = await a.lock(path);
        const saving = a.save(lock, { path, data: { note: 'stalled' } });
        await eventually(() => stalled === 1);
        await expectStatus(204, own.break(lock));
        expect([409, 500]).toContain((await saving).status);
        const creating = service.create('invoices', { number: 'stalled', customer: 'c' }).catch((error) => error);
        await eventually(() => stalled === 2);
        await service.close();
        expect(await creating).toBeInstanceOf(Error);
      });
      expect(await database.query(`SELECT id FROM invoices WHERE 'stalled' IN (note, number)`)).toEqual([]);
    });
  });
});

describe('a hook under lease, with the guard', () => {
  const database = useDatabase();
  let target;
  async function hook({ query }) {
    await query`UPDATE invoices SET note = 'by the hook' WHERE id = ${target}`;
  }
  const api = useService(database, { strategy: 'lease', model, poolSize: 1, beforeSave: { invoices: hook } });
  beforeAll(async () => {
    const config = cli.file(JSON.stringify(model));
    const { code } = await cli.run(['guard', 'install', '--database-url', database.url, '--config', config]);
    expect(code).toBe(0);
  });

  test.each([true, false])('its query may write the locked row (keepLock: %s)', async (keepLock) => {
    target = keepLock ? 1 : 2;
    const a = await api.session('a');
    const change = { path: `invoices/${target}`, data: { customer: 'new' } };
    const { entities } = await expectStatus(200, a.save(await a.lock(change.path), change, keepLock));
    expect(entities[0].data).toMatchObject({ customer: 'new', note: 'by the hook' });
  });

  test("it may not write another holder's row, even on the connection that has just saved for that holder", async () => {
    target = 3;
    const [a, b] = [await api.session('a'), await api.session('b')];
    await expectStatus(200, a.save(await a.lock('invoices/3'), { path: 'invoices/3', data: {} }, true));
    await expectStatus(423, api.change('invoices/4', {}));
    await expectStatus(423, b.save(await b.lock('invoices/4'), { path: 'invoices/4', data: {} }));
  });
});
