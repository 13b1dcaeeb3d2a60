import { eventually, expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useIssuer } from '../support/issuer.js';
import { operationIds } from '../support/openapi.js';
import { strategies, useService } from '../support/service.js';

const rows = Array.from({ length: 11 }, (_, index) => `(${index + 1})`).join();
const tables = ['notes', 'payslips']
  .map(
    (table) =>
      `CREATE TABLE ${table} (id int NOT NULL PRIMARY KEY, n int NULL, unit int NULL REFERENCES units (id)); INSERT INTO ${table} (id) VALUES ${rows};`,
  )
  .join('\n');
const schema = `CREATE TABLE units (id int NOT NULL PRIMARY KEY); ${tables}`;
const references = { unit: { label: 'id' } };
const model = { entities: { notes: { table: 'notes', references }, payslips: { table: 'payslips', references } } };

const { jwt, claims, sign } = useIssuer();
const identify = ({ headers }) => headers['x-account'] && JSON.parse(headers['x-account']);
const router = { apiKeys: ['plain-key'], adminKeys: ['admin-key'], jwt, identify };

const key = (text) => async () => ({ Authorization: `Bearer ${text}` });
const token = (roles) => async () => ({ Authorization: `Bearer ${await sign(claims('me', roles))}` });
const account = (more) => async () => ({ 'X-Account': JSON.stringify({ user: 'me', ...more }) });

/** Each kind of caller with what it may do. All are the user "me", except that a key names no user. */
const CALLERS = [
  ['no credentials', async () => ({}), { stranger: true }],
  ["a page's token alone", async () => ({}), { stranger: true, page: true }],
  ["a page's token with an unknown key", key('other-key'), { stranger: true, page: true, wrongKey: true }],
  ["a page's token with an API key", key('plain-key'), { anyUser: true, page: true }],
  ['an unknown key', key('other-key'), { stranger: true }],
  ['an API key', key('plain-key'), { anyUser: true }],
  ['an admin key', key('admin-key'), { anyUser: true, admin: true }],
  ['a JWT', token([]), {}],
  ["an admin's JWT", token(['admin']), { admin: true }],
  ['a JWT with the role "Office admin"', token(['Office admin']), {}],
  ['a read-only JWT', token(['read-only']), { readOnly: true }],
  ["a read-only admin's JWT", token('admin read-only'), { admin: true, readOnly: true }],
  ['a lock-only JWT', token(['lock-only']), { lockOnly: true }],
  ["a lock-only admin's JWT", token('admin lock-only'), { admin: true, lockOnly: true }],
  ['a JWT for one type', token(['type:notes']), { types: ['notes'] }],
  ["an admin's JWT for one type", token(['admin', 'type:notes']), { admin: true, types: ['notes'] }],
  ['a signed-in user', account(), {}],
  ['a signed-in admin', account({ admin: true }), { admin: true }],
  ['a user with readOnly: 1', account({ readOnly: 1 }), { readOnly: true }],
  ['a user with lockOnly', account({ lockOnly: true }), { lockOnly: true }],
  ['a user with one type', account({ types: ['notes'] }), { types: ['notes'] }],
  ['a user with no type', account({ types: [] }), { types: [] }],
];

const [NOTES, PAYSLIPS, BOTH] = [['notes'], ['payslips'], ['notes', 'payslips']];
const ifMatch = { 'If-Match': '"stale"' };

/**
 * Every operation of openapi.yaml, as `[status, needs, send]`: the status for a caller who has what it needs. A request
 * gets the caller's API and the scene. The caller's session holds `own`, taken with wider credentials.
 */
