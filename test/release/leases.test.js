import { readFileSync } from 'node:fs';
import * as library from 'entity-lock';
import { eventually } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { createDatabase, either, engine } from '../support/database.js';
import { enter, rollBack } from '../support/enter.js';
import { gatedRequests, observeLeaseRows, takeLocks, withLibrary } from './observe.js';
import { releases } from './releases.js';

const cli = useCli();

describe.each(releases)('of release $version', (release) => {
  test.each(['postgres', 'mssql'].flatMap(release.migrations))('%s is unchanged, byte for byte', (file) => {
    expect(readFileSync(new URL(`../../sql/${file}`, import.meta.url))).toEqual(readFileSync(release.path(file)));
  });
});

/** A statement that takes an advisory lock until the transaction ends, and fails after waiting 200 ms for it. */
const takeAdvisoryLock = (key) =>
  either(
    `SELECT pg_advisory_xact_lock(${key})`,
    `DECLARE @code int;
    EXEC @code = sp_getapplock @Resource = N'${key}', @LockMode = 'Exclusive', @LockOwner = 'Transaction', @LockTimeout = 200;
    IF @code < 0 THROW 50000, 'lock timeout', 1`,
  );

/** Gives each test a database as a release left it: with its lease schema, its guard, and these fixtures. */
function useReleasedDatabase(release, ...scripts) {
  const database = {};
  beforeEach(async () => {
    Object.assign(database, await createDatabase(release.schema));
    for (const file of [...release.migrations(engine), `${engine}/guard.sql`]) await database.query(release.text(file));
    for (const file of scripts) await database.query(release.text(`${engine}/${file}`));
  });
  afterEach(() => database.drop());
  return database;
}

/** `passed`, or the guard's message. The write is rolled back. */
async function outsideWrite({ query }, table, where = '1 = 1') {
  await query('BEGIN TRANSACTION');
  const outcome = await query(`UPDATE ${table} SET ${table === 'heads' ? 'code' : 'n'} = 99 WHERE ${where}`).then(
    () => 'passed',
    ({ message }) => message,
  );
  await query(either('ROLLBACK', 'IF @@TRANCOUNT > 0 ROLLBACK'));
  return outcome;
}

async function expectGuarded(database, locks) {
  const stoppedBy = ({ id }) => expect.stringContaining(`is locked by Büro 1 (lock ${id})`);
  expect({
    root: await outsideWrite(database, 'heads', 'id = 1'),
    leaf: await outsideWrite(database, 'parts', 'id = 111'),
    part: await outsideWrite(database, 'parts', 'id = 211'),
    odd: await outsideWrite(database, 'odd'),
    shared: await outsideWrite(database, 'heads', 'id = 3'),
    beside: await outsideWrite(database, 'items', 'id = 22'),
  }).toEqual({
    root: stoppedBy(locks.tree),
    leaf: stoppedBy(locks.tree),
    part: stoppedBy(locks.several),
    odd: stoppedBy(locks.several),
    shared: stoppedBy(locks.shared),
    beside: 'passed',
  });
  if (!locks.bill) return;
  for (const [table, locked, free] of [
    ['bills', 'id = 1', 'id = 2'],
    ['memos', 'id = 1', 'id IN (3, 4)'],
    ['tags', 'bill_id = 1', 'bill_id = 2'],
    ['addresses', 'id = 10'],
    ['addresses', 'id = 20'],
  ]) {
    expect([table, await outsideWrite(database, table, locked)]).toEqual([table, stoppedBy(locks.bill)]);
    if (free) expect([table, await outsideWrite(database, table, free)]).toEqual([table, 'passed']);
  }
}

