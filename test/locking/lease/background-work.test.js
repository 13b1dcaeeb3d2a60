import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { eventually, expectStatus } from '../../support/api.js';
import { babelfish, connect, either, engine, urlWith, useDatabase } from '../../support/database.js';
import { startService, useService, withService } from '../../support/service.js';

const strategy = 'lease';
const onPostgres = engine === 'postgres' ? test : test.skip;

/** Sends notes through one instance. `arrived` resolves to all that the other has seen, once it has seen this one. */
async function notesBetween(from, to) {
  const seen = [];
  await to.service.subscribe((event) => event.type === 'release-requested' && seen.push(event.message));
  const lock = await (await from.session('holder')).lock('invoices/1');
  return {
    send: (message) => from.service.requestRelease(lock.id, { message }),
    arrived: (message) => eventually(() => seen.includes(message) && seen),
  };
}

describe('background work under lease', () => {
  const database = useDatabase();
  const api = useService(database, { strategy, lockTimeoutMs: 1000 });
  const withPeer = (test) => withService(database, { strategy }, test);
  const count = async (table, where) =>
    Number(await database.value(`SELECT COUNT(*) FROM entity_lock.${table} WHERE ${where}`));
  const reseed = (next) =>
    either(
      `SELECT setval(pg_get_serial_sequence('entity_lock.events', 'id'), ${next}, false)`,
      `DBCC CHECKIDENT ('entity_lock.events', RESEED, ${next - 1})`,
    );
  const insertEvents = (json) =>
    `INSERT INTO entity_lock.events (instance_id, events, published_at) VALUES ('other', '${json}', ${either('clock_timestamp()', 'SYSUTCDATETIME()')})`;
  const note = (message) => JSON.stringify([{ type: 'release-requested', paths: ['invoices/1'], message }]);

  test.each([
    ['the last rows are gone', 3, 1],
    ['the ids have caught up before the next read', 3, 5],
    ['every row is gone', 0, 1],
  ])('events resume when ids go backwards and %s; none comes twice', async (_what, kept, added) => {
    await database.query(`DELETE FROM entity_lock.events; ${reseed(100)}`);
    const seen = [];
    const stop = await api.service.subscribe(({ message }) => seen.push(message));
    const before = ['a', 'b', 'c', 'd', 'e', 'f'];
    for (const message of before) await database.query(insertEvents(note(message)));
    await eventually(() => seen.length === before.length);
    const after = Array.from({ length: added }, (_, index) => `new ${index}`);
    await database.query(`DELETE FROM entity_lock.events WHERE id >= ${100 + kept}; ${reseed(100 + kept)}`);
    await database.query(['BEGIN TRANSACTION', ...after.map((each) => insertEvents(note(each))), 'COMMIT'].join(';'));
    await eventually(() => seen.includes(after.at(-1)));
    stop();
    expect(seen).toEqual([...before, ...after]);
  });

  test("the documented step puts a restored database's fence above every earlier one", async () => {
    const a = await api.session('a');
    const { fence } = await a.lock('invoices/2');
    const page = readFileSync(new URL('../../../docs/strategies.md', import.meta.url), 'utf8');
    await database.query(new RegExp(`sql\n-- ${either('PostgreSQL', 'SQL Server')}\n([^\`]*)`).exec(page)[1]);
    const locks = [await a.lock('invoices/3'), await a.lock('invoices/4')];
    expect(locks[0].fence).toBeGreaterThan(fence + 1e14);
    const { next } = await expectStatus(200, api.get('/v1/locks?limit=2'));
    expect(await api.locks(`?after=${next}`)).toMatchObject([{ id: locks[1].id }]);
  });

  test('a row of events that cannot be understood is logged and passed over', async () => {
    const seen = [];
    const stop = await api.service.subscribe(({ message }) => seen.push(message));
    await database.query([insertEvents('not JSON'), insertEvents(note('next'))].join(';'));
    await eventually(() => seen.includes('next'));
    stop();
    expect(api.log.splice(0)).toContainEqual(expect.objectContaining({ level: 'error' }));
  });

  test('a notice that the database refuses is dropped, and those around it arrive', () =>
    withPeer(async (peer) => {
      await database.query(`ALTER TABLE entity_lock.events ADD CONSTRAINT picky CHECK (events NOT LIKE '%refused%')`);
      const { send, arrived } = await notesBetween(api, peer);
      await Promise.all(['one', 'two', 'refused', 'three'].map(send));
      await send('last');
      expect((await arrived('last')).toSorted()).toEqual(['last', 'one', 'three', 'two']);
    }));

  // A default SQL Server makes the search for overdue leases wait for the row too.
  (engine === 'postgres' || babelfish ? test : test.skip)(
    'an overdue lease whose row is held does not keep the reaper from the others',
    async () => {
      const [events, outsider, a] = [await api.events(), await database.outsider(), await api.session('a')];
      const [held, other] = [await a.lock('invoices/5'), await a.lock('invoices/6')];
      await outsider.query(`BEGIN TRANSACTION; UPDATE entity_lock.locks SET mode = mode WHERE id = '${held.id}'`);
      await database.query(`UPDATE entity_lock.sessions SET expires_at = '2020-01-01' WHERE id = '${a.id}'`);
      expect((await events.next('expired')).lock.id).toBe(other.id);
      await outsider.query('ROLLBACK');
      await eventually(async () => (await count('locks', `id = '${held.id}'`)) === 0);
      events.stop();
    },
  );

  test('a row that cannot be pruned does not make the other tables grow', async () => {
    const outsider = await database.outsider();
    await database.query(
      `CREATE TABLE remarks (id ${either('text', 'nvarchar(36)')} REFERENCES entity_lock.ended_locks (id))`,
    );
    await outsider.query(`BEGIN TRANSACTION; INSERT INTO entity_lock.ended_locks VALUES ('stuck', 'saved', '2020-01-01');
      INSERT INTO remarks VALUES ('stuck'); UPDATE entity_lock.events SET published_at = '2020-01-01'; COMMIT`);
    await eventually(async () => (await count('events', `published_at < '2021-01-01'`)) === 0);
    await database.query('DROP TABLE remarks');
  });

  test('a type name that another service has for another table: the advice is another name, and that works', async () => {
    await database.query(`CREATE SCHEMA archive${either(';', '\nGO\n')}CREATE TABLE archive.invoices (id int NOT NULL PRIMARY KEY);
      INSERT INTO archive.invoices VALUES (7)`);
    const named = (name) => ({ strategy, model: { entities: { [name]: { table: 'archive.invoices' } } } });
    await expect(startService(database, named('invoices'))).rejects.toThrow('give invoices another name');
    await (await api.session('a')).lock('invoices/7');
    await withService(database, named('archive-invoices'), async (other) =>
      (await other.session('b')).lock('archive-invoices/7'),
    );
  });
});