const OPERATIONS = {
  openSession: [[201, {}, (me) => me.post('/v1/sessions', { user: 'me' })]],
  getSession: [[200, { own: true }, (me) => me.get('/v1/session')]],
  heartbeat: [
    [200, { own: true }, (me) => me.post('/v1/session/heartbeat')],
    [200, { own: true }, (me) => me.post('/v1/session/heartbeat', { leaving: false })],
  ],
  getIdentity: [[200, {}, (me) => me.get('/v1/identity')]],
  describeModel: [[200, {}, (me) => me.get('/v1/entities')]],
  listEntities: BOTH.map((type) => [200, { see: [type] }, (me) => me.get(`/v1/entities/${type}`)]),
  lookUp: BOTH.map((type) => [200, { see: [type] }, (me) => me.get(`/v1/references/${type}/unit`)]),
  displayEntity: [
    ...BOTH.map((type) => [200, { see: [type] }, (me) => me.get(`/v1/entities/${type}/1`)]),
    [200, { see: PAYSLIPS }, (me) => me.get('/v1/entities/%70ayslips/1')],
  ],
  createEntity: BOTH.map((type) => [409, { write: [type] }, (me) => me.create(type, { id: 1 })]),
  addEntity: BOTH.map((type) => [404, { write: [type] }, (me) => me.create(`${type}/9/parts`, {})]),
  updateEntity: BOTH.flatMap((type) => [
    [423, { write: [type] }, (me) => me.put(`${type}/1`, {}, 'stale')],
    [412, { write: [type] }, (me) => me.put(`${type}/9`, {}, 'stale')],
  ]),
  deleteEntity: BOTH.flatMap((type) => [
    [423, { write: [type] }, (me) => me.delete(`/v1/entities/${type}/1`, ifMatch)],
    [412, { write: [type] }, (me) => me.delete(`/v1/entities/${type}/9`, ifMatch)],
  ]),
  lock: [
    [423, { lock: NOTES }, (me) => me.tryLock('notes/1')],
    [409, { lock: NOTES }, (me) => me.tryLock('notes/2')],
    [200, { lock: BOTH }, (me) => me.tryLock(['notes/2', 'payslips/2'])],
    [201, { lock: NOTES }, (me) => me.tryLock('notes/5', { mode: 'shared' })],
    [201, { lock: PAYSLIPS }, (me) => me.tryLock('payslips/5')],
    ...BOTH.flatMap((type) => [
      [201, { lock: [type] }, (me) => me.tryLock(`${type}/6`, { read: false })],
      [423, { lock: [type] }, (me) => me.tryLock(`${type}/3`, { takeOver: 'own' })],
      [204, { lock: [type] }, (me) => me.post('/v1/locks', { next: { type, filter: { id: 3 } } })],
      [201, { lock: [type] }, (me) => me.post('/v1/locks', { next: { type, filter: { id: 10 } } })],
    ]),
    // Taking over a lock ends all of it, so the caller must be able to see all of it.
    [201, { lock: NOTES, whole: BOTH }, (me) => me.tryLock('notes/11', { takeOver: 'own' })],
  ],
  listLocks: [
    [200, {}, (me) => me.get('/v1/locks')],
    [200, {}, (me) => me.get('/v1/locks?user=other')],
    [200, { see: BOTH }, (me) => me.get('/v1/locks?path=notes/1&path=payslips/1')],
    ...BOTH.map((type) => [200, { see: [type] }, (me) => me.get(`/v1/locks?path=${type}/1`)]),
  ],
  getLock: [
    [200, { see: NOTES }, (me, { mixed }) => me.get(`/v1/locks/${mixed.id}`)],
    [200, { see: PAYSLIPS }, (me, { foreign }) => me.get(`/v1/locks/${foreign.id}`)],
  ],
  save: [
    [403, { write: NOTES }, (me, { own }) => me.save(own, { path: 'notes/9', data: {} }, true)],
    [403, { write: NOTES }, (me, { mixed }) => me.save(mixed, { path: 'notes/1', data: {} }, true)],
    [409, { write: NOTES }, (me, { own }) => me.save(own, { path: 'notes/2', data: {}, version: 'stale' }, true)],
    ...BOTH.map((type) => [
      200,
      { write: [type] },
      (me, { own }) => me.save(own, { path: `${type}/2`, data: { n: 1 } }, true),
    ]),
  ],
  requestRelease: [
    [202, { lock: NOTES }, (me, { mixed }) => me.post(`/v1/locks/${mixed.id}/release-request`)],
    [202, { lock: PAYSLIPS }, (me, { foreign }) => me.post(`/v1/locks/${foreign.id}/release-request`)],
  ],
  unlock: [
    [403, {}, (me, { mixed }) => me.delete(`/v1/locks/${mixed.id}`)],
    [204, { own: true }, (me, { own }) => me.delete(`/v1/locks/${own.id}`)],
  ],
  breakLock: [
    [204, { lock: BOTH, admin: true }, (me, { mixed }) => me.break(mixed)],
    [204, { lock: PAYSLIPS, admin: true }, (me, { foreign }) => me.break(foreign)],
    [204, { lock: NOTES, admin: true }, (me, { plain }) => me.break(plain)],
    [204, { lock: BOTH }, (me, { otherTab }) => me.break(otherTab)],
  ],
  events: [
    [200, {}, (me) => head(me, '/v1/events')],
    ...BOTH.map((type) => [200, { see: [type] }, (me) => head(me, `/v1/events?path=${type}`)]),
  ],
  metrics: [[200, {}, (me) => me.get('/metrics')]],
  health: [[200, { open: true }, (me) => me.get('/healthz')]],
  readiness: [[200, { open: true }, (me) => me.get('/readyz')]],
  openApi: [[200, { open: true }, (me) => head(me, '/openapi.yaml')]],
  lockElement: [[200, { open: true }, (me) => head(me, '/lock.js')]],
  console: [[200, { open: true }, (me) => me.get('/')]],
  closeSession: [[204, { own: true }, (me) => me.delete('/v1/session')]],
};

