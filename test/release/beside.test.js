import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import * as today from 'entity-lock';
import { useCli } from '../support/cli.js';
import { connect, engine, useDatabase } from '../support/database.js';
import { enter, rollBack } from '../support/enter.js';
import { writeOutcome } from '../support/guard.js';
import { withLibrary } from './observe.js';
import { releases } from './releases.js';

/** The path of the releases' builds without the version at its end, as README.md describes. */
const builds = process.env.ENTITY_LOCK_TEST_RELEASES;
const cli = useCli();

(builds ? describe : describe.skip).each(releases)(
  'beside the running release $version',
  ({ version, schema, model, migrations }) => {
    const folder = builds + version;
    const database = useDatabase(schema);
    const locked = { code: 'locked' };
    const lock = (service, { token }, path, waitMs) => service.lock(token, { paths: [path], waitMs });
    let release;

    beforeAll(async () => {
      release = await import(pathToFileURL(resolve(folder, 'dist/index.js')));
      const flags = [
        '--strategy',
        'lease',
        '--database-url',
        database.url,
        '--config',
        cli.file(JSON.stringify(model)),
      ];
      await promisify(execFile)(process.execPath, [resolve(folder, 'dist/cli/main.js'), 'guard', 'install', ...flags]);
    });

    const withRelease = (use, options) => withLibrary(release, database, { model, ...options }, use);
    const withBoth = (options, use) =>
      withRelease((old) => withLibrary(today, database, { model }, (current) => use(old, current)), options);

    test('its lease outlasts the migration, under its guard, and it starts again afterwards', async () => {
      const { session, held } = await withRelease(async (old) => {
        const session = await old.openSession({ user: 'a', ttlSeconds: 600 });
        const held = await lock(old, session, 'heads/1');
        expect(await database.query('SELECT version FROM entity_lock.migrations')).toHaveLength(
          migrations(engine).length,
        );
        await withLibrary(today, database, { model }, async (current) => {
          await expect(lock(current, await current.openSession({ user: 'b' }), 'heads/1')).rejects.toMatchObject(
            locked,
          );
        });
        expect(await writeOutcome(database, 'UPDATE parts SET n = 1 WHERE id = 111')).toBe('refused');
        await old.save(session.token, held.id, {
          changes: [{ path: 'heads/1', data: { note: 'old' } }],
          keepLock: true,
        });
        return { session, held };
      });
      await withRelease((old) =>
        old.save(session.token, held.id, { changes: [{ path: 'heads/1', data: { code: 1 } }] }),
      );
      expect(await database.query('SELECT note, code FROM heads WHERE id = 1')).toEqual([['old', 1]]);
    });

    test('an entered transaction passes its guard, and holds it off after its own break', () =>
      withBoth({ lockTimeoutMs: 2000 }, async (old, current) => {
        const [a, b] = [await current.openSession({ user: 'a' }), await old.openSession({ user: 'b' })];
        const held = await lock(current, a, 'heads/2');
        const { version } = await old.read('heads/2');
        const app = await database.outsider();
        await enter(app, a, held);
        await old.breakLock(held.id, { reason: 'a test' });
        await expect(lock(old, b, 'heads/2')).rejects.toMatchObject(locked);
        await expect(old.update('heads/2', { note: 'optimistic' }, version)).rejects.toMatchObject(locked);
        await old.unlock(b.token, (await lock(old, b, 'heads/3')).id);
        await app.query(`UPDATE heads SET note = 'own' WHERE id = 2`);
        await app.query('COMMIT');

        const next = await lock(old, b, 'heads/2');
        expect(next.entities[0].data.note).toBe('own');
        await enter(app, b, next);
        await app.query('UPDATE parts SET n = 1 WHERE id = 211');
        await rollBack(app);
        expect(await writeOutcome(app, 'UPDATE parts SET n = 1 WHERE id = 211')).toBe('refused');
        await old.unlock(b.token, next.id);
      }));

    test('of increments through both, by saves and by SQL, none is lost', () =>
      withBoth({}, async (old, current) => {
        const ROUNDS = 8;
        await database.query('UPDATE heads SET code = 100 WHERE id = 4');
        let holders = 0;
        async function increment(service, app) {
          const session = await service.openSession({ user: 'a' });
          for (let round = 0; round < ROUNDS; round++) {
            const held = await lock(service, session, 'heads/4', 60_000);
            const code = held.entities[0].data.code + 1;
            expect(++holders).toBe(1);
            if (app) {
              await enter(app, session, held);
              await app.query(`UPDATE heads SET code = ${code} WHERE id = 4`);
              await app.query('COMMIT');
            } else {
              await service.save(session.token, held.id, {
                changes: [{ path: 'heads/4', data: { code } }],
                keepLock: true,
              });
            }
            holders--;
            await service.unlock(session.token, held.id);
          }
        }
        const apps = [await connect(database.url), await connect(database.url)];
        try {
          await Promise.all([increment(old), increment(current), increment(old, apps[0]), increment(current, apps[1])]);
        } finally {
          await Promise.all(apps.map((app) => app.close()));
        }
        expect(await database.value('SELECT code FROM heads WHERE id = 4')).toBe(100 + 4 * ROUNDS);
      }));
  },
);