onPostgres.each(['LATIN1', 'SQL_ASCII'])('events cross instances in a database of %s', async (encoding) => {
  const name = `el_${randomBytes(5).toString('hex')}`;
  const server = await connect();
  const database = { url: urlWith({ database: name }) };
  const options = { strategy, model: { entities: { invoices: { table: 'invoices' } } } };
  const foreign = '東京 🙂 é';
  try {
    await server.query(`CREATE DATABASE ${name} ENCODING '${encoding}' LOCALE 'C' TEMPLATE template0`);
    const own = await connect(database.url);
    await own
      .query('CREATE TABLE invoices (id int PRIMARY KEY); INSERT INTO invoices VALUES (1), (2)')
      .finally(own.close);
    await withService(database, options, (first) =>
      withService(database, options, async (second) => {
        const [{ send, arrived }, events] = [await notesBetween(first, second), await second.events()];
        await send(foreign);
        await send('plain');
        expect(await arrived('plain')).toEqual([foreign, 'plain']);

        const lock = await (await first.session('Jürgen')).lock('invoices/2');
        await first.service.breakLock(lock.id, { reason: foreign }, { user: foreign });
        expect(await events.next('broken')).toMatchObject({ user: 'Jürgen', by: foreign, reason: foreign });

        expect(await first.locks(`?user=${encodeURIComponent(foreign)}`)).toEqual([]);
        const { body } = await first.post('/v1/sessions', { user: foreign });
        expect(body).toMatchObject(
          encoding === 'LATIN1'
            ? { status: 422, errors: [{ pointer: '/user', detail: expect.stringContaining('LATIN1') }] }
            : { user: foreign },
        );
        expect([...first.log, ...second.log].filter(({ message }) => /failed/.test(message))).toEqual([]);
      }),
    );
  } finally {
    await server.query(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
    await server.close();
  }
});