const head = ({ url, headers }, route) => fetch(url + route, { method: 'HEAD', headers });

function statusFor({ stranger, page, wrongKey, admin, readOnly, lockOnly, types = BOTH }, needs, status) {
  if (needs.open) return status;
  if (stranger) return page && !wrongKey && needs.own ? status : 401;
  const seesAll = (needs.write ?? needs.lock ?? needs.see ?? []).every((type) => types.includes(type));
  const restricted = needs.write ? readOnly || lockOnly : needs.lock && readOnly;
  if (!seesAll || restricted || (needs.admin && !admin)) return 403;
  return (needs.whole ?? []).every((type) => types.includes(type)) ? status : 423;
}

test('the table has every operation of openapi.yaml', () => {
  expect(Object.keys(OPERATIONS).sort()).toEqual(operationIds());
});

describe.each(strategies)('rights under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model, router });
  const backEnd = () => api.with({ Authorization: 'Bearer admin-key' });

  test.each(CALLERS)('%s, on every route', async (_name, credentials, rights) => {
    const [other, myOther] = await Promise.all(['other', 'me'].map((user) => backEnd().session(user)));
    const opened = await expectStatus(201, backEnd().post('/v1/sessions', { user: 'me', page: rights.page }));
    const mine = backEnd().with({ 'Lock-Session': opened.token });
    const me = mine.with({ Authorization: '', ...(await credentials()) });
    const events = rights.stranger ? undefined : await me.events();
    const scene = {
      mixed: await other.lock(['payslips/1', 'notes/1']),
      own: await mine.lock(['payslips/2', 'notes/2']),
      foreign: await other.lock('payslips/3'),
      plain: await other.lock('notes/3'),
      otherTab: await myOther.lock(['payslips/4', 'notes/4']),
    };
    await myOther.lock(['payslips/11', 'notes/11']);
    const hidden = BOTH.filter((type) => !(rights.types ?? BOTH).includes(type) || rights.stranger);

    for (const [operation, requests] of Object.entries(OPERATIONS)) {
      for (const [status, needs, send] of requests) {
        const reply = await send(me, scene);
        const place = `${operation}: ${send}`;
        expect([place, reply.status]).toEqual([place, statusFor(rights, needs, status)]);
        // A refusal may repeat the type that the caller asked for.
        const text = JSON.stringify([reply.body, reply.headers]).replace(/do not cover [%\w]+\./, '');
        // A page is shown its own session's locks.
        if (rights.page && needs.own && reply.status < 300) continue;
        for (const type of hidden) expect(`${operation}: ${text}`).not.toMatch(type);
      }
    }

    if (!events) return;
    await expectStatus(204, other.delete('/v1/session'));
    await backEnd().change('payslips/8', { n: Math.floor(performance.now()) });
    const last = await myOther.lock(['payslips/7', 'notes/7']);
    if (rights.types?.length === 0) expect(events.seen()).toEqual([]);
    else await eventually(() => events.seen().some(({ lock }) => lock?.id === last.id));
    for (const type of BOTH) expect(JSON.stringify(events.seen()).includes(type)).toBe(!hidden.includes(type));
    events.stop();
  });

  test("a signed-in user cannot use another user's session, and a key can", async () => {
    const session = await backEnd().session('other');
    for (const [, credentials, { stranger, anyUser }] of CALLERS) {
      const caller = session.with({ Authorization: '', ...(await credentials()) });
      await expectStatus(stranger ? 401 : anyUser ? 200 : 403, caller.get('/v1/session'));
    }
  });

  test("a page's token keeps its lock alive and frees it, and an ordinary token cannot be made into one", async () => {
    const { token } = await expectStatus(201, backEnd().post('/v1/sessions', { user: 'me', page: true }));
    const page = api.with({ 'Lock-Session': token });
    const lock = await backEnd().with(page.headers).lock('notes/6');
    expect((await expectStatus(200, page.post('/v1/session/heartbeat'))).locks).toMatchObject([{ id: lock.id }]);
    await page.unlock(lock);
    expect(await backEnd().locks()).toEqual([]);
    await expectStatus(204, page.delete('/v1/session'));
    expect((await expectStatus(401, page.get('/v1/session'))).code).toBe('session-expired');
    await expectStatus(401, page.delete(`/v1/locks/${lock.id}`));

    const ordinary = await backEnd().session('me');
    await expectStatus(401, api.get('/v1/session', { 'Lock-Session': `page-${ordinary.token}` }));
  });

  test('only a key may send Lock-Claims', async () => {
    const { token } = await expectStatus(201, backEnd().post('/v1/sessions', { user: 'me', page: true }));
    for (const [name, credentials, { anyUser }] of CALLERS) {
      const headers = { ...(await credentials()), 'Lock-Session': token, 'Lock-Claims': '{"tid":"north"}' };
      const expected = anyUser ? 200 : headers.Authorization === 'Bearer other-key' ? 401 : 400;
      expect([name, (await api.get('/v1/session', headers)).status]).toEqual([name, expected]);
    }
  });
});

