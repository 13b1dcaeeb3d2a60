import { once } from 'node:events';
import { createServer } from 'node:net';
import { Database } from '../../dist/database/database.js';
import { parseConnectionString } from '../../dist/dialects/mssql/connection-string.js';
import { expectStatus } from '../support/api.js';
import { engine, useDatabase } from '../support/database.js';
import { strategies, withService } from '../support/service.js';

const timeouts = { lock: 2000, reply: 30_000 };
const model = { entities: { boxes: { table: 'boxes' } } };

/** The address in use, or the message of the refusal. */
const outcome = (text) =>
  Database.open(text, 1, timeouts).then(
    (opened) => opened.close().then(() => opened.dialect.address),
    (error) => error.message,
  );

(engine === 'postgres' ? describe : describe.skip)('PostgreSQL', () => {
  const database = useDatabase(`
    CREATE SCHEMA "Staging";
    CREATE TABLE kinds (id int PRIMARY KEY);
    CREATE TABLE public.boxes (id int PRIMARY KEY, size int, kind int REFERENCES kinds);
    CREATE TABLE "Staging".boxes (LIKE public.boxes INCLUDING ALL);
    INSERT INTO kinds VALUES (1);
    INSERT INTO public.boxes VALUES (1, 0);
    INSERT INTO "Staging".boxes VALUES (1, 0);`);
  const withQuery = (query) => ({ url: `${database.url}${database.url.includes('?') ? '&' : '?'}${query}` });
  const sizes = () => database.query('SELECT p.size, s.size FROM public.boxes AS p, "Staging".boxes AS s');

  describe.each(strategies)('under %s', (strategy) => {
    test.each(['schema=Staging', 'currentSchema="Staging",public', 'options=-csearch_path%3D"Staging"'])(
      '?%s decides which table is written',
      (query) =>
        withService(withQuery(query), { model, strategy }, async (api) => {
          const [[, before]] = await sizes();
          await expectStatus(200, api.change('boxes/1', { size: before + 1 }));
          expect(await sizes()).toEqual([[0, before + 1]]);
        }),
    );

    test('under a statement_timeout, a save that waits for a referenced row is refused and its lock stays', () =>
      withService(withQuery('statement_timeout=2000'), { model, strategy }, async (api) => {
        const outsider = await database.outsider();
        const session = await api.session('a');
        const lock = await session.lock('boxes/1');
        await outsider.query('BEGIN; SELECT FROM kinds FOR UPDATE');
        const refusal = await session.save(lock, { path: 'boxes/1', data: { kind: 1 } });
        await outsider.query('ROLLBACK');
        expect([refusal.status, refusal.body.code]).toEqual([423, 'locked']);
        await expectStatus(200, session.save(lock, { path: 'boxes/1', data: { kind: 1 } }));
        await database.query('UPDATE public.boxes SET kind = NULL');
      }));
  });

  test('a table that the schema lacks is not taken from another', async () => {
    const open = (table) =>
      withService(withQuery('schema=Staging'), { model: { entities: { kinds: { table } } } }, (api) =>
        api.data('kinds/1'),
      );
    await expect(open('kinds')).rejects.toThrow('public.kinds');
    expect(await open('public.kinds')).toEqual({ id: 1 });
  });

  test('the address names the schema, and one that is missing is refused', async () => {
    expect(await outcome(withQuery('schema=Staging').url)).toMatch(`/${database.name} (schema "Staging")`);
    expect(await outcome(withQuery('schema=staging').url)).toMatch('no such schema');
  });
});

(engine === 'mssql' ? describe : describe.skip)('SQL Server', () => {
  const database = useDatabase('CREATE TABLE boxes (id int PRIMARY KEY)');

  function settings() {
    const { server, port, authentication, options } = parseConnectionString(database.url);
    const { userName, password } = authentication.options;
    const login = `Database=${database.name};User Id=${userName};Password="${password.replaceAll('"', '""')}"`;
    const security = `Encrypt=${options.encrypt};TrustServerCertificate=${options.trustServerCertificate}`;
    return { place: `${server},${port}`, address: `${server}:${port}/${database.name}`, login, security };
  }

  /** Runs `work` with a port whose server hangs up, as one of another kind does. */
  async function withWrongServer(work) {
    const server = createServer((socket) => socket.once('data', () => socket.end())).listen(0, '127.0.0.1');
    await once(server, 'listening');
    await work(server.address().port).finally(() => server.close());
  }

  test('the failover partner is used when the server does not answer', () =>
    withWrongServer(async (port) => {
      const { place, address, login, security } = settings();
      expect(await outcome(`Server=127.0.0.1,${port};Failover Partner=${place};${login};${security}`)).toBe(address);
    }));

  test("a server that hangs up may have been Npgsql's", () =>
    withWrongServer(async (port) => {
      expect(await outcome(`Server=127.0.0.1;Port=${port};User Id=a`)).toMatch('For PostgreSQL, write Host=');
    }));

  test('where encryption is asked for and fails, the remedy is named', async () => {
    const { place, address, login } = settings();
    const checked = await outcome(`Server=${place};${login};Encrypt=true`);
    expect(checked.replace(address, 'here')).toMatch(/^here$|TrustServerCertificate=true|no encryption.*Encrypt=false/);
  });
});
