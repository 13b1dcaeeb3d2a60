import { eventually, expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useIssuer } from '../support/issuer.js';
import { operationIds } from '../support/openapi.js';
import { strategies, useService, withService } from '../support/service.js';

// Tenant 1 has the boxes 11 to 19, and tenant 2 those from 771. So "77" in a reply to tenant 1 is a leak.

const ids = (first) => Array.from({ length: 9 }, (_, index) => first + index);
const boxes = [...ids(11).map((id) => `(${id}, 1)`), ...ids(771).map((id) => `(${id}, 2)`)];
const schema = `
  CREATE TABLE boxes (id int NOT NULL PRIMARY KEY, tenant int NOT NULL, n int NULL);
  CREATE TABLE items (id int NOT NULL PRIMARY KEY, box_id int NOT NULL REFERENCES boxes (id));
  CREATE INDEX items_box ON items (box_id);
  CREATE TABLE units (id int NOT NULL PRIMARY KEY);
  INSERT INTO boxes (id, tenant) VALUES ${boxes.join()};
  INSERT INTO items SELECT id, id FROM boxes;
  INSERT INTO units VALUES (1);`;
const model = {
  entities: {
    boxes: {
      table: 'boxes',
      scope: { tenant: 'claims.tid' },
      children: { items: { table: 'items', references: { box_id: { label: 'id' } } } },
    },
    units: { table: 'units' },
  },
};

const { jwt, claims, sign } = useIssuer();
const identify = ({ headers }) => headers['x-account'] && JSON.parse(headers['x-account']);
const router = { apiKeys: ['plain-key'], adminKeys: ['admin-key'], jwt, identify };

const token = (more) => async () => ({ Authorization: `Bearer ${await sign(claims('me', ['admin'], more))}` });
const account = (given) => async () => ({ 'X-Account': JSON.stringify({ user: 'me', admin: true, claims: given }) });

const actingFor = (given) => async () => ({ Authorization: 'Bearer admin-key', 'Lock-Claims': JSON.stringify(given) });

const ifMatch = { 'If-Match': '"stale"' };
const head = ({ url, headers }, route) => fetch(url + route, { method: 'HEAD', headers });

/**
 * Every operation of openapi.yaml, as `[status for a member of tenant 1, status without the claim, send]`. `mine` and
 * `theirs` are other users' locks in each tenant, `both` is a back end's across the two, and `own` is the caller's
 * session's, taken with a back end's key.
 */
