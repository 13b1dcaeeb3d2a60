import { eventually, expectStatus } from '../support/api.js';
import { either, engine, useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

// Tenant 2 has a live box and one that gets softly deleted. On PostgreSQL, a policy hides its rows as well.
const schema = `
  CREATE TABLE boxes (id int NOT NULL PRIMARY KEY, tenant int NOT NULL, gone date NULL);
  CREATE TABLE items (id int NOT NULL PRIMARY KEY, box_id int NOT NULL REFERENCES boxes (id));
  CREATE INDEX items_box ON items (box_id);
  INSERT INTO boxes (id, tenant) VALUES (1, 1), (2, 1), (771, 2), (772, 2), (773, 2);
  INSERT INTO items SELECT id, id FROM boxes;
  ${either(
    `ALTER TABLE boxes ENABLE ROW LEVEL SECURITY;
     CREATE POLICY own ON boxes USING (current_setting('app.tenant', true) IN ('', tenant::text));`,
    '',
  )}`;
const items = { table: 'items', references: { box_id: { label: 'id' } } };
const boxes = { table: 'boxes', scope: { tenant: 'claims.tid' }, softDelete: 'gone', children: { items } };
const model = { context: { 'app.tenant': 'claims.tid' }, entities: { boxes } };
const tenant = (api, tid) => api.with({ 'Lock-Claims': JSON.stringify({ tid }) });
const LEAK = /(\/|"id":|"value":)77\d\b|rival/;

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase(schema);
  const options = { strategy, model };
  // A policy does not apply to the table's owner.
  beforeAll(async () => {
    if (engine !== 'postgres') return;
    options.databaseUrl = await database.account({ ALL: ['boxes', 'items', `DATABASE ${database.name}`] });
  });
  const api = useService(database, options);

  test("a tenant sees nothing of another's rows, whether live, softly deleted or hidden by a policy", async () => {
    const events = await tenant(api, 1).events();
    const rival = await tenant(api, 2).session('rival');
    const locks = [await rival.lock('boxes/771'), await rival.lock('boxes/772')];
    await database.query("UPDATE boxes SET gone = '2020-01-01' WHERE id = 773");
    if (strategy === 'lease') await database.query("UPDATE boxes SET gone = '2020-01-01' WHERE id = 772");

    async function lookAround(instance) {
      const me = await tenant(instance, 1).session('me');
      for (const path of [771, 772, 773, 779].flatMap((id) => [`boxes/${id}`, `boxes/${id}/items/${id}`])) {
        for (const reply of [me.get(`/v1/entities/${path}`), me.tryLock(path), me.put(path, {}, 'stale')])
          expect((await expectStatus(404, reply)).detail).toBe(`${path} does not exist.`);
      }
      for (const { id } of locks) await expectStatus(404, me.get(`/v1/locks/${id}`));
      for (const route of ['entities/boxes', 'locks', 'locks?path=boxes/772', 'references/boxes.items/box_id?q=7'])
        expect(JSON.stringify(await expectStatus(200, me.get(`/v1/${route}`)))).not.toMatch(LEAK);
    }
    await lookAround(api);
    // This instance has not heard of the grants, and has to ask the database whose they are.
    if (strategy === 'lease') await withService(database, options, lookAround);

    await rival.delete('/v1/session');
    await expectStatus(204, tenant(api, 2).remove('boxes/771', (await api.read('boxes/771')).version));
    await (await tenant(api, 1).session('me')).lock('boxes/1');
    await events.next('locked');
    events.stop();
    expect(events.seen().map(({ type, paths }) => `${type} ${paths}`)).toEqual(['locked boxes/1']);
  });

  test('a request for the release of a lock across tenants reaches its holder, and not the other tenant', async () => {
    await database.query('INSERT INTO boxes (id, tenant) VALUES (774, 2), (775, 2)');
    const job = await api.session('job');
    const lock = await job.lock(['boxes/2', 'boxes/774']);
    const events = await tenant(api, 2).events();
    const me = await tenant(api, 1).session('asker');
    await expectStatus(202, me.post(`/v1/locks/${lock.id}/release-request`, { message: 'a secret' }));
    const requestsFor = async (session) => (await expectStatus(200, session.get('/v1/session'))).requests;
    await eventually(async () => (await requestsFor(job)).length > 0);
    expect(await requestsFor(tenant(job, 1))).toMatchObject([{ by: 'asker', message: 'a secret' }]);
    expect(await requestsFor(tenant(job, 2))).toEqual([]);

    await job.lock('boxes/775');
    await eventually(() => events.seen().some(({ paths }) => paths.includes('boxes/775')));
    events.stop();
    expect(JSON.stringify(events.seen())).not.toMatch(/asker|secret/);
  });
});
