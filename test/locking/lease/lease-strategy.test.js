import { readdirSync, readFileSync } from 'node:fs';
import { sampleModel } from '../../../dist/sample/sample.js';
import { eventually, expectStatus } from '../../support/api.js';
import { either, engine, useDatabase } from '../../support/database.js';
import { startService, useService, withService } from '../../support/service.js';

const strategy = 'lease';
const migration = readFileSync(new URL(`../../../sql/${engine}/migrations/001-leases.sql`, import.meta.url), 'utf8');

describe('the lease schema', () => {
  describe('made by the service', () => {
    const database = useDatabase();

    test('instances that start at the same moment make it once, and a newer one is refused', async () => {
      const started = await Promise.all([1, 2, 3].map(() => startService(database, { strategy })));
      await Promise.all(started.map((instance) => instance.stop()));
      const known = readdirSync(new URL(`../../../sql/${engine}/migrations`, import.meta.url)).length;
      const versions = Array.from({ length: known }, (_, at) => [at === 0 ? 1 : -at - 1]);
      expect(await database.query('SELECT version FROM entity_lock.migrations ORDER BY 1 DESC')).toEqual(versions);
      // A later migration that this release can run beside, then one that it cannot.
      await database.query('INSERT INTO entity_lock.migrations (version) VALUES (-98)');
      await (await startService(database, { strategy })).stop();
      await database.query('INSERT INTO entity_lock.migrations (version) VALUES (99)');
      await expect(startService(database, { strategy })).rejects.toThrow(
        `at version 99, but this release knows only ${known}`,
      );
    });
  });

  describe('made by a DBA', () => {
    const database = useDatabase();

    test('an account that may not create it is told which file to have run, and then needs only the documented rights', async () => {
      const rights = 'SELECT, INSERT, UPDATE, DELETE';
      await expect(
        startService({ url: await database.account({ [rights]: ['invoices', 'invoice_positions'] }) }, { strategy }),
      ).rejects.toThrow(`sql/${engine}/migrations/001-leases.sql`);
      await database.query(migration);
      const own = [...migration.matchAll(/CREATE TABLE (\S+)/g)].map((match) => match[1]);
      const url = await database.account({ [rights]: ['invoices', 'invoice_positions', ...own] });
      await withService({ url }, { strategy }, async (api) => {
        const a = await api.session('a');
        await expectStatus(
          200,
          a.save(await a.lock('invoices/1'), { path: 'invoices/1', data: { note: 'least rights' } }),
        );
      });
    });
  });
});