const OPERATIONS = {
  openSession: [[201, 201, (me) => me.post('/v1/sessions', { user: 'me' })]],
  getSession: [[200, 200, (me) => me.get('/v1/session')]],
  heartbeat: [[200, 200, (me) => me.post('/v1/session/heartbeat')]],
  getIdentity: [[200, 200, (me) => me.get('/v1/identity')]],
  describeModel: [[200, 200, (me) => me.get('/v1/entities')]],
  listEntities: [
    [200, 403, (me) => me.get('/v1/entities/boxes')],
    [200, 403, (me) => me.get('/v1/entities/boxes?limit=1&after=18')],
    [200, 403, (me) => me.get('/v1/entities/boxes?filter[tenant]=2&sort=-n')],
    [200, 200, (me) => me.get('/v1/entities/units')],
  ],
  lookUp: ['', '?q=7', '?value=771&value=11'].map((query) => [
    200,
    403,
    (me) => me.get(`/v1/references/boxes.items/box_id${query}`),
  ]),
  displayEntity: [
    [200, 403, (me) => me.get('/v1/entities/boxes/12')],
    [200, 403, (me) => me.get('/v1/entities/boxes/12/items/12')],
    [404, 403, (me) => me.get('/v1/entities/boxes/771'), 'boxes/771'],
    [404, 403, (me) => me.get('/v1/entities/boxes/771/items/771'), 'boxes/771/items/771'],
    [404, 403, (me) => me.get('/v1/entities/boxes/11/items/771'), 'boxes/11/items/771'],
  ],
  createEntity: [[422, 403, (me) => me.create('boxes', { id: 20, tenant: 2 })]],
  addEntity: [
    [423, 403, (me) => me.create('boxes/12/items', { id: 1 })],
    [409, 403, (me) => me.create('boxes/19/items', { id: 19 })],
    ...['boxes/771', 'boxes/779'].map((path) => [404, 403, (me) => me.create(`${path}/items`, { id: 1 }), path]),
  ],
  updateEntity: [
    [423, 403, (me) => me.put('boxes/12', {}, 'stale')],
    [412, 403, (me) => me.put('boxes/19', {}, 'stale')],
    ...['boxes/771', 'boxes/779', 'boxes/771/items/771'].map((path) => [
      404,
      403,
      (me) => me.put(path, {}, 'stale'),
      path,
    ]),
  ],
  deleteEntity: [
    [423, 403, (me) => me.delete('/v1/entities/boxes/12', ifMatch)],
    ...['boxes/771', 'boxes/779'].map((path) => [404, 403, (me) => me.delete(`/v1/entities/${path}`, ifMatch), path]),
  ],
  lock: [
    [423, 403, (me) => me.tryLock('boxes/12')],
    [409, 403, (me) => me.tryLock('boxes/13')],
    [201, 403, (me) => me.tryLock('boxes/15')],
    [201, 403, (me) => me.tryLock('boxes/17', { read: false })],
    [404, 403, (me) => me.tryLock('boxes/778', { read: false }), 'boxes/778'],
    [404, 403, (me) => me.tryLock('boxes/773', { takeOver: 'own' }), 'boxes/773'],
    [201, 403, (me) => me.post('/v1/locks', { next: { type: 'boxes', filter: { id: { ne: 19 } }, sort: ['-id'] } })],
    [204, 403, (me) => me.post('/v1/locks', { next: { type: 'boxes', filter: { tenant: 2 } } })],
    [404, 403, (me) => me.tryLock(['boxes/16', 'boxes/779']), 'boxes/779'],
    ...['boxes/771', 'boxes/773', 'boxes/771/items/771'].map((path) => [
      404,
      403,
      (me) => me.tryLock(path, { waitMs: 60_000 }),
      path,
    ]),
  ],
  listLocks: [
    [200, 200, (me) => me.get('/v1/locks')],
    [200, 200, (me) => me.get('/v1/locks?user=rival')],
    [200, 403, (me) => me.get('/v1/locks?path=boxes')],
    [200, 403, (me) => me.get('/v1/locks?path=boxes/772&path=boxes/771')],
  ],
  getLock: [
    [200, 404, (me, { both }) => me.get(`/v1/locks/${both.id}`)],
    [404, 404, (me, { theirs }) => me.get(`/v1/locks/${theirs.id}`)],
  ],
  save: [
    [200, 403, (me, { own }) => me.save(own, { path: 'boxes/13', data: { n: 1 } }, true)],
    [422, 403, (me, { own }) => me.save(own, { path: 'boxes/13', data: { tenant: 2 } }, true)],
    [404, 403, (me, { own }) => me.save(own, { path: 'boxes/773', data: { n: 1 } }, true), 'boxes/773'],
    [403, 403, (me, { mine }) => me.save(mine, { path: 'boxes/11', data: {} })],
    [404, 404, (me, { theirs }) => me.save(theirs, [])],
  ],
  requestRelease: [
    [202, 404, (me, { both }) => me.post(`/v1/locks/${both.id}/release-request`)],
    [404, 404, (me, { theirs }) => me.post(`/v1/locks/${theirs.id}/release-request`)],
  ],
  unlock: [
    [403, 404, (me, { mine }) => me.delete(`/v1/locks/${mine.id}`)],
    [404, 404, (me, { theirs }) => me.delete(`/v1/locks/${theirs.id}`)],
  ],
  breakLock: [
    [403, 404, (me, { both }) => me.break(both)],
    [404, 404, (me, { theirs }) => me.break(theirs)],
    [204, 404, (me, { mine }) => me.break(mine)],
  ],
  events: [
    [200, 200, (me) => head(me, '/v1/events')],
    [200, 403, (me) => head(me, '/v1/events?path=boxes/771')],
  ],
  metrics: [[200, 200, (me) => head(me, '/metrics')]],
  health: [[200, 200, (me) => me.get('/healthz')]],
  readiness: [[200, 200, (me) => me.get('/readyz')]],
  openApi: [[200, 200, (me) => head(me, '/openapi.yaml')]],
  lockElement: [[200, 200, (me) => head(me, '/lock.js')]],
  console: [[200, 200, (me) => me.get('/')]],
  closeSession: [[204, 204, (me) => me.delete('/v1/session')]],
};

