import { loadModel, openDatabase } from '../../dist/service/open-model.js';
import { resolveLimits } from '../../dist/service/settings.js';
import { guardFindings } from '../../dist/tools/check/guards.js';
import { releaseNamed } from '../release/releases.js';
import * as released from '../release/inputs.js';
import { useCli } from '../support/cli.js';
import { createDatabase, either, engine } from '../support/database.js';
import { installGuard, writeOutcome } from '../support/guard.js';

const cli = useCli();
const onPostgres = engine === 'postgres' ? test : test.skip;

let database;
beforeEach(async () => {
  database = await createDatabase(`
    CREATE TABLE heads (id int NOT NULL PRIMARY KEY);
    CREATE TABLE items (id int NOT NULL PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id));
    CREATE INDEX items_head ON items (head_id);
    CREATE TABLE others (id int NOT NULL PRIMARY KEY);
    INSERT INTO heads VALUES (1);`);
});
afterEach(() => database.drop());

const heads = (table = 'heads', children = { items: { table: 'items' } }) => ({ heads: { table, children } });
const run = (command, entities, url = database.url) =>
  cli.run([
    ...command.split(' '),
    ...['--database-url', url],
    ...(entities ? ['--config', cli.file(JSON.stringify({ entities }))] : []),
  ]);
const install = (entities) => installGuard(database, { entities });

/** What `check` finds about the guard, without the cost of starting the command line. */
async function checked(entities) {
  const opened = await openDatabase(database.url, resolveLimits({}, 'transaction'), 'transaction');
  try {
    const model = await loadModel(opened, { entities });
    const findings = await guardFindings(opened, model, await opened.dialect.readCatalogue(opened.query));
    return findings.map(({ severity, problem }) => `${severity}: ${problem}`);
  } finally {
    await opened.close();
  }
}

const guards = async () =>
  Number(
    await database.value(
      `SELECT COUNT(*) FROM ${either('pg_proc WHERE proname', 'sys.triggers WHERE name')} LIKE 'entity_lock_guard%'`,
    ),
  );
const insert = () => writeOutcome(database, 'INSERT INTO items VALUES (1, 1)');

test('after the root is renamed, inserts pass, check finds the stale guard, and either command mends it', async () => {
  await run('guard install --strategy lease', heads());
  expect(await checked(heads())).toEqual([]);
  await database.query(either('ALTER TABLE heads RENAME TO tops', `EXEC sp_rename 'heads', 'tops', 'OBJECT'`));
  expect(await insert()).toBe('passed');

  const stale = /^-- The guard of \w+\.items is stale: it reads the table \w+\.heads/m;
  for (const entities of [heads(), heads('tops')]) {
    expect(await run('check', entities)).toMatchObject({ code: 1, stdout: expect.stringMatching(stale) });
  }
  expect((await run('guard install', heads('tops'))).code).toBe(0);
  expect([await checked(heads('tops')), await guards()]).toEqual([[], 2]);
  expect(await run('guard remove', heads())).toMatchObject({ code: 0, stdout: 'Removed the guard from 2 table(s).\n' });
  expect(await guards()).toBe(0);
});

test("a model's commands leave another model's guard, and remove without a model takes all", async () => {
  const others = { others: { table: 'others' } };
  await install(others);
  await run('guard install', heads('heads', {}));
  expect(await checked(heads())).toContainEqual(expect.stringMatching(/advice: The guard is missing.* on \w+\.items/));
  await install(heads());
  expect(await checked(heads('heads', {}))).toEqual([
    expect.stringMatching(/advice: .*items was made .* another model/),
  ]);
  expect((await run('guard remove', heads('heads', {}))).stdout).toMatch(/from 2 table.*\n1 table\(s\) keep/);
  expect((await run('guard remove')).stdout).toBe('Removed the guard from 1 table(s).\n');
  expect(await guards()).toBe(0);
});

test('check finds a trigger that is switched off', async () => {
  await install(heads());
  const name = either(
    'entity_lock_guard',
    await database.value(either('SELECT 1', `SELECT name FROM sys.triggers WHERE name LIKE '%items%'`)),
  );
  await database.query(`ALTER TABLE items DISABLE TRIGGER ${name}`);
  expect(await checked(heads())).toEqual([expect.stringMatching(/switched off or incomplete on \w+\.items\./)]);
});

onPostgres('after a column is renamed, a write passes with a warning', async () => {
  await install(heads());
  await database.query('ALTER TABLE items RENAME head_id TO top_id');
  expect(await insert()).toBe('passed');
  expect(await checked(heads())).toContainEqual(expect.stringMatching(/stale: it reads the column head_id/));
});

onPostgres('check finds a partition that was attached later, and still passes', async () => {
  await database.query(`CREATE TABLE days (id int PRIMARY KEY) PARTITION BY LIST (id);
    CREATE TABLE days_1 PARTITION OF days FOR VALUES IN (1)`);
  const days = { days: { table: 'days' } };
  await install(days);
  await database.query('CREATE TABLE days_2 PARTITION OF days FOR VALUES IN (2)');
  expect(await run('check', days)).toMatchObject({ code: 0, stdout: expect.stringContaining('on public.days_2.') });
  await install(days);
  expect(await checked(days)).toEqual([]);
});

onPostgres("check finds what the guard's owner lacks, and its SQL mends it", async () => {
  const url = await database.account({ ALL: ['SCHEMA public'] });
  const owner = new URL(url).username;
  await run('guard install --strategy lease', heads());
  const [[guard]] = await database.query(`SELECT proname FROM pg_proc WHERE proname LIKE 'entity_lock_guard_items%'`);
  await database.query(`ALTER FUNCTION ${guard} OWNER TO ${owner}; REVOKE USAGE ON SCHEMA entity_lock FROM PUBLIC;
    REVOKE EXECUTE ON FUNCTION entity_lock.holder_of_rows FROM PUBLIC`);
  await expect(insert()).rejects.toThrow(/permission denied/);

  const { code, stdout } = await run('check', heads());
  expect([code, stdout.match(/^GRANT/gm).length]).toEqual([1, 4]);
  await database.query(stdout);
  expect([await insert(), await checked(heads())]).toEqual(['passed', []]);

  await database.query('ALTER TABLE heads ENABLE ROW LEVEL SECURITY');
  expect(await checked(heads())).toEqual([expect.stringMatching(/advice: .*row security may hide rows of heads/)]);
  expect(await writeOutcome(database, 'SET LOCAL row_security = off; INSERT INTO items VALUES (1, 1)')).toBe('passed');
});

test('a guard of the release passes check with advice, fails it once stale, and is removed without a model', async () => {
  await database.drop();
  database = await createDatabase(released.schema);
  await database.query(releaseNamed('0.1.0').text(`${engine}/guard.sql`));
  expect(await checked(released.model.entities)).toEqual([expect.stringMatching(/advice: .* an earlier release/)]);
  await database.query(either('ALTER TABLE heads RENAME TO tops', `EXEC sp_rename 'heads', 'tops', 'OBJECT'`));
  expect((await run('check', released.model.entities)).stdout).toMatch(/^-- The guard of \w+\.items is stale/m);
  expect((await run('guard remove')).code).toBe(0);
  expect(await guards()).toBe(0);
});
