import { expectStatus } from '../support/api.js';
import { babelfish, either, types, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { tsql } from '../support/sql-server.js';
import { change, create, flag, key, refusal, remove } from './schema-cases/schema-cases.js';

const text = types.text(10);
const tenant = `tenant ${text} NOT NULL`;
const scope = { tenant: 'claims.tid' };
const as = (api, tid) => api.with({ 'Lock-Claims': JSON.stringify({ tid }) });

const schema = `
CREATE TABLE folders (id ${types.id} PRIMARY KEY, code ${text} NOT NULL, ${tenant}, gone ${flag} NOT NULL);
CREATE INDEX folders_code ON folders (code);
CREATE TABLE notes (id ${key}, code ${text} NOT NULL);
CREATE INDEX notes_code ON notes (code);
CREATE TABLE products (id ${key}, ${tenant}, gone ${flag} NOT NULL);
CREATE TABLE sizes (id ${key}, product_id int NOT NULL REFERENCES products (id));
CREATE INDEX sizes_product ON sizes (product_id);
CREATE TABLE depots (id ${key}, ${tenant}, name ${text} NULL);
CREATE TABLE colours (id ${key});
CREATE TABLE orders (id ${key}, ${tenant}, gone ${flag} NOT NULL, depot_id int NULL REFERENCES depots (id),
  colour_id int NULL REFERENCES colours (id) ON DELETE CASCADE, first_id int NULL REFERENCES orders (id), n int NULL);
CREATE TABLE lines (id ${key}, order_id int NOT NULL REFERENCES orders (id), product_id int NULL REFERENCES products (id),
  size_id int NULL REFERENCES sizes (id));
CREATE INDEX lines_order ON lines (order_id);
INSERT INTO products VALUES (1, 'A', '0'), (2, 'B', '0'), (3, 'B', '1');
INSERT INTO sizes VALUES (1, 1), (2, 2);
INSERT INTO depots VALUES (1, 'A', 'a'), (2, 'B', 'b');
INSERT INTO colours VALUES (1), (2), (3), (4);`;

const softDelete = 'gone';
const model = {
  entities: {
    folders: {
      table: 'folders',
      key: ['code'],
      softDelete,
      scope,
      children: { notes: { table: 'notes', foreignKey: ['code'] } },
    },
    products: { table: 'products', softDelete, scope, children: { sizes: { table: 'sizes' } } },
    colours: { table: 'colours' },
    orders: {
      table: 'orders',
      softDelete,
      scope,
      references: { depot_id: { label: ['name'] } },
      children: { lines: { table: 'lines' } },
    },
  },
};

describe.each(strategies)('tenants under %s', (strategy) => {
  const database = useDatabase(schema);
  const claimsSeen = [];
  const api = useService(database, {
    strategy,
    model,
    beforeSave: { folders: ({ claims }) => void claimsSeen.push(claims) },
  });
  let a, b;
  beforeAll(() => ([a, b] = [as(api, 'A'), as(api, 'B')]));

  test('a hook gets the claims, and none from a trusted back end', async () => {
    await create(a, 'folders', { code: 'H1' });
    await create(api, 'folders', { code: 'H2', tenant: 'A' });
    expect(claimsSeen).toEqual([{ tid: 'A' }, {}]);
  });

  test("a new row does not take over the children of another tenant's softly deleted row", async () => {
    await expectStatus(204, remove(a, (await create(a, 'folders', { code: 'D1', notes: [{ id: 1 }] })).path));
    await refusal(database, ['folders', 'notes'], 409, () => b.create('folders', { code: 'D1' }));
    await expectStatus(204, remove(a, (await create(a, 'folders', { code: 'D2' })).path));
    expect((await create(b, 'folders', { code: 'D2' })).data.notes).toEqual([]);
  });

  test("a cascade reaches no row of another tenant's, live or softly deleted", async () => {
    await database.query(
      `INSERT INTO orders (id, tenant, gone, colour_id) VALUES (1, 'B', '0', 1), (2, 'B', '1', 2), (3, 'A', '0', 3)`,
    );
    for (const path of ['colours/1', 'colours/2']) await refusal(database, ['orders'], 403, () => remove(a, path));
    await expectStatus(204, remove(a, 'colours/3'));
    await expectStatus(404, a.get('/v1/entities/orders/3'));
  });

  const inLine = (column) => (value) => ({
    lines: [
      { id: 1, [column]: 1 },
      { id: 2, [column]: value },
    ],
  });
  test.each([
    ['a root', inLine('product_id'), 2, '/data/lines/1/product_id'],
    ['a softly deleted root', inLine('product_id'), 3, '/data/lines/1/product_id'],
    ['a child', inLine('size_id'), 2, '/data/lines/1/size_id'],
    ['a table outside the model', (depot_id) => ({ depot_id }), 2, '/data/depot_id'],
  ])("a reference to %s of another tenant's is refused like one to no row", async (_, data, theirs, pointer) => {
    const refused = (value) =>
      refusal(database, ['orders', 'lines'], 422, () => a.create('orders', { id: 10, ...data(value) }));
    const [problem, missing] = [await refused(theirs), await refused(99)];
    expect(problem.errors).toMatchObject([{ pointer, reason: 'no-target' }]);
    expect(JSON.stringify(problem)).toBe(JSON.stringify(missing).replaceAll(' 99', ` ${theirs}`));
  });

  test("a reference passes if it is the tenant's own, common to all, new in the save, or unchanged", async () => {
    const lines = [{ id: 20, product_id: 1, size_id: 1 }];
    const { path } = await create(a, 'orders', { id: 20, depot_id: 1, colour_id: 4, first_id: 20, lines });
    await expectStatus(422, a.change(path, { depot_id: 2 }));
    await change(api, path, { depot_id: 2 });
    expect(await change(a, path, { depot_id: 2, n: 1 })).toMatchObject({ depot_id: 2, n: 1 });
  });
});

const policies = either(
  `ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
   CREATE POLICY own ON tasks USING (tenant = current_setting('app.tenant', true));`,
  tsql`CREATE FUNCTION dbo.own (@tenant nvarchar(10)) RETURNS TABLE WITH SCHEMABINDING AS
    RETURN SELECT 1 AS passes WHERE @tenant = CAST(SESSION_CONTEXT(N'app.tenant') AS nvarchar(10));
GO
CREATE SECURITY POLICY dbo.tenants ADD FILTER PREDICATE dbo.own(tenant) ON dbo.tasks;`,
);

(babelfish ? describe.skip : describe).each(strategies)('row security under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE projects (id ${key}, ${tenant});
    CREATE TABLE teams (id ${key}, ${tenant}, UNIQUE (tenant, id));
    CREATE TABLE tasks (id ${key}, ${tenant}, project_id int NULL REFERENCES projects (id) ON DELETE CASCADE,
      team_id int NULL, FOREIGN KEY (tenant, team_id) REFERENCES teams (tenant, id) ON DELETE CASCADE);
    INSERT INTO projects VALUES (1, 'A');
    INSERT INTO teams VALUES (1, 'A');
    INSERT INTO tasks VALUES (1, 'B', 1, NULL), (2, 'A', NULL, 1);`);
  const tables = ['projects', 'teams', 'tasks'];
  const limited = { stops: database.stops };
  beforeAll(async () => {
    await database.query(policies);
    limited.url = await database.account({ 'SELECT, INSERT, UPDATE, DELETE': tables });
    const account = `${database.name}_0`;
    await database.query(
      either(`GRANT CREATE ON DATABASE ${database.name} TO ${account}`, `ALTER ROLE db_owner ADD MEMBER ${account}`),
    );
  });
  const entities = Object.fromEntries(tables.map((table) => [table, { table, scope }]));
  const api = useService(limited, { strategy, model: { context: { 'app.tenant': 'claims.tid' }, entities } });

  test('a delete whose cascade could reach a row that a policy hides is refused', async () => {
    const b = await as(api, 'B').session('b');
    const lock = await b.lock('tasks/1');
    expect((await expectStatus(403, remove(as(api, 'A'), 'projects/1'))).detail).toContain('row security');
    await b.unlock(lock);
    await expectStatus(200, b.get('/v1/entities/tasks/1'));
  });

  test("a cascade whose key has the tenant's column stays within the tenant, and passes", async () => {
    await expectStatus(204, remove(as(api, 'A'), 'teams/1'));
    await expectStatus(404, as(api, 'A').get('/v1/entities/tasks/2'));
  });
});