describe.each(releases)('with the live leases of release $version', (release) => {
  const { model } = release;
  const released = release.json(`${engine}/leases.json`);
  const { token } = released.session;
  const { tree, several, shared, bill } = released.locks;
  const held = Object.values(released.locks);
  const database = useReleasedDatabase(release, 'leases.sql');
  const withService = (use, options) => withLibrary(library, database, { model, ...options }, use);
  const guard = (action) =>
    cli.run(['guard', action, '--database-url', database.url, '--config', cli.file(JSON.stringify(model))]);
  const instanceLives = (hours) =>
    database.query(
      `UPDATE entity_lock.instances SET alive_until = ${either(`now() + interval '${hours} hour'`, `DATEADD(hour, ${hours}, SYSUTCDATETIME())`)}`,
    );
  beforeEach(() => instanceLives(-1));

  test('the session has its locks, and they hold others off', () =>
    withService(async (service) => {
      const { id, user, locks } = await service.heartbeat(token);
      expect({ id, user, token }).toEqual(released.session);
      expect(locks).toMatchObject(held.map(({ id, paths, mode, fence }) => ({ id, paths, mode, fence })));
      const other = await service.openSession({ user: 'b' });
      for (const lock of held) {
        const refusal = { code: 'locked', details: { holders: [{ id: lock.id }] } };
        for (const path of lock.paths)
          await expect(service.lock(other.token, { paths: [path] })).rejects.toMatchObject(refusal);
      }
      await expect(service.save(token, released.broken, { changes: [] })).rejects.toMatchObject({
        details: { reason: 'broken' },
      });
      expect((await service.lock(other.token, { paths: ['heads/4'] })).fence).toBeGreaterThan(held.at(-1).fence);
      await expectGuarded(database, released.locks);
    }));

  test.each([
    ['released', () => {}],
    ['installed again', async () => expect(await guard('install')).toMatchObject({ code: 0 })],
  ])('saves with the versions of the release pass the guard as %s', async (_name, prepare) => {
    await prepare();
    await expectGuarded(database, released.locks);
    await withService(async (service) => {
      const data = { note: 'saved', items: [{ id: 11, part: { id: 111, n: 1 } }, { id: 13 }] };
      await service.save(token, tree.id, { changes: [{ path: 'heads/1', data, version: tree.versions[0] }] });
      // These are compared with the versions in the lease's row.
      await service.save(token, several.id, { changes: several.paths.map((path) => ({ path, data: { n: 2 } })) });
      expect((await service.read('heads/1')).data).toMatchObject(data);
      for (const path of several.paths) expect((await service.read(path)).data.n).toBe(2);
      if (bill) {
        const changes = [
          { path: 'bills/1', data: { memos: [], address: { id: 10, n: 1 } }, version: bill.versions[0] },
          { path: 'bills/2/address', data: { n: 2 } },
        ];
        const { entities } = await service.save(token, bill.id, { changes });
        expect(entities).toMatchObject(changes.map(({ path, data }) => ({ path, data })));
      }
      await service.unlock(token, shared.id);
      await service.update('heads/3', { note: 'optimistic' }, shared.versions[0]);
      expect(await outsideWrite(database, 'heads')).toBe('passed');
    });
  });

  test("the migration leaves what a starting release asks for, and the release's lease can be entered", () =>
    withService(async (service) => {
      expect(await database.value('SELECT MAX(version) FROM entity_lock.migrations')).toBe(1);
      const app = await database.outsider();
      expect(await enter(app, released.session, tree)).toBe(tree.fence);
      await app.query('UPDATE parts SET n = 5 WHERE id = 111');
      await app.query('INSERT INTO items (id, head_id) VALUES (14, 1)');
      await app.query('COMMIT');
      await expectGuarded(database, released.locks);
      expect(await outsideWrite(app, 'heads', 'id = 1')).toMatch('is locked by');

      await enter(app, released.session, tree);
      await expect(app.query('UPDATE parts SET n = 5 WHERE id = 211')).rejects.toThrow(several.id);
      await rollBack(app);
      expect((await service.read('heads/1/items/11/part')).data.n).toBe(5);
    }));

  test("an entered transaction holds the release's advisory locks, after a break too", () =>
    withService(async (service) => {
      const [, root] = Object.entries(released.gates.lock).find(([name]) => name.startsWith('root:'));
      // A grant of 0.2.0 tries the other two.
      const keys = [root, ...['entered', 'within'].flatMap((kind) => released.gates.others[`${kind}:heads/6`] ?? [])];
      const [app, rival] = [await database.outsider(), await database.outsider()];
      const lock = await service.lock(token, { paths: ['heads/6'] });
      await enter(app, released.session, lock);
      await service.breakLock(lock.id, { reason: 'a test' });
      for (const key of keys) {
        await rival.query('BEGIN TRANSACTION');
        await expect(rival.query(takeAdvisoryLock(key))).rejects.toThrow('lock timeout');
        await rollBack(rival);
      }
      await rollBack(app);
      await rival.query('BEGIN TRANSACTION');
      for (const key of keys) await rival.query(takeAdvisoryLock(key));
      await rollBack(rival);
    }));

  test('`guard remove` leaves nothing of the released guard, and a lease then notices an outside change', async () => {
    const objects = either(
      `SELECT (SELECT COUNT(*) FROM pg_trigger WHERE NOT tgisinternal AND tgname LIKE 'entity_lock%')
        + (SELECT COUNT(*) FROM pg_proc WHERE pronamespace = 'public'::regnamespace)`,
      `SELECT COUNT(*) FROM sys.objects WHERE type = 'TR'`,
    );
    expect(Number(await database.value(objects))).toBeGreaterThan(0);
    expect(await guard('remove')).toMatchObject({ code: 0 });
    expect(Number(await database.value(objects))).toBe(0);
    await database.query('UPDATE parts SET n = 5 WHERE id = 111');
    const changes = [{ path: 'heads/1', data: { note: 'stale' } }];
    await expect(withService((service) => service.save(token, tree.id, { changes }))).rejects.toMatchObject({
      code: 'changed-outside',
    });
  });

  test('beside a running instance of the release, its waiter keeps its place, events cross, and another model is refused', async () => {
    await instanceLives(1);
    const renamed = { entities: { tops: model.entities.heads } };
    await expect(withService(() => {}, { model: renamed })).rejects.toThrow('a running instance has');
    await withService(async (service) => {
      const other = await service.openSession({ user: 'b' });
      await expect(service.lock(other.token, { paths: ['heads/5'] })).rejects.toMatchObject({ code: 'locked' });

      const heard = [];
      const { scopes, ...notice } = released.notice;
      await service.subscribe((event) => heard.push(event), undefined, scopes && release.tenant);
      await database.query(`INSERT INTO entity_lock.events (instance_id, events, published_at)
        VALUES ('released', ${either('', 'N')}'${JSON.stringify([released.notice])}', ${either('now()', 'SYSUTCDATETIME()')})`);
      expect(await eventually(() => heard[0])).toMatchObject(notice);

      await service.requestRelease((bill ?? tree).id, { message: 'please' }, { user: 'b', trusted: true });
      const published = `SELECT events FROM entity_lock.events WHERE instance_id <> 'released'`;
      const { lock, ...event } = released.notice;
      const times = { acquiredAt: expect.any(String), expiresAt: expect.any(String) };
      expect(JSON.parse(await eventually(() => database.value(published)))).toMatchObject([
        { ...event, at: expect.any(String), lock: { ...lock, ...times } },
      ]);
    });
  });

  test("each of the release's advisory locks holds off the same work", async () => {
    const outsider = await database.outsider();
    async function holding(key, work) {
      await outsider.query('BEGIN TRANSACTION');
      // The service's background work may have the lock for a moment.
      await outsider.query(
        either(
          `SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock(${key})`,
          `EXEC sp_getapplock @Resource = N'${key}', @LockMode = 'Exclusive', @LockOwner = 'Transaction', @LockTimeout = -1`,
        ),
      );
      try {
        await work();
      } finally {
        await outsider.query('ROLLBACK');
      }
    }
    async function expectWait([name, key], start) {
      let result;
      await holding(key, async () => {
        result = Promise.resolve(start());
        result.catch(() => {});
        await eventually(() => database.waiting()).catch(() => Promise.reject(new Error(`Nothing waits for ${name}.`)));
      });
      await result;
    }
    const { others } = released.gates;
    const gate = (name) => [name, others[name]];

    await instanceLives(1);
    for (const name of ['migrations', 'instances']) await expectWait(gate(name), () => withService(() => {}));
    await withService(
      async (service) => {
        for (const [request, send] of Object.entries(gatedRequests)) {
          expect(released.gates[request]).not.toEqual({});
          for (const each of Object.entries(released.gates[request]))
            await expectWait(each, () => send(service, token));
        }
        // This stands for a transaction that has entered a lease through the release's routine.
        if (others['within:heads/6']) {
          await holding(others['within:heads/6'], () =>
            expect(service.lock(token, { paths: ['heads/6'] })).rejects.toMatchObject({ code: 'locked' }),
          );
        }
        await expectWait(gate('quota:sessions'), () => service.openSession({ user: 'b' }));
        await expectWait(gate('quota:locks'), () => gatedRequests.lock(service, token));
        await expectWait(gate('events'), () => service.requestRelease(tree.id));
        await expectWait(gate('prune'), () => {});
      },
      // So near the limits that each addition is counted.
      { maxLocks: held.length + 1, maxSessions: 3 },
    );
    // On PostgreSQL, row locks alone keep instances apart under `transaction`.
    if (engine === 'postgres') return;
    await withService(
      async (service) => {
        const session = await service.openSession({ user: 'b' });
        const lock = () => gatedRequests.lock(service, session.token);
        await holding(others['path:heads/6'], () => expect(lock()).rejects.toMatchObject({ code: 'locked' }));
        await lock();
      },
      { strategy: 'transaction' },
    );
  });
});

describe.each(releases)("with today's locks in the schema of release $version", (release) => {
  const { model } = release;
  const released = release.json(`${engine}/leases.json`);
  const database = useReleasedDatabase(release);

  test('the rows are those that a released instance and the released guard look for', () =>
    withLibrary(library, database, { model }, async (service) => {
      const { locks } = await takeLocks(service, release);
      expect(await observeLeaseRows(database)).toEqual(released.rows);
      await expectGuarded(database, locks);
    }));

  test('under `transaction`, the released guard passes saves and holds off a new row', () =>
    withLibrary(library, database, { model, strategy: 'transaction' }, async (service) => {
      const session = await service.openSession({ user: 'a' });
      const { id } = await service.lock(session.token, { paths: ['heads/1'] });
      expect(await database.blocks('INSERT INTO items (id, head_id) VALUES (14, 1)')).toBe(true);
      const changes = [{ path: 'heads/1', data: { items: [{ id: 13 }] }, version: released.locks.tree.versions[0] }];
      expect((await service.save(session.token, id, { changes })).entities[0].data.items).toMatchObject([{ id: 13 }]);
    }));
});
