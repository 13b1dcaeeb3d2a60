import { Database } from '../../dist/database/database.js';
import { forCaller } from '../../dist/database/database-error.js';
import { sql } from '../../dist/database/statement.js';
import { classify } from '../../dist/dialects/mssql/errors.js';
import { eventually, expectStatus, sleep } from '../support/api.js';
import { babelfish, either, engine, useDatabase } from '../support/database.js';
import { withService } from '../support/service.js';

const onPostgres = engine === 'postgres' ? test : test.skip;
/** Babelfish gives these errors no number of SQL Server's. */
const unlessBabelfish = babelfish ? test.skip : test;

const schema = `
CREATE TABLE boxes (id int PRIMARY KEY, size int, twice ${either('int GENERATED ALWAYS AS (size * 2) STORED', 'AS size * 2')});
CREATE TABLE watched (id int PRIMARY KEY);
INSERT INTO boxes (id, size) VALUES (1, 1);
${either(
  `CREATE FUNCTION broken() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM gone; RETURN NEW; END';
   CREATE TRIGGER broken BEFORE INSERT ON watched FOR EACH ROW EXECUTE FUNCTION broken()`,
  'GO\nCREATE TRIGGER broken ON watched AFTER INSERT AS DELETE FROM gone',
)}`;

const database = useDatabase(schema);
const model = { entities: { boxes: { table: 'boxes' } } };

async function withDatabase(url, test) {
  const opened = await Database.open(url, 2, { lock: 15_000, reply: 30_000 });
  await test(opened).finally(() => opened.close());
}

/** The statement's error, once it is shown that the transaction and its row lock outlast it. */
async function survived(opened, text, meanwhile) {
  const transaction = await opened.begin('write');
  try {
    await transaction.execute(sql('UPDATE boxes SET size = size WHERE id = 1'));
    transaction.savepoint();
    const [error] = await Promise.all([transaction.execute(sql(text)).catch((failure) => failure), meanwhile?.()]);
    expect(transaction.lost).toBe(false);
    await transaction.undo();
    expect(await database.blocks('UPDATE boxes SET size = 2 WHERE id = 1')).toBe(true);
    return error;
  } finally {
    await transaction.rollback();
  }
}

describe("a statement's failure is not its connection's", () => {
  onPostgres('statement_timeout', () =>
    withDatabase(`${database.url}?statement_timeout=1000`, async (opened) => {
      const error = await survived(opened, 'SELECT pg_sleep(20)');
      expect(error.kind).toBe('interrupted');
      expect(forCaller(error)).toMatchObject({ status: 503, message: expect.stringContaining('statement timeout') });
    }),
  );

  onPostgres('a cancel', () =>
    withDatabase(database.url, async (opened) => {
      const sleeping = `FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'`;
      const cancel = () => eventually(() => database.value(`SELECT pg_cancel_backend(pid) ${sleeping}`));
      expect((await survived(opened, 'SELECT pg_sleep(20)', cancel)).kind).toBe('interrupted');
    }),
  );

  onPostgres("a connection's code, raised by a function", () =>
    withDatabase(database.url, async (opened) => {
      for (const code of ['08006', '57P01', '25P03', '25006'])
        expect((await survived(opened, `DO 'BEGIN RAISE SQLSTATE ''${code}''; END'`)).code).toBe(code);
    }),
  );

  onPostgres('a write that a read-only transaction refuses has a known outcome', () =>
    withDatabase(`${database.url}?options=-c%20default_transaction_read_only%3Don`, async (opened) => {
      const error = await opened.write(sql('DELETE FROM boxes')).catch(forCaller);
      expect(error).toMatchObject({ code: 'database-unavailable', message: expect.stringContaining('read-only') });
      expect(await opened.whyUnusable()).toMatch(/is read-only: default_transaction_read_only is on\.$/);
    }),
  );

  onPostgres("the driver's query_timeout does not cut an idle lock", () =>
    withService({ url: `${database.url}?query_timeout=100` }, { model }, async (api) => {
      const session = await api.session('a');
      const lock = await session.lock('boxes/1');
      await sleep(300);
      await expectStatus(200, session.save(lock, { path: 'boxes/1', data: { size: 3 } }));
    }),
  );
});

describe('a catalogue that is out of date', () => {
  unlessBabelfish.each([
    'SELECT gone FROM boxes',
    'SELECT id FROM gone',
    'SELECT CAST(id AS gone) FROM boxes',
    'UPDATE boxes SET twice = 1',
    either('UPDATE boxes SET size = current_date', 'UPDATE boxes SET size = CAST(GETDATE() AS date)'),
    either("SELECT 1 FROM boxes WHERE size = 'a'::text", 'SELECT id FROM boxes WITH (INDEX (gone))'),
  ])('%s', (text) =>
    withDatabase(database.url, async (opened) => {
      const error = await opened.write(sql(text)).catch((failure) => failure);
      expect(error.kind).toBe('schema-changed');
      expect(forCaller(error)).toMatchObject({ status: 503, message: expect.stringMatching(/changed.*try again/) });
    }),
  );

  unlessBabelfish("a missing table in a user's trigger is not one", () =>
    withDatabase(database.url, async (opened) => {
      await expect(opened.write(sql('INSERT INTO watched VALUES (1)'))).rejects.toMatchObject({ kind: 'other' });
    }),
  );

  onPostgres('a prepared statement whose result has another type fails once', () =>
    withDatabase(database.url, async (opened) => {
      await database.query('CREATE TABLE retyped AS SELECT 1 AS value');
      const read = () => opened.query(sql('SELECT value FROM retyped'));
      await read();
      await database.query('ALTER TABLE retyped ALTER value TYPE text');
      await expect(read()).rejects.toMatchObject({ kind: 'schema-changed' });
      expect((await read()).rows).toEqual([['1']]);
    }),
  );
});

test.each([
  [207, '', 'schema-changed'],
  [308, '', 'schema-changed'],
  [8622, '', 'schema-changed'],
  [207, 'their_trigger', 'other'],
  [33_504, '', 'forbidden'],
  [13_535, '', 'deadlock'],
  [3906, '', 'read-only'],
  [9002, '', 'interrupted'],
])('SQL Server\'s error %s in the routine "%s" is %s', (number, procName, kind) => {
  expect(classify(Object.assign(new Error('text'), { number, class: 16, procName })).kind).toBe(kind);
});

test('a database that answers and takes writes is usable', () =>
  withDatabase(database.url, async (opened) => expect(await opened.whyUnusable()).toBeUndefined()));
