import { expectStatus } from '../../support/api.js';
import { types, useDatabase } from '../../support/database.js';
import { strategies, useService } from '../../support/service.js';
import { change, create, describeOnPostgres, key, lockAndSave, refusal, remove } from './schema-cases.js';

const { id, text } = types;

describe.each(strategies)('references among the rows of an entity under %s', (strategy) => {
  const crew = (name) => `
    CREATE TABLE ${name} (id ${key});
    CREATE TABLE ${name}_workers (id ${key}, crew_id int NOT NULL REFERENCES ${name} (id));
    CREATE TABLE ${name}_jobs (id ${key}, crew_id int NOT NULL REFERENCES ${name} (id),
      worker_id int NOT NULL, CONSTRAINT ${name}_job_worker FOREIGN KEY (worker_id) REFERENCES ${name}_workers (id));`;
  const database = useDatabase(`
    ${crew('early')} ${crew('late')}
    CREATE TABLE boxes (id ${key}, main_id int NULL);
    CREATE TABLE items (id ${key}, box_id int NOT NULL REFERENCES boxes (id), next_id int NULL REFERENCES items (id));
    ALTER TABLE boxes ADD CONSTRAINT box_main FOREIGN KEY (main_id) REFERENCES items (id);
    CREATE TABLE albums (id ${id} PRIMARY KEY, cover_id int NULL);
    CREATE TABLE photos (id ${key}, album_id int NOT NULL REFERENCES albums (id));
    ALTER TABLE albums ADD FOREIGN KEY (cover_id) REFERENCES photos (id);
    CREATE TABLE routes (id ${key});
    CREATE TABLE stops (id ${key}, route_id int NOT NULL REFERENCES routes (id), after_id int NOT NULL REFERENCES stops (id), note int NULL);
    CREATE TABLE forms (id ${key}, first_no int NULL);
    CREATE TABLE pages (form_id int NOT NULL REFERENCES forms (id), page_no int NOT NULL, PRIMARY KEY (form_id, page_no));
    ALTER TABLE forms ADD FOREIGN KEY (id, first_no) REFERENCES pages (form_id, page_no);
    CREATE TABLE plans (id ${key});
    CREATE TABLE steps (id ${key}, plan_id int NOT NULL REFERENCES plans (id), code ${text(5)} NOT NULL UNIQUE);
    CREATE TABLE links (id ${key}, plan_id int NOT NULL REFERENCES plans (id), code ${text(5)} NULL REFERENCES steps (code));
    CREATE TABLE hens (id ${key}, egg_id int NOT NULL);
    CREATE TABLE eggs (id ${key}, hen_id int NOT NULL, CONSTRAINT egg_hen FOREIGN KEY (hen_id) REFERENCES hens (id));
    ALTER TABLE hens ADD CONSTRAINT hen_egg FOREIGN KEY (egg_id) REFERENCES eggs (id);`);
  const root = (table, ...children) => ({
    table,
    children: Object.fromEntries(children.map((child) => [child.replace(`${table}_`, ''), { table: child }])),
  });
  const api = useService(database, {
    strategy,
    model: {
      entities: {
        early: root('early', 'early_workers', 'early_jobs'),
        late: root('late', 'late_jobs', 'late_workers'),
        boxes: root('boxes', 'items'),
        albums: root('albums', 'photos'),
        routes: root('routes', 'stops'),
        forms: root('forms', 'pages'),
        plans: root('plans', 'steps', 'links'),
        hens: root('hens', 'eggs'),
      },
    },
  });
  let a;
  beforeEach(async () => (a = await api.session('a')));

  const count = async (table, where) => Number(await database.value(`SELECT COUNT(*) FROM ${table} WHERE ${where}`));

  test.each(['early', 'late'])('a job refers to a worker, whom the model names %s', async (type) => {
    const { path } = await create(api, type, { id: 1, jobs: [{ id: 1, worker_id: 1 }], workers: [{ id: 1 }] });
    const moved = { workers: [{ id: 2 }], jobs: [{ id: 1, worker_id: 2 }] };
    expect(await change(api, path, moved)).toMatchObject(moved);
    const replaced = { workers: [{ id: 3 }], jobs: [{ id: 2, worker_id: 3 }] };
    expect((await expectStatus(200, lockAndSave(a, { path, data: replaced }))).entities[0].data).toMatchObject(
      replaced,
    );

    const problem = await refusal(database, [`${type}_workers`, `${type}_jobs`], 422, () =>
      api.change(path, { workers: [] }),
    );
    expect(problem.detail).toContain(`${type}_job_worker`);
    await expectStatus(204, remove(api, path));
    expect(await count(`${type}_workers`, 'crew_id = 1')).toBe(0);
  });

  test('the changes of one save are ordered together, whatever their order in the request', async () => {
    await create(api, 'early', { id: 2, workers: [{ id: 20 }], jobs: [{ id: 20, worker_id: 20 }] });
    await create(api, 'early', { id: 3 });
    const changes = [
      { path: 'early/2/workers/20', delete: true },
      { path: 'early/2/jobs/20', data: { worker_id: 30 } },
      { path: 'early/3', data: { workers: [{ id: 30 }] } },
    ];
    await expectStatus(200, a.save(await a.lock(['early/2', 'early/3']), changes));
    expect(await api.data('early/2')).toMatchObject({ workers: [], jobs: [{ worker_id: 30 }] });
  });

  test('a root points at one of its children', async () => {
    const { path, data } = await create(api, 'boxes', { id: 1, main_id: 1, items: [{ id: 1 }] });
    expect(data.main_id).toBe(1);
    for (const next of [
      { main_id: 2, items: [{ id: 1 }, { id: 2 }] },
      { main_id: 1, items: [{ id: 1 }] },
      { main_id: 3, items: [{ id: 3 }] },
      { main_id: null, items: [] },
      { main_id: 4, items: [{ id: 4 }] },
    ]) {
      expect((await expectStatus(200, lockAndSave(a, { path, data: next }))).entities[0].data).toMatchObject(next);
    }
    for (const dangling of [{ items: [] }, { main_id: 9, items: [{ id: 5 }] }]) {
      const problem = await refusal(database, ['boxes', 'items'], 422, () => api.change(path, dangling));
      expect(problem.detail).toContain('box_main');
    }
    await refusal(database, ['boxes', 'items'], 422, () => remove(api, `${path}/items/4`));
    await expectStatus(200, lockAndSave(a, { path, delete: true }));
    expect([await count('boxes', 'id = 1'), await count('items', 'box_id = 1')]).toEqual([0, 0]);
  });

  test('a root with a generated key points at one of its children', async () => {
    const { path, data } = await create(api, 'albums', { cover_id: 2, photos: [{ id: 1 }, { id: 2 }] });
    expect(data).toMatchObject({ cover_id: 2, photos: [{ album_id: data.id }, { album_id: data.id }] });
    await expectStatus(204, remove(api, path));
  });

  test("a circular key of two columns, one of which is the row's own key", async () => {
    const { path } = await create(api, 'forms', { id: 1, first_no: 1, pages: [{ page_no: 1 }] });
    const next = { first_no: 2, pages: [{ page_no: 2 }] };
    expect(await change(api, path, next)).toMatchObject(next);
    await expectStatus(204, remove(api, path));
  });

  test('rows of one table point at each other in a ring', async () => {
    const ring = (...ids) => ids.map((id, at) => ({ id, next_id: ids[(at + 1) % ids.length] }));
    const { path, data } = await create(api, 'boxes', { id: 2, main_id: 22, items: ring(21, 22, 23) });
    expect(data.items).toMatchObject(ring(21, 22, 23));
    const next = { main_id: 24, items: ring(21, 24, 25) };
    expect(await change(api, path, next)).toMatchObject(next);
    await expectStatus(204, remove(api, path));
  });

  test('a long chain of required references, given last row first, and in rows with different columns', async () => {
    const length = 1200;
    const stops = Array.from({ length }, (_, at) => ({
      id: at + 1,
      after_id: Math.min(at + 2, length),
      ...(at % 2 ? { note: at } : {}),
    }));
    const { path, data } = await create(api, 'routes', { id: 1, stops });
    expect(data.stops).toMatchObject(stops);
    await expectStatus(204, remove(api, path));
    expect(await count('stops', 'route_id = 1')).toBe(0);
  });

  test('a unique value changes together with the references to it', async () => {
    const plan = (code) => ({ steps: [{ id: 1, code }], links: [{ id: 1, code }] });
    const { path } = await create(api, 'plans', { id: 1, ...plan('a') });
    expect(await change(api, path, plan('b'))).toMatchObject(plan('b'));
    const replaced = { steps: [{ id: 2, code: 'b' }], links: [{ id: 1, code: 'b' }] };
    expect(await change(api, path, replaced)).toMatchObject(replaced);
  });

  test('a circle of required references cannot be written, and the refusal names a constraint', async () => {
    const problem = await refusal(database, ['hens', 'eggs'], 422, () =>
      api.create('hens', { id: 1, egg_id: 1, eggs: [{ id: 1 }] }),
    );
    expect(problem.detail).toMatch(/hen_egg|egg_hen/);
  });
});

