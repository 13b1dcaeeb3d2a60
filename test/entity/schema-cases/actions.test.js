import { expectStatus } from '../../support/api.js';
import { either, types, useDatabase } from '../../support/database.js';
import { useIssuer } from '../../support/issuer.js';
import { strategies, useService } from '../../support/service.js';
import { change, create, key, lockAndSave, refusal, remove, testOnPostgres } from './schema-cases.js';

const { text } = types;

describe.each(strategies)("referential actions on an entity's own rows under %s", (strategy) => {
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key});
    CREATE TABLE workers (id ${key}, box_id int NOT NULL REFERENCES boxes (id), badge int NOT NULL UNIQUE);
    CREATE TABLE jobs (id ${key}, box_id int NOT NULL REFERENCES boxes (id), worker_id int NOT NULL REFERENCES workers (id) ON DELETE CASCADE);
    CREATE TABLE tools (id ${key}, box_id int NOT NULL REFERENCES boxes (id), worker_id int NULL REFERENCES workers (id) ON DELETE SET NULL);
    CREATE TABLE doors (id ${key}, box_id int NOT NULL REFERENCES boxes (id), badge int NOT NULL REFERENCES workers (badge) ON UPDATE CASCADE);
    CREATE TABLE shifts (id ${key}, worker_id int NOT NULL REFERENCES workers (id) ON DELETE CASCADE);
    CREATE TABLE breaks (id ${key}, box_id int NOT NULL REFERENCES boxes (id), shift_id int NOT NULL REFERENCES shifts (id) ON DELETE CASCADE);
    CREATE TABLE passes (id ${key}, badge int NOT NULL REFERENCES workers (badge) ON UPDATE CASCADE);
    CREATE TABLE albums (id ${key}, cover_id int NULL);
    CREATE TABLE photos (id ${key}, album_id int NOT NULL REFERENCES albums (id));
    ALTER TABLE albums ADD FOREIGN KEY (cover_id) REFERENCES photos (id) ON DELETE CASCADE;
    ${either(
      `CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
       CREATE TRIGGER skip BEFORE DELETE ON tools FOR EACH ROW WHEN (OLD.id = 13) EXECUTE FUNCTION skip();
       CREATE TRIGGER skip_new BEFORE INSERT ON tools FOR EACH ROW WHEN (NEW.id = 14) EXECUTE FUNCTION skip();`,
      '',
    )}`);
  const children = ['workers', 'jobs', 'tools', 'doors', 'breaks'];
  const tables = ['boxes', ...children, 'shifts', 'passes', 'albums', 'photos'];
  const api = useService(database, {
    strategy,
    model: {
      entities: {
        boxes: { table: 'boxes', children: Object.fromEntries(children.map((table) => [table, { table }])) },
        albums: { table: 'albums', children: { photos: { table: 'photos' } } },
      },
    },
  });
  let a;
  let n = 100;
  beforeEach(async () => {
    a = await api.session('a');
    n += 10;
  });

  const box = (data) => create(api, 'boxes', { id: n, workers: [{ id: n, badge: n }], ...data });
  const refused = (status, request) => refusal(database, tables, status, request);

  test('a cascade may not remove a row that the request keeps, or leaves out', async () => {
    const { path, data } = await box({ jobs: [{ id: n, worker_id: n }] });
    await refused(422, () => api.change(path, { workers: [], jobs: data.jobs }));
    await refused(422, () => lockAndSave(a, { path, data: { workers: [], jobs: [{ id: n }] } }));
    await refused(422, () => api.change(path, { workers: [] }));
    await refused(422, () => lockAndSave(a, { path, data: { workers: [], jobs: [{ id: n + 1, worker_id: n }] } }));
  });

  test('a row is moved away before the cascade can reach it, and a row that goes anyway is not missed', async () => {
    const { path } = await box({ jobs: [n, n + 1].map((id) => ({ id, worker_id: n })) });
    const next = { workers: [{ id: n + 1, badge: n + 1 }], jobs: [{ id: n, worker_id: n + 1 }] };
    expect(await change(api, path, next)).toMatchObject(next);
    await expectStatus(204, remove(api, path));
  });

  test("a row is moved to a new one that takes over the old target's unique value", async () => {
    const { path } = await box({ jobs: [{ id: n, worker_id: n }] });
    const next = { workers: [{ id: n + 1, badge: n }], jobs: [{ id: n, worker_id: n + 1 }] };
    expect(await change(api, path, next)).toMatchObject(next);
  });

  test('a cascade may not come back through a table outside the model', async () => {
    const { path } = await box();
    await database.query(`INSERT INTO shifts VALUES (${n}, ${n}); INSERT INTO breaks VALUES (${n}, ${n}, ${n})`);
    await refused(422, () => api.change(path, { workers: [] }));
    expect(await change(api, path, { workers: [], breaks: [] })).toMatchObject({ workers: [], breaks: [] });
    expect(await database.query(`SELECT id FROM shifts WHERE id = ${n}`)).toEqual([]);
  });

  test('a cascade may not remove the root', async () => {
    const { path } = await create(api, 'albums', { id: n, cover_id: n, photos: [{ id: n }] });
    await refused(422, () => api.change(path, { photos: [] }));
    await refused(422, () => remove(api, `${path}/photos/${n}`));
    const next = { cover_id: n + 1, photos: [{ id: n + 1 }] };
    expect(await change(api, path, next)).toMatchObject(next);
    await expectStatus(204, remove(api, path));
  });

  test('SET NULL may not overwrite a value that the request gives', async () => {
    const { path, data } = await box({ tools: [{ id: n, worker_id: n }] });
    await refused(422, () => api.change(path, { workers: [], tools: data.tools }));
    const next = { workers: [], tools: [{ id: n, worker_id: null }] };
    expect(await change(api, path, next)).toMatchObject(next);
  });

  test('rows inside and outside follow a unique value through a swap', async () => {
    const pair = (first, second) => [first, second].map((badge, at) => ({ id: n + at, badge }));
    const { path } = await box({ workers: pair(n, n + 1), doors: pair(n, n + 1) });
    await database.query(`INSERT INTO passes VALUES (${n}, ${n})`);
    const next = { workers: pair(n + 1, n), doors: pair(n + 1, n) };
    expect(await change(api, path, next)).toMatchObject(next);
    expect(await database.value(`SELECT badge FROM passes WHERE id = ${n}`)).toBe(n + 1);
  });

  test('a cascade may not reach a sibling that another session holds', async () => {
    const { path } = await box({ jobs: [{ id: n, worker_id: n }] });
    await (await api.session('b')).lock(`${path}/jobs/${n}`);
    const problem = await refused(423, () => lockAndSave(a, { path: `${path}/workers/${n}`, delete: true }));
    expect(problem.holders).toMatchObject([{ user: 'b' }]);
  });

  testOnPostgres('fewer rows deleted or inserted than planned is a refusal', async () => {
    const { path } = await box({ tools: [{ id: 12 }, { id: 13 }] });
    await refused(422, () => api.change(path, { tools: [] }));
    await refused(422, () => api.change(path, { tools: [12, 13, 14, 15].map((id) => ({ id })) }));
  });
});

describe.each(strategies)('referential actions on other entities under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE customers (id ${key}, code ${text(10)} NOT NULL UNIQUE, note ${text(10)} NULL);
    CREATE TABLE sites (id ${key}, customer_id int NOT NULL REFERENCES customers (id));
    CREATE TABLE contracts (id ${key}, customer_id int NOT NULL REFERENCES customers (id) ON DELETE CASCADE);
    CREATE TABLE invoices (id ${key}, customer_id int NULL REFERENCES customers (id) ON DELETE CASCADE, note ${text(10)} NULL);
    CREATE TABLE lines (id ${key}, invoice_id int NOT NULL REFERENCES invoices (id) ON DELETE CASCADE);
    CREATE TABLE claims (id ${key}, contract_id int NOT NULL REFERENCES contracts (id) ON DELETE CASCADE);
    CREATE TABLE offers (id ${key}, customer_id int NULL REFERENCES customers (id) ON DELETE SET NULL);
    CREATE TABLE calls (id ${key}, customer_id int NOT NULL DEFAULT 0 REFERENCES customers (id) ON DELETE SET DEFAULT);
    CREATE TABLE cards (id ${key}, code ${text(10)} NOT NULL REFERENCES customers (code) ON UPDATE CASCADE);
    CREATE TABLE tours (id ${key});
    CREATE TABLE visits (id ${key}, tour_id int NOT NULL REFERENCES tours (id), site_id int NOT NULL REFERENCES sites (id) ON DELETE CASCADE);
    CREATE TABLE tasks (id ${key}, parent_id int NULL REFERENCES tasks (id) ${either('ON DELETE CASCADE', '')});
    INSERT INTO customers (id, code) VALUES (0, 'nobody');`);
  const plain = ['claims', 'offers', 'calls', 'cards', 'tasks'];
  const tables = ['customers', 'sites', 'contracts', 'invoices', 'lines', 'tours', 'visits', ...plain];
  const { jwt, claims, sign } = useIssuer();
  const service = useService(database, {
    strategy,
    router: { jwt, apiKeys: ['back-end'] },
    model: {
      entities: {
        customers: { table: 'customers', children: { sites: { table: 'sites' } } },
        invoices: { table: 'invoices', children: { lines: { table: 'lines' } } },
        tours: { table: 'tours', children: { visits: { table: 'visits' } } },
        ...Object.fromEntries(plain.map((table) => [table, { table }])),
      },
    },
  });
  let api, a, b, path;
  let n = 0;
  beforeEach(async () => {
    api = service.with({ Authorization: 'Bearer back-end' });
    [a, b] = [await api.session('a'), await api.session('b')];
    ({ path } = await create(api, 'customers', { id: ++n, code: `c${n}`, sites: [{ id: n }] }));
  });

  const refused = (status, request) => refusal(database, tables, status, request);
  const numbered = (template) => template.replaceAll('#', n);
  const insert = (rows) => database.query(rows.map((row) => `INSERT INTO ${numbered(row)}`).join(';'));
  const only = async (...types) => {
    const roles = types.map((type) => `type:${type}`);
    return service.with({ Authorization: `Bearer ${await sign(claims('clerk', roles))}` });
  };
  const optimistically = (caller, data) => (data ? caller.change(path, data) : remove(caller, path));
  const underLock = (session, data) => lockAndSave(session, data ? { path, data } : { path, delete: true });

  const invoice = ['invoices (id, customer_id) VALUES (#, #)', 'lines VALUES (#, #)'];
  const visit = ['tours VALUES (#)', 'visits VALUES (#, #, #)'];
  const reaches = [
    ['a root', 'invoices/#', invoice],
    ['a child of a root', 'invoices/#/lines/#', invoice],
    ['a root behind a table outside the model', 'claims/#', ['contracts VALUES (#, #)', 'claims VALUES (#, #)']],
    ['a root by SET NULL', 'offers/#', ['offers VALUES (#, #)']],
    ['a root by SET DEFAULT', 'calls/#', ['calls VALUES (#, #)']],
    ['a root by ON UPDATE CASCADE', 'cards/#', [`cards VALUES (#, 'c#')`], () => ({ code: `new ${n}` })],
    ["a child, from the deleted root's child", 'tours/#', visit],
    ['a child, from a child that a save removes', 'tours/#', visit, () => ({ sites: [] })],
  ].map(([what, target, rows, data = () => undefined]) => ({ what, target, rows, data }));

  test.each(reaches)('a write that reaches $what waits for its holder', async ({ target, rows, data }) => {
    await insert(rows);
    const held = await b.lock(numbered(target));
    for (const request of [() => optimistically(api, data()), () => underLock(a, data())])
      expect((await refused(423, request)).holders).toMatchObject([{ id: held.id, user: 'b' }]);

    await expectStatus(200, b.save(held, { path: numbered(target), data: {} }));
    await expectStatus(200, underLock(a, data()));
    expect((await api.get(`/v1/entities/${numbered(target)}`)).body.version).not.toBe(held.entities[0].version);
  });

  test.each(reaches)('a write that reaches $what needs the right to its type', async ({ target, rows, data }) => {
    await insert(rows);
    const clerk = await only('customers');
    const session = await clerk.session('clerk');
    await refused(403, () => optimistically(clerk, data()));
    await refused(403, () => underLock(session, data()));
    await expectStatus(data() ? 200 : 204, optimistically(await only('customers', target.split('/')[0]), data()));
  });

  test("the library's caller may be limited to types", async () => {
    await insert(invoice);
    const { version } = await api.read(path);
    await expect(service.service.delete(path, version, { types: ['customers'] })).rejects.toMatchObject({
      code: 'forbidden',
    });
    await api.read(`invoices/${n}`);
    await service.service.delete(path, version, { types: ['customers', 'invoices'] });
    await expectStatus(404, api.get(`/v1/entities/invoices/${n}`));
  });

  test('a shared lock protects its entity too, and the refused save keeps its lock', async () => {
    await insert(invoice);
    const held = await b.lock(`invoices/${n}`, { mode: 'shared' });
    const lock = await a.lock(path);
    expect((await expectStatus(423, a.save(lock, { path, delete: true }))).holders).toMatchObject([{ user: 'b' }]);
    await b.unlock(held);
    await expectStatus(200, a.save(lock, { path, delete: true }));
  });

  test('what no action reaches needs no right, and its holder is not in the way', async () => {
    await insert(['invoices (id, customer_id) VALUES (#, 0)', 'contracts VALUES (#, #)', `cards VALUES (#, 'c#')`]);
    await b.lock(`invoices/${n}`);
    const card = await b.lock(`cards/${n}`);
    const clerk = await only('customers');
    await change(clerk, path, { code: `c${n}`, note: 'edited' });
    await expectStatus(200, b.save(card, { path: `cards/${n}`, delete: true }));
    await expectStatus(204, remove(clerk, path));
  });

  test('one save may delete both ends of a cascade, or move the other entity out of its way', async () => {
    await insert([...invoice, 'offers VALUES (#, #)']);
    const changes = [
      { path, delete: true },
      { path: `invoices/${n}`, delete: true },
      { path: `offers/${n}`, data: { customer_id: 0 } },
    ];
    await expectStatus(200, a.save(await a.lock(changes.map((change) => change.path)), changes));
    expect((await api.data(`offers/${n}`)).customer_id).toBe(0);
  });

  test('a cascade may not remove an entity that the same save edits', async () => {
    await insert(invoice);
    const changes = [
      { path: `invoices/${n}`, data: { note: 'kept' } },
      { path, delete: true },
    ];
    const lock = await a.lock(changes.map((change) => change.path));
    await expectStatus(422, a.save(lock, changes));
    await a.unlock(lock);
    expect((await api.data(`invoices/${n}`)).note).toBeNull();
  });

  testOnPostgres('a cascade within one table finds a holder at any depth, and ends in a ring', async () => {
    await database.query(
      'INSERT INTO tasks SELECT id, CASE id WHEN 1 THEN 40 ELSE id - 1 END FROM generate_series(1, 40) id',
    );
    const held = await b.lock('tasks/40');
    expect((await refused(423, () => remove(api, 'tasks/1'))).holders).toMatchObject([{ user: 'b' }]);
    await b.unlock(held);
    await expectStatus(204, remove(api, 'tasks/1'));
    expect(await database.query('SELECT id FROM tasks')).toEqual([]);
  });
});

