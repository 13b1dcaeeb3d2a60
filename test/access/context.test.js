import { expectStatus } from '../support/api.js';
import { babelfish, either, types, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { tsql } from '../support/sql-server.js';

const BOXES = 16;
const setting = (name) =>
  either(`current_setting('${name}', true)`, `CAST(SESSION_CONTEXT(N'${name}') AS nvarchar(4000))`);
const [USER, TENANT] = [setting('app.user'), setting('app.tenant')];

const tables = `
  CREATE TABLE boxes (id int NOT NULL PRIMARY KEY, tenant ${types.text(20)} NOT NULL, n int NULL CHECK (n >= 0));
  CREATE TABLE items (id int NOT NULL PRIMARY KEY, box_id int NOT NULL REFERENCES boxes (id), n int NULL CHECK (n >= 0));
  CREATE INDEX items_box ON items (box_id);
  INSERT INTO boxes (id, tenant) VALUES ${Array.from({ length: BOXES }, (_, id) => `(${id}, 't${id}')`).join()};`;

const auditTrigger = `
  CREATE TABLE audit (seq ${types.id} PRIMARY KEY, box int, who ${types.text(300)}, tenant ${types.text(300)});
  ${either(
    `CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$
       BEGIN INSERT INTO audit (box, who, tenant) VALUES (NEW.id, ${USER}, ${TENANT}); RETURN NULL; END $$;
     CREATE TRIGGER note AFTER INSERT OR UPDATE ON boxes FOR EACH ROW EXECUTE FUNCTION note();`,
    `\nGO\nCREATE TRIGGER note ON boxes AFTER INSERT, UPDATE AS BEGIN
       SET NOCOUNT ON; INSERT INTO audit (box, who, tenant) SELECT id, ${USER}, ${TENANT} FROM inserted;
     END`,
  )}`;

const policies = either(
  `ALTER TABLE boxes ENABLE ROW LEVEL SECURITY;
   CREATE POLICY own ON boxes USING (tenant = ${TENANT});
   ALTER TABLE items ENABLE ROW LEVEL SECURITY;
   CREATE POLICY own ON items USING ('t' || box_id = ${TENANT});`,
  tsql`CREATE FUNCTION dbo.own (@tenant nvarchar(20)) RETURNS TABLE WITH SCHEMABINDING AS
    RETURN SELECT 1 AS passes WHERE @tenant = CAST(SESSION_CONTEXT(N'app.tenant') AS nvarchar(20));
GO
CREATE SECURITY POLICY dbo.tenants
    ADD FILTER PREDICATE dbo.own(tenant) ON dbo.boxes, ADD BLOCK PREDICATE dbo.own(tenant) ON dbo.boxes AFTER INSERT;`,
);

const context = { 'app.user': 'user', 'app.tenant': 'claims.tid' };
const boxes = { table: 'boxes', children: { items: { table: 'items' } } };
const router = {
  adminKeys: ['key'],
  identify: ({ headers }) => headers['x-account'] && JSON.parse(decodeURIComponent(headers['x-account'])),
};
const as = (api, user, tid) => api.with({ 'X-Account': encodeURIComponent(JSON.stringify({ user, claims: { tid } })) });

describe.each(strategies)('an audit trigger under %s', (strategy) => {
  const database = useDatabase(tables + auditTrigger);
  const hookSaw = [];
  const beforeSave = {
    async boxes({ query }) {
      hookSaw.push((await query([`SELECT ${USER}`]))[0][0]);
    },
  };
  // Every caller gets a connection that another has just used.
  const api = useService(database, {
    strategy,
    model: { context, entities: { boxes } },
    router,
    beforeSave,
    poolSize: 2,
    maxLocks: strategy === 'lease' ? 100 : 1,
  });
  const audited = () => database.query('SELECT box, who, tenant FROM audit ORDER BY seq');
  beforeEach(() => database.query('DELETE FROM audit'));

  test("sees the claims that a back end sends for its session's user", async () => {
    const header = '{"tid":"S\\u00fcd"}';
    const clerk = await api.with({ Authorization: 'Bearer key', 'Lock-Claims': header }).session('ann');
    await expectStatus(200, clerk.change('boxes/15', { n: 77 }));
    expect(await audited()).toEqual([[15, 'ann', 'Süd']]);
    hookSaw.length = 0;
  });

  test('sees each caller on each way to write, and nothing of the one before', async () => {
    const odd = `O'Neil "ü" \\ {1,2}`;
    const clerk = await as(api, odd, 't1').session();
    const backEnd = api.with({ Authorization: 'Bearer key' });
    await expectStatus(200, clerk.save(await clerk.lock('boxes/1'), { path: 'boxes/1', data: { n: 1 } }));
    await expectStatus(200, backEnd.change('boxes/2', { n: 1 }));
    await expectStatus(200, as(api, 'second', 7).change('boxes/3', { n: 1 }));
    await expectStatus(201, as(api, 'third').create('boxes', { id: 100, tenant: 'x' }));
    const job = await backEnd.session('job');
    await expectStatus(200, job.save(await job.lock('boxes/4'), { path: 'boxes/4', data: { n: 1 } }));
    expect(await audited()).toEqual([
      [1, odd, 't1'],
      [2, '', ''],
      [3, 'second', '7'],
      [100, 'third', ''],
      [4, 'job', ''],
    ]);
    expect(hookSaw.splice(0)).toEqual([odd, '', 'second', 'third', 'job']);
  });

  test("has the save's own claims, after a refusal and under a kept lock too", async () => {
    const session = await as(api, 'clerk', 'at the grant').session();
    const lock = await session.lock('boxes/5');
    for (const [tid, n, status] of [
      ['refused', -1, 422],
      ['first', 1, 200],
      [undefined, 2, 200],
      [['a', 'b'], 3, 200],
    ])
      await expectStatus(status, as(session, 'clerk', tid).save(lock, { path: 'boxes/5', data: { n } }, true));
    expect((await audited()).map(([, , tenant]) => tenant)).toEqual(['first', '', '["a","b"]']);
  });

  test.each([['x'.repeat(4001)], ['\0'], [2 ** 60]])(
    'a claim that would arrive altered is refused (%#)',
    async (tid) => {
      const { detail } = await expectStatus(403, as(api, 'clerk', tid).get('/v1/entities/boxes/1'));
      expect(detail).toContain('The claim "tid" cannot be passed');
    },
  );
});

// Babelfish has no security policies.
(babelfish ? describe.skip : describe).each(strategies)('row security under %s', (strategy) => {
  const database = useDatabase(tables);
  const limited = { stops: database.stops };
  beforeAll(async () => {
    await database.query(policies);
    limited.url = await database.account({ 'SELECT, INSERT, UPDATE, DELETE': ['boxes', 'items'] });
    await database.query(
      either(
        `GRANT CREATE ON DATABASE ${database.name} TO ${database.name}_0`,
        `ALTER ROLE db_owner ADD MEMBER ${database.name}_0`,
      ),
    );
  });
  const api = useService(limited, { strategy, model: { context, entities: { boxes } }, router, poolSize: 3 });

  test('each of many simultaneous callers gets its own rows, and no others', async () => {
    const work = async (id) => {
      const me = await as(api, `user ${id}`, `t${id}`).session();
      const [path, neighbour] = [`boxes/${id}`, `boxes/${(id + 1) % BOXES}`];
      for (let n = 0; n < 3; n++) {
        const lock = await me.lock(path);
        await expectStatus(404, me.get(`/v1/entities/${neighbour}`));
        expect((await me.get('/v1/entities/boxes')).body.items.map((item) => item.path)).toEqual([path]);
        await expectStatus(200, me.save(lock, { path, data: { n } }));
      }
    };
    await Promise.all(Array.from({ length: BOXES }, (_, id) => work(id)));
    const backEnd = api.with({ Authorization: 'Bearer key' });
    expect((await backEnd.get('/v1/entities/boxes')).body.items).toEqual([]);
  });

  test('the search for a refused value, which begins afresh, keeps the context', async () => {
    const items = [1, 2, -3, 4].map((n, id) => ({ id, n }));
    const { errors } = await expectStatus(422, as(api, 'clerk', 't1').change('boxes/1', { items }));
    expect(errors[0].pointer).toBe('/data/items/2/n');
  });

  test("a policy's refusal of a new row is a 403", async () => {
    await expectStatus(403, as(api, 'clerk', 't1').create('boxes', { id: 100, tenant: 't2' }));
  });
});