describeOnPostgres.each(strategies)('deferrable references under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE hens (id ${key}, egg_id int NOT NULL);
    CREATE TABLE eggs (id ${key}, hen_id int NOT NULL REFERENCES hens);
    ALTER TABLE hens ADD CONSTRAINT hen_egg FOREIGN KEY (egg_id) REFERENCES eggs DEFERRABLE INITIALLY IMMEDIATE;`);
  const api = useService(database, {
    strategy,
    model: { entities: { hens: { table: 'hens', children: { eggs: { table: 'eggs' } } } } },
  });

  test('a circle of required references is written by deferring one, which is still checked', async () => {
    const { path } = await create(api, 'hens', { id: 1, egg_id: 1, eggs: [{ id: 1 }] });
    const a = await api.session('a');
    const lock = await a.lock(path);
    const problem = await refusal(database, ['hens', 'eggs'], 422, () =>
      a.save(lock, { path, data: { egg_id: 9, eggs: [{ id: 2 }] } }),
    );
    expect(problem.detail).toContain('hen_egg');
    const next = { egg_id: 2, eggs: [{ id: 2 }] };
    expect((await expectStatus(200, a.save(lock, { path, data: next }))).entities[0].data).toMatchObject(next);
    await expectStatus(204, remove(api, path));
  });
});