describe.each(strategies)('unique values that rows refer to under %s', (strategy) => {
  const ofBox = 'box_id int NOT NULL REFERENCES boxes (id)';
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key});
    CREATE TABLE racks (id ${key}, ${ofBox}, code int NULL UNIQUE);
    CREATE TABLE labels (id ${key}, code int NULL REFERENCES racks (code) ON UPDATE CASCADE);
    CREATE TABLE bays (id ${key}, ${ofBox}, code int NOT NULL UNIQUE);
    CREATE TABLE loads (id ${key}, ${ofBox}, code int NULL REFERENCES bays (code));
    CREATE TABLE signs (id ${key}, ${ofBox}, code int NOT NULL REFERENCES bays (code));
    CREATE TABLE pairs (id ${key}, ${ofBox}, code int NOT NULL UNIQUE, other int NOT NULL ${either('REFERENCES pairs (code) ON UPDATE CASCADE', '')});`);
  const children = Object.fromEntries(['racks', 'bays', 'loads', 'signs', 'pairs'].map((table) => [table, { table }]));
  const api = useService(database, { strategy, model: { entities: { boxes: { table: 'boxes', children } } } });
  const coded = (first, ...codes) => codes.map((code, at) => ({ id: first + at, code }));

  test('a swap does not go through null where a cascade would leave that in other rows', async () => {
    const { path } = await create(api, 'boxes', { id: 1, racks: coded(1, 1, 2) });
    await database.query('INSERT INTO labels VALUES (1, 1), (2, 2)');
    await change(api, path, { racks: coded(1, 2, 1) });
    expect(await database.query('SELECT code FROM labels ORDER BY id')).toEqual([[2], [1]]);
  });

  test('references without a cascade follow a rotation', async () => {
    const { path } = await create(api, 'boxes', { id: 2, bays: coded(1, 1, 2, 3), loads: coded(1, 1, 2, 3) });
    const next = { bays: coded(1, 2, 3, 1), loads: coded(1, 2, 3, 1) };
    expect(await change(api, path, next)).toMatchObject(next);
  });

  testOnPostgres('rows that refer to each other by a cascade keep doing so when their values shift', async () => {
    const pairs = (one, other) => [
      { id: 1, code: one, other },
      { id: 2, code: other, other: one },
    ];
    const { path } = await create(api, 'boxes', { id: 4, pairs: pairs(1, 2) });
    expect((await change(api, path, { pairs: pairs(2, 3) })).pairs).toMatchObject(pairs(2, 3));
  });

  test('required references go before their targets swap', async () => {
    const { path } = await create(api, 'boxes', { id: 3, bays: coded(11, 11, 12, 13), signs: coded(11, 11, 12) });
    const next = { bays: coded(11, 12, 11, 13), signs: coded(11, 13) };
    expect(await change(api, path, next)).toMatchObject(next);
  });
});
