// PostgreSQL's guard works on whole sets of rows, with plans that a connection keeps.
import { eventually, expectStatus } from '../support/api.js';
import { engine } from '../support/database.js';
import { begin, rollBack } from '../support/enter.js';
import { writeOutcome } from '../support/guard.js';
import { useApplication } from './application.js';

const schema = `
  CREATE TABLE heads (id int PRIMARY KEY, n int);
  CREATE TABLE items (id serial PRIMARY KEY, head_id int NOT NULL REFERENCES heads);
  CREATE INDEX ON items (head_id);
  GRANT USAGE ON items_id_seq TO PUBLIC;
  INSERT INTO heads SELECT generate_series(1, 20001);`;
const model = { entities: { heads: { table: 'heads', children: { items: { table: 'items' } } } } };
const insertUnder = (head) => `INSERT INTO items (head_id) VALUES (${head})`;

(engine === 'postgres' ? describe : describe.skip)('on PostgreSQL', () => {
  const { database, api, app, second } = useApplication({ guard: true, schema, model, tables: ['heads', 'items'] });
  beforeAll(() => Promise.all([app, second].map(({ query }) => query('SET lock_timeout = 0'))));

  test.each([1, 10_000, 20_001])('one held row, number %i, stops a write of many', async (id) => {
    await (await api.session('a')).lock(`heads/${id}`);
    expect(await writeOutcome(app, 'UPDATE heads SET n = 1')).toBe('refused');
  });

  test('a write reads no unrelated lease, with plans that were made while there was none', async () => {
    const own = await database.outsider();
    const write = `UPDATE heads SET n = 2 WHERE id = 1; ${insertUnder(1)}; SELECT entity_lock.holder('heads/1')`;
    await database.query('VACUUM ANALYZE entity_lock.lock_paths, entity_lock.locks, entity_lock.sessions');
    for (let run = 0; run < 6; run++) await own.query(write);
    await database.query(`INSERT INTO entity_lock.lock_paths
      SELECT n, 'other', n, 'heads', 'heads' || chr(31) || n FROM generate_series(2, 1000) AS n`);
    const read = async () =>
      Number(
        await own.query(`SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables
          WHERE schemaname = 'entity_lock'`),
      );
    await begin(own);
    const before = await read();
    await own.query(write);
    expect(await read()).toBe(before);
    await rollBack(own);
    await database.query('DELETE FROM entity_lock.lock_paths');
  });

  test('two transactions that insert under two parents in opposite orders both commit, and keep locks off both', async () => {
    await app.query(`BEGIN; ${insertUnder(2)}`);
    await second.query(`BEGIN; ${insertUnder(3)}`);
    const crossing = [
      app.query(insertUnder(3)).then(() => [app, second]),
      second.query(insertUnder(2)).then(() => [second, app]),
    ];
    const [first, last] = await Promise.race(crossing);
    const a = await api.session('a');
    for (const id of [2, 3]) await expectStatus(423, a.tryLock(`heads/${id}`));
    await first.query('COMMIT');
    await Promise.all(crossing);
    await last.query('COMMIT');
    expect(await database.value('SELECT count(*)::int FROM items WHERE head_id IN (2, 3)')).toBe(4);
  });

  test('an insert that is freed from such a circle still waits for a parent that a third transaction holds', async () => {
    const third = await database.outsider();
    await third.query('BEGIN; SELECT FROM heads WHERE id = 7 FOR NO KEY UPDATE');
    const [own, other] = [await database.outsider(), await database.outsider()];
    const pidOf = async (connection) => (await connection.query('SELECT pg_backend_pid()'))[0][0];
    const [ownPid, thirdPid] = [await pidOf(own), await pidOf(third)];
    await own.query(`BEGIN; SET LOCAL lock_timeout = 0; SET LOCAL deadlock_timeout = '10ms'; ${insertUnder(5)}`);
    await other.query(`BEGIN; SET LOCAL lock_timeout = 0; SET LOCAL deadlock_timeout = '1h'; ${insertUnder(6)}`);
    const waiting = other.query(`${insertUnder(5)}; COMMIT`);
    await eventually(() => database.waiting());
    const crossing = own.query(`${insertUnder(6)}, (7); COMMIT`);
    await eventually(() => database.value(`SELECT ${thirdPid} = ANY (pg_blocking_pids(${ownPid}))`));
    await third.query('COMMIT');
    await Promise.all([waiting, crossing]);
    expect(await database.value('SELECT count(*)::int FROM items WHERE head_id IN (5, 6, 7)')).toBe(5);
  });

  test('two transactions that each insert a child and then update its parent both commit', async () => {
    const count = 'UPDATE heads SET n = (SELECT count(*) FROM items WHERE head_id = 4) WHERE id = 4; COMMIT';
    await app.query(`BEGIN; ${insertUnder(4)}`);
    const later = second.query(`BEGIN; ${insertUnder(4)}; ${count}`);
    await eventually(() => database.waiting());
    await app.query(count);
    await later;
    expect(await database.value('SELECT n FROM heads WHERE id = 4')).toBe(2);
  });
});
