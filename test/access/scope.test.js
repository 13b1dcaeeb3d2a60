import { createLockService } from '../../dist/index.js';
import { eventually, expectStatus } from '../support/api.js';
import { babelfish, types, useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const NORTH = '0b7e1f0a-3c55-4d0e-9a39-5d1f6c1f0001';
const schema = `
  CREATE TABLE boxes (id int NOT NULL PRIMARY KEY, tenant ${types.caseBlind(20)} NOT NULL, n int NULL);
  CREATE TABLE crates (
    code ${types.caseBlind(20)} NOT NULL PRIMARY KEY, tenant ${types.uuid} NOT NULL, site int NOT NULL, n int NULL
  );
  CREATE TABLE labels (
    id int NOT NULL PRIMARY KEY, tenant ${types.text(20)} NOT NULL, box_id int NOT NULL REFERENCES boxes (id) ON DELETE CASCADE
  );
  INSERT INTO boxes (id, tenant) VALUES (1, 'north'), (2, 'NORTH'), (3, 'south'), (4, 'north'), (5, 'north'), (6, 'north'), (7, 'north');
  INSERT INTO crates (code, tenant, site) VALUES ('Big', '${NORTH}', 1), ('Far', '${NORTH}', 2);
  INSERT INTO labels VALUES (1, 'south', 4), (2, 'north', 5);`;
const scope = { tenant: 'claims.tid' };
const model = {
  entities: {
    boxes: { table: 'boxes', scope },
    labels: { table: 'labels', scope },
    crates: {
      table: 'crates',
      hidden: ['tenant'],
      scope: { tenant: 'claims.org.id', site: 'claims.https://app.example/site' },
    },
  },
};
const north = {
  user: 'clerk',
  claims: { tid: 'north', org: { id: NORTH.toUpperCase() }, 'https://app.example/site': 1 },
};
const south = { user: 'clerk', claims: { tid: 'south' } };
const code = (promise) =>
  promise.then(
    () => 'passed',
    (error) => error.code,
  );

describe.each(strategies)('scope under %s', (strategy) => {
  const database = useDatabase(schema);
  let amend;
  const api = useService(database, { strategy, model, beforeSave: { boxes: (context) => amend?.(context) } });
  afterEach(() => (amend = undefined));
  const sessionToken = async () => (await api.service.openSession({ user: 'clerk' })).token;

  async function subscribe(service, caller) {
    const seen = [];
    const stop = await service.subscribe(({ type, paths }) => seen.push(`${type} ${paths}`), undefined, caller);
    return { seen, until: (event) => eventually(() => seen.includes(event)).finally(stop) };
  }

  test('the library trusts a call without a caller, and any other only if it says so', async () => {
    const callers = [
      undefined,
      { trusted: true },
      south,
      north,
      {},
      null,
      { user: 'job' },
      { claims: null },
      { trusted: 1 },
    ];
    expect(await Promise.all(callers.map((caller) => code(api.service.read('boxes/3', undefined, caller))))).toEqual([
      ...['passed', 'passed', 'passed', 'not-found'],
      ...Array(5).fill('forbidden'),
    ]);
  });

  test.each([[''], [' '], [null], [['north']], [{}], [2 ** 53], [1.5], ['n\0']])(
    'the claim %j opens nothing',
    async (tid) => {
      await expect(api.service.list('boxes', {}, { claims: { tid } })).rejects.toMatchObject({
        code: 'forbidden',
        message: expect.stringContaining('the claim "tid"'),
      });
    },
  );

  test('a create fills the columns in before the hook, hidden ones too', async () => {
    const seen = [];
    amend = ({ data }) => void seen.push(data.tenant);
    for (const data of [{ id: 10 }, { id: 11, tenant: null }, { id: 12, tenant: 'North' }])
      expect((await api.service.create('boxes', data, north)).data.tenant).toBe('north');
    expect(seen).toEqual(['north', 'north', 'north']);
    expect((await api.service.create('crates', { code: 'New' }, north)).data).toEqual({
      code: 'New',
      site: 1,
      n: null,
    });
    expect(await database.value(`SELECT code FROM crates WHERE code = 'New' AND tenant = '${NORTH}'`)).toBe('New');
    await database.query(`DELETE FROM boxes WHERE id >= 10; DELETE FROM crates WHERE code = 'New'`);
  });

  test('no write changes them, not even a back end or a hook', async () => {
    const { version } = await api.service.read('boxes/1');
    const refused = { code: 'invalid', details: { errors: [{ pointer: '/data/tenant' }] } };
    for (const caller of [north, undefined])
      await expect(api.service.update('boxes/1', { tenant: 'south' }, version, caller)).rejects.toMatchObject(refused);
    amend = ({ data }) => void (data.tenant = 'south');
    await expect(api.service.update('boxes/1', { n: 1 }, version, north)).rejects.toMatchObject(refused);
    await expect(api.service.create('boxes', { id: 10 }, north)).rejects.toMatchObject(refused);
    expect((await api.service.read('boxes/1')).version).toBe(version);
  });

  test('every column counts, and a refusal does not show how a key is stored', async () => {
    expect((await api.service.list('crates', {}, north)).items.map(({ path }) => path)).toEqual(['crates/Big']);
    expect((await api.service.read('crates/big', undefined, north)).path).toBe('crates/Big');
    const lock = api.service.lock(await sessionToken(), { paths: ['crates/far'] }, undefined, north);
    await expect(lock).rejects.toThrow('crates/far does not exist.');
  });

  test('equal means equal to the database, in events and locks too', async () => {
    const events = await subscribe(api.service, north);
    const token = await sessionToken();
    for (const path of ['boxes/3', 'boxes/2']) await api.service.lock(token, { paths: [path] });
    await events.until('locked boxes/2');
    expect(events.seen).toEqual(['locked boxes/2']);
    expect((await api.service.locks({}, north)).items.map(({ paths }) => paths)).toEqual([['boxes/2']]);
  });

  test("a cascade may reach the caller's own rows, and no others", async () => {
    const remove = async (path) => code(api.service.delete(path, (await api.service.read(path)).version, north));
    expect([await remove('boxes/4'), await remove('boxes/5')]).toEqual(['forbidden', 'passed']);
    expect(await database.query('SELECT id FROM labels')).toEqual([[1]]);
  });

  test('a waiter is not granted a key that has passed to another tenant meanwhile', async () => {
    const outsider = await database.outsider();
    await outsider.query(`BEGIN TRANSACTION; UPDATE boxes SET tenant = 'south' WHERE id = 6`);
    const waiting = code(
      api.service.lock(await sessionToken(), { paths: ['boxes/6'], waitMs: 60_000 }, undefined, north),
    );
    await eventually(async () => api.service.context.room.size + (await database.waiting()) > 0);
    await outsider.query('COMMIT');
    expect(await waiting).toBe('not-found');
  });

  // Babelfish fails in its own check of the foreign key, where it puts the database's name twice before the table's.
  (babelfish ? test.skip : test)('a tenant hears of the delete of its row, and no other does', async () => {
    const run = async (other) => {
      const [ours, theirs] = [await subscribe(other, north), await subscribe(other, south)];
      const token = await sessionToken();
      const { id } = await api.service.lock(token, { paths: ['boxes/7'] });
      await api.service.save(token, id, { changes: [{ path: 'boxes/7', delete: true }] });
      const { version } = await api.service.create('boxes', { id: 7 }, south);
      await api.service.delete('boxes/7', version);
      await api.service.lock(token, { paths: ['boxes/1', 'boxes/3'] });
      await Promise.all([ours.until('locked boxes/1'), theirs.until('locked boxes/3')]);
      expect(ours.seen).toEqual(['locked boxes/7', 'saved boxes/7', 'released boxes/7', 'locked boxes/1']);
      expect(theirs.seen).toEqual(['saved boxes/7', 'saved boxes/7', 'locked boxes/3']);
    };
    await (strategy === 'lease'
      ? withService(database, { strategy, model }, ({ service }) => run(service))
      : run(api.service));
  });

  test('an IEntity keeps its caller', async () => {
    const token = await sessionToken();
    expect(await code(api.service.entity('boxes/1', south).lock(token))).toBe('not-found');
    const box = api.service.entity('boxes/1', north);
    await box.lock(token);
    expect((await box.save(token, { n: 4 })).data.n).toBe(4);
    await box.unlock(token);
    expect(await api.locks()).toEqual([]);
  });

  test('the model shows what the caller may use, and who fills the columns', async () => {
    const tenantColumn = (caller) => api.service.describe(caller).entities.boxes.columns[1];
    expect(Object.keys(api.service.describe(south).entities)).toEqual(['boxes', 'labels']);
    expect(tenantColumn(south)).toMatchObject({ scope: true, readOnly: true, hasDefault: true });
    expect(tenantColumn()).toMatchObject({ scope: true, readOnly: false, hasDefault: false });
    await expectStatus(200, api.get('/v1/entities'));
  });
});

describe('a mistake in the model', () => {
  const database = useDatabase(schema);
  const boxes = { table: 'boxes' };

  test.each([
    [{ entities: { boxes: { ...boxes, scope: { tenant: 'tid' } } } }, 'scope.tenant: expected claims.NAME.'],
    [{ entities: { boxes: { ...boxes, scope: { tenat: 'claims.tid' } } } }, 'Did you mean "tenant"?'],
    [{ entities: { boxes: { ...boxes, scope, where: { tenant: 'north' } } } }, 'is already used by where'],
    [
      { entities: { boxes: { ...boxes, children: { labels: { table: 'labels', scope } } } } },
      '"scope" is not a setting here',
    ],
    [{ entities: { boxes }, context: { 'app.user': 'name' } }, 'expected user or claims.NAME.'],
    [{ entities: { boxes }, context: { 'entity_lock.writer': 'user' } }, "is the service's own"],
    [{ entities: { boxes }, context: { ['role'.repeat(40)]: 'user' } }, /needs words joined by a dot|128 characters/],
    [{ entities: { boxes }, resources: ['boxes'] }, '"boxes" is an entity type'],
    [{ entities: { boxes }, resources: ['month/end'] }, 'cannot be part of a path'],
  ])('%j', async (mistaken, message) => {
    await expect(createLockService({ databaseUrl: database.url, model: mistaken })).rejects.toThrow(message);
  });
});