describe('odd shapes of rights', () => {
  const database = useDatabase(schema);
  let known;
  const api = useService(database, { model, router: { jwt, identify: () => known } });
  afterEach(() => (known = undefined));
  const ordinary = { user: 'me', admin: false, readOnly: false, types: null };
  const withToken = async (payload) => api.get('/v1/identity', { Authorization: `Bearer ${await sign(payload)}` });

  test.each([
    [['Office admin'], {}],
    [['admin,other', ' admin', 'Admin', ['admin'], { admin: true }], {}],
    [{ admin: true }, {}],
    ['["admin"]', {}],
    [[7, null, true, 'hr-read-only', 'hr:read-only', 'prototype:x'], {}],
    ['other admin', { admin: true }],
    ['type:notes,\tread-only', { readOnly: true, types: ['notes'] }],
    [['Office read-only'], { readOnly: true }],
    [['Office Lock-Only'], { lockOnly: true }],
    [['Read-Only'], { readOnly: true }],
    [[['read-only']], { readOnly: true }],
    [[{ name: 'read-only' }], { readOnly: true }],
    [{ 'read-only': { org: 'x' } }, { readOnly: true }],
    ['["read-only","type:notes"]', { readOnly: true, types: [] }],
    [['clerk type:notes'], { types: [] }],
    [['TYPE:notes'], { types: [] }],
    [['type:'], { types: [''] }],
    [['type:notes type:payslips'], { types: ['notes type:payslips'] }],
  ])('the roles %j', async (roles, rights) => {
    expect(await expectStatus(200, withToken(claims('me', roles)))).toEqual({ ...ordinary, ...rights });
  });

  test.each([['admin read-only'], ['{"roles":["admin","read-only"]}'], [[{ roles: ['admin', 'read-only'] }]]])(
    '%j in place of the object with the roles restricts, and grants nothing',
    async (access) => {
      expect(await expectStatus(200, withToken(claims('me', [], { access })))).toEqual({ ...ordinary, readOnly: true });
    },
  );

  test.each([[7], [['me']], [''], ['m\0e'], ['\ud800']])('the user %j is refused', async (user) => {
    await expectStatus(401, withToken(claims(user, [])));
  });

  test.each([
    ...[1, 'true', 'false', {}].map((admin) => [{ admin }, {}]),
    ...[1, 'true', 'no', Buffer.from([1]), Promise.resolve(false)].map((readOnly) => [
      { readOnly },
      { readOnly: true },
    ]),
    ...[0, null, false].map((readOnly) => [{ readOnly }, {}]),
    [{ readonly: true }, { readOnly: true }],
    [{ lockOnly: 1 }, { lockOnly: true }],
    [{ lock_only: 'yes' }, { lockOnly: true }],
    [{ read_only: 1 }, { readOnly: true }],
    [{ types: 'old-payslips, notes' }, { types: ['old-payslips', 'notes'] }],
    [{ types: '' }, { types: [] }],
    [{ types: new Set(['notes']) }, { types: ['notes'] }],
    [{ types: [null, ['payslips'], 'notes'] }, { types: ['notes'] }],
  ])('identify returns %p', async (more, rights) => {
    known = { user: 'me', ...more };
    expect(await expectStatus(200, api.get('/v1/identity'))).toEqual({ ...ordinary, ...rights });
  });

  test.each([
    [true],
    ['me'],
    [{}],
    [{ user: 7 }],
    [{ user: 'm\0e' }],
    ...[false, 0, true, { notes: true }, Promise.resolve([])].map((types) => [{ user: 'me', types }]),
  ])('identify returns %p: nothing is served, and the log says why', async (result) => {
    known = result;
    await expectStatus(500, api.get('/v1/entities/notes/1'));
    expect(JSON.stringify(api.log.splice(0))).toContain('identify() must return');
  });

  test('a type that does not exist brings no suggestion of one that the caller may not use', async () => {
    known = { user: 'me', types: ['payslip'] };
    expect((await expectStatus(404, api.get('/v1/entities/payslip'))).detail).not.toContain('payslips');
  });
});