describe('the lease strategy', () => {
  const database = useDatabase();
  const api = useService(database, { strategy, poolSize: 2 });
  const count = async (table, where = '1 = 1') =>
    Number(await database.value(`SELECT COUNT(*) FROM entity_lock.${table} WHERE ${where}`));

  test('it holds more locks than connections, with growing fences, and stores no token', async () => {
    const a = await api.session('a');
    const fences = [];
    for (let round = 0; round < 3; round++) {
      const lock = await a.lock('invoices/1');
      fences.push(lock.fence);
      await a.unlock(lock);
    }
    expect(fences[0] < fences[1] && fences[1] < fences[2]).toBe(true);
    for (let id = 1; id <= 10; id++) await a.lock(`invoices/${id}`);
    expect(await api.locks()).toHaveLength(10);
    expect(JSON.stringify(await database.query('SELECT * FROM entity_lock.sessions'))).not.toContain(a.token);
  });

  test('without the guard an outside write passes, and the save notices', async () => {
    const a = await api.session('a');
    const lock = await a.lock('invoices/2');
    await database.query(`UPDATE invoices SET note = 'outside' WHERE id = 2`);
    const problem = await expectStatus(409, a.save(lock, { path: 'invoices/2', data: { note: 'mine' } }));
    expect(problem).toMatchObject({ code: 'changed-outside', entities: [{ data: { note: 'outside' } }] });
  });

  test('another application deletes a leased entity and its key is used again: no lock is left on the key', async () => {
    await database.query('CREATE TABLE tags (id int NOT NULL PRIMARY KEY); INSERT INTO tags VALUES (1)');
    await withService(database, { strategy, model: { entities: { tags: { table: 'tags' } } } }, async (own) => {
      const a = await own.session('a');
      const lock = await a.lock('tags/1');
      await database.query('DELETE FROM tags');
      expect(await expectStatus(409, a.save(lock, { path: 'tags/1', data: {} }))).toMatchObject({
        code: 'changed-outside',
        entities: [],
      });
      await expectStatus(201, own.create('tags', { id: 1 }));
      expect(await own.locks()).toEqual([]);
    });
  });

  test.each([
    ['an optimistic write', () => expectStatus(200, api.change('invoices/5', { note: 'in between' }))],
    ['a grant', () => api.session('b').then(async (b) => b.unlock(await b.lock('invoices/5')))],
  ])('a heartbeat that commits late does not revive a lease that %s has passed', async (_what, pass) => {
    const a = await api.session('a');
    const lock = await a.lock('invoices/5');
    const expireAt = (time) =>
      database.query(`UPDATE entity_lock.sessions SET ended = 0, expires_at = ${time} WHERE id = '${a.id}'`);
    await expireAt(either('now()', 'DATEADD(second, -1, SYSUTCDATETIME())'));
    await pass();
    // No heartbeat can do this, and on PostgreSQL a trigger forbids it. Even so the lease must stay ended.
    await database.query(either('SET session_replication_role = replica', 'SELECT 1'));
    await expireAt(`'2999-01-01'`);
    await database.query(either('RESET session_replication_role', 'SELECT 1'));
    expect(await expectStatus(409, a.save(lock, []))).toMatchObject({ code: 'lock-lost', reason: 'expired' });
  });

  test('a double click through two instances saves once', () =>
    withService(database, { strategy }, async (other) => {
      const a = await api.session('a');
      const lock = await a.lock('invoices/3');
      const change = { path: 'invoices/3', data: { note: 'once' } };
      const replies = await Promise.all([a.save(lock, change), a.via(other).save(lock, change)]);
      expect(replies.map((reply) => [reply.status, reply.body.reason]).sort()).toEqual([
        [200, undefined],
        [409, 'saved'],
      ]);
    }));

  test('what has ended is kept for the stated time, and then no table has a row of it', async () => {
    const [session, holder] = [await api.session('brief', 1), await api.session('holder')];
    const lock = await holder.lock('invoices/4');
    await api.break(lock);
    expect((await expectStatus(409, holder.save(lock, []))).reason).toBe('broken');
    const left = async () =>
      (await count('ended_locks')) + (await count('events')) + (await count('sessions', `id = '${session.id}'`));
    await withService(database, { strategy, retention: 1 }, () => eventually(async () => (await left()) === 0));
    expect((await expectStatus(409, holder.save(lock, []))).reason).toBe('unknown');
    expect((await count('locks')) + (await count('lock_paths')) + (await count('waiters'))).toBe(0);
  });
});

describe('instances with different models', () => {
  const database = useDatabase();
  const flat = { entities: { positions: { table: 'invoice_positions' } } };

  test('the later one is refused until the old instances have stopped and their locks have ended', async () => {
    const old = await startService(database, { strategy });
    const lock = await (await old.session('a')).lock('invoices/1');
    await expect(startService(database, { strategy, model: flat })).rejects.toThrow(
      /a running instance has .*invoice_positions as invoices\/positions/,
    );
    await old.stop();
    await expect(startService(database, { strategy, model: flat })).rejects.toThrow('live locks were granted with');
    await withService(database, { strategy }, (same) => expectStatus(204, same.break(lock)));
    await withService(database, { strategy, model: flat }, async (next) =>
      (await next.session('a')).lock('positions/1'),
    );
  });

  test('one that only adds a child, or hides a column, may run beside the old, and their locks conflict', () =>
    withService(
      database,
      { strategy, model: { entities: { invoices: { table: 'invoices', hidden: ['note'] } } } },
      (old) =>
        withService(database, { strategy, model: sampleModel }, async (next) => {
          await (await old.session('a')).lock('invoices/1');
          await expectStatus(423, (await next.session('b')).tryLock('invoices/1/positions/1'));
        }),
    ));
});