/** Paths, ids and names of the other tenant. Versions, times and UUIDs may have any digits. */
const LEAK = /(\/|"id":|"value":|"next":")77\d\b|rival/;

test('the table has every operation of openapi.yaml', () => {
  expect(Object.keys(OPERATIONS).sort()).toEqual(operationIds());
});

async function setScene(backEnd) {
  const [mine, colleague, rival, job] = await Promise.all(
    ['me', 'colleague', 'rival', 'job'].map((user) => backEnd.session(user)),
  );
  const scene = {
    mine: await colleague.lock('boxes/11'),
    theirs: await rival.lock('boxes/771'),
    both: await job.lock(['boxes/772', 'boxes/12']),
    own: await mine.lock(['boxes/773', 'boxes/13']),
  };
  return { scene, mine, rival, job };
}

async function tryEveryRoute(me, scene, member) {
  for (const [operation, requests] of Object.entries(OPERATIONS)) {
    for (const [status, withoutClaim, send, asked] of requests) {
      const reply = await send(me, scene);
      const place = `${operation}: ${send} ${asked ?? ''}`;
      expect([place, reply.status]).toEqual([place, member ? status : withoutClaim]);
      // Word for word what a row that does not exist gets.
      if (asked && member) expect(reply.body.detail).toBe(`${asked} does not exist.`);
      else expect(`${operation}: ${JSON.stringify(reply.body)}`).not.toMatch(LEAK);
    }
  }
}

describe.each(strategies)('two tenants under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model, router });
  const backEnd = () => api.with({ Authorization: 'Bearer admin-key' });

  test.each([
    ['a JWT with a number', token({ tid: 1 }), true],
    ['a signed-in user with text', account({ tid: '1' }), true],
    ['a key with Lock-Claims', actingFor({ tid: 1 }), true],
    ['a key with Lock-Claims that lack the claim', actingFor({}), false],
    ['a JWT without the claim', token({ tenant: 1 }), false],
    ['a JWT with a list of tenants', token({ tid: [1, 2] }), false],
    ['a signed-in user without claims', account(null), false],
    ['a signed-in user whose claim misfits', account({ tid: '1 OR 1=1' }), false],
  ])('%s, on every route', async (_name, credentials, member) => {
    const as = async (session) => session.with({ Authorization: '', ...(await credentials()) });
    const events = await (await as(api)).events();
    const { scene, mine, rival, job } = await setScene(backEnd());
    await tryEveryRoute(await as(mine), scene, member);
    expect(await database.value('SELECT n FROM boxes WHERE id = 773')).toBe(null);

    await expectStatus(200, rival.save(scene.theirs, { path: 'boxes/771', data: { n: 1 } }));
    const { body: created } = await backEnd().create('boxes', { id: 770, tenant: 2 });
    await expectStatus(204, backEnd().remove(created.path, created.version));
    const last = await job.lock(['boxes/777', 'units/1']);
    await eventually(() => events.seen().some(({ lock }) => lock?.id === last.id));
    events.stop();
    expect(JSON.stringify(events.seen())).not.toMatch(LEAK);
    expect(events.seen().some(({ lock }) => lock?.id === scene.both.id)).toBe(member);
  });

  test.each([[''], ['null'], ['[]'], ['"1"'], ['{"tid":1}, {"tid":2}'], ['{"tid":"\xff"}'], ['['.repeat(5000)]])(
    'a malformed Lock-Claims is refused, and not passed over (%#)',
    async (header) => {
      const { detail } = await expectStatus(400, backEnd().get('/v1/entities/boxes', { 'Lock-Claims': header }));
      expect(detail).toContain('Lock-Claims must be');
    },
  );

  test('a member sees all its own locks, page by page, and a key sees every row', async () => {
    await setScene(backEnd());
    const me = api.with(await account({ tid: 1 })());
    const paths = [];
    for (let after = '0'; after !== null;) {
      const page = await expectStatus(200, me.get(`/v1/locks?limit=1&after=${after}`));
      paths.push(...page.items.map((lock) => lock.paths));
      after = page.next;
    }
    expect(paths).toEqual([['boxes/11'], ['boxes/12'], ['boxes/13']]);
    const listed = async (caller) => (await expectStatus(200, caller.get('/v1/entities/boxes'))).items.length;
    expect([await listed(me), await listed(api.with({ Authorization: 'Bearer plain-key' }))]).toEqual([9, 18]);
  });

  if (strategy === 'transaction') {
    test("a tenant's save leaves the other tenant's rows of the lock held", async () => {
      const { scene, mine } = await setScene(backEnd());
      const me = mine.with({ Authorization: '', ...(await account({ tid: 1 })()) });
      await expectStatus(200, me.save(scene.own, { path: 'boxes/13', data: { n: 5 } }, true));
      expect(await database.blocks('UPDATE boxes SET n = 9 WHERE id = 773')).toBe(true);
    });
  } else {
    test('an instance that started after the grants tells the tenants apart too', async () => {
      const { scene, mine, rival, job } = await setScene(backEnd());
      await withService(database, { strategy, model, router }, async (later) => {
        const credentials = { Authorization: '', ...(await account({ tid: 1 })()) };
        const events = await later.with(credentials).events();
        await tryEveryRoute(mine.with(credentials).via(later), scene, true);
        await rival.via(later).unlock(scene.theirs);
        await job.via(later).unlock(scene.both);
        await eventually(() => events.seen().some(({ type, user }) => type === 'released' && user === 'job'));
        events.stop();
        expect(JSON.stringify(events.seen())).not.toMatch(LEAK);
      });
    });
  }
});