describe.each(strategies)('a cascade into another type under %s', (strategy) => {
  const database = useDatabase(`${schema}
    ALTER TABLE payslips ADD FOREIGN KEY (n) REFERENCES notes (id) ON DELETE CASCADE;
    UPDATE payslips SET n = id;`);
  const api = useService(database, { strategy, model, router });

  test('is refused on both routes that delete, and the refusal names none of its paths', async () => {
    const [narrow, wide] = await Promise.all(
      [NOTES, BOTH].map(async (types) => api.with(await account({ types })()).session()),
    );
    await wide.lock('payslips/2');
    for (const path of ['notes/1', 'notes/2']) {
      const removal = await expectStatus(403, narrow.remove(path, (await narrow.read(path)).version));
      const save = await expectStatus(403, narrow.save(await narrow.lock(path), { path, delete: true }));
      expect(JSON.stringify([removal, save])).not.toContain('payslips/');
    }
    await expectStatus(204, wide.remove('notes/3', (await wide.read('notes/3')).version));
    expect(Number(await database.value('SELECT COUNT(*) FROM payslips'))).toBe(10);
  });
});

describe.each(strategies)('beforeLock under %s', (strategy) => {
  const asked = [];
  const refuseAll = ({ user, refuse }) => (asked.push(user), refuse('It is posted.'));
  const api = useService(useDatabase(schema), { strategy, model, router, beforeLock: { payslips: refuseAll } });

  test.each([
    ['an admin', token(['admin']), true],
    ['a lock-only user', token(['lock-only']), true],
    ['a read-only user', token(['read-only']), false],
    ['a user of another type', token(['type:notes']), false],
  ])('%s is refused, and reaches the hook only with the right to lock', async (_name, credentials, mayLock) => {
    const { token } = await api.service.openSession({ user: 'me' });
    const me = api.with({ ...(await credentials()), 'Lock-Session': token });
    const { detail } = await expectStatus(403, me.post('/v1/locks', { paths: ['payslips/1'] }));
    expect([detail === 'It is posted.', asked.splice(0)]).toEqual([mayLock, mayLock ? ['me'] : []]);
  });
});
