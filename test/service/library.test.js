import { once } from 'node:events';
import * as library from 'entity-lock';
import * as clientLibrary from 'entity-lock/client';
import express from 'express';
import { apiAt, expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';
import { startService, useService, withService } from '../support/service.js';

const database = useDatabase();
const api = useService(database);

test('the package exports what it means to keep', () => {
  const shared = ['EntityLockError', 'ExactNumber', 'parseJson', 'stringifyJson'];
  expect(Object.keys(library).sort()).toEqual(
    [...shared, 'ConcurrencyManager', 'SetupError', 'createLockService', 'createRouter'].sort(),
  );
  expect(Object.keys(clientLibrary).sort()).toEqual([...shared, 'LockClient'].sort());
});

test('an IEntity locks, saves and unlocks in-process, beside HTTP callers', async () => {
  const { token } = await api.service.openSession({ user: 'in-process' });
  const invoice = api.service.entity('invoices/01');
  const { data } = await invoice.lock(token);
  await expectStatus(423, (await api.session('b')).tryLock('invoices/1'));
  expect((await invoice.save(token, { ...data, note: 'saved' })).data.note).toBe('saved');
  expect((await api.service.entity('invoices/1/positions/1').save(token, { quantity: 1 })).data.quantity).toBe(1);
  await expect(invoice.save(token, { issued_on: new Date() })).rejects.toMatchObject({ code: 'invalid' });
  await invoice.unlock(token);
  await invoice.unlock(token);
  await expect(invoice.save(token, {})).rejects.toMatchObject({ code: 'lock-lost' });
});

test('`await using` unlocks a lock and closes a session, also when they have ended', async () => {
  const session = await api.service.openSession({ user: 'a' });
  const lock = await api.service.lock(session.token, { paths: ['invoices/3'] });
  await lock[Symbol.asyncDispose]();
  expect(await api.locks()).toEqual([]);
  await session[Symbol.asyncDispose]();
  await expect(api.service.heartbeat(session.token)).rejects.toMatchObject({ code: 'session-expired' });
  for (const ended of [lock, session]) await expect(ended[Symbol.asyncDispose]()).resolves.toBeUndefined();
});

test('`child` reaches a part with a key of any shape, and a `one` part without a key', async () => {
  await database.query(`
    CREATE TABLE crates (id int NOT NULL PRIMARY KEY);
    CREATE TABLE lids (crate_id int NOT NULL PRIMARY KEY REFERENCES crates (id));
    CREATE TABLE seals (lid_id int NOT NULL REFERENCES lids (crate_id), code varchar(9) NOT NULL, n int NULL, PRIMARY KEY (lid_id, code));
    INSERT INTO crates VALUES (1); INSERT INTO lids VALUES (1); INSERT INTO seals VALUES (1, 'a/b,c', 0);`);
  const lid = { table: 'lids', one: true, children: { seals: { table: 'seals' } } };
  await withService(
    database,
    { model: { entities: { crates: { table: 'crates', children: { lid } } } } },
    async (own) => {
      const { token } = await own.service.openSession({ user: 'a' });
      const crate = own.service.entity('crates/1');
      const seal = crate.child('lid').child('seals', [1, 'a/b,c']);
      expect((await seal.lock(token)).path).toBe('crates/1/lid/seals/1,a%2Fb%2Cc');
      expect((await seal.save(token, { n: 1 })).data.n).toBe(1);
      await seal.unlock(token);
      expect(await own.locks()).toEqual([]);
      await expect(crate.child('lids').lock(token)).rejects.toThrow('Did you mean "lid"?');
      await expect(crate.child('lid').child('seals').lock(token)).rejects.toThrow('Add a key');
    },
  );
});

test('`close` is silent, even if it cuts off a look at the catalogue', async () => {
  const proxy = await startProxy(database);
  const own = await startService({ ...database, url: proxy.url });
  // A service that nobody calls sends nothing but its looks at the catalogue.
  await new Promise((resolve) => (proxy.cutAfter = () => void (proxy.silence(), resolve())));
  own.log.length = 0;
  await own.stop();

  expect(own.log).toEqual([]);
  await proxy.close();
});

test('mistakes in the options are named', async () => {
  const start = (options) => withService(database, options, () => {});
  await expect(start({ poolSize: 0 })).rejects.toThrow('poolSize');
  await expect(start({ strategy: 'leases' })).rejects.toThrow('"lease"');
  await expect(start({ beforeSave: { invoice: () => {} } })).rejects.toThrow('Did you mean "invoices"?');
  expect(() => library.createRouter(api.service, { corsOrigins: ['*'] })).toThrow('not an origin');
});

test("the router works under a prefix, with the application's identity, and leaves its other routes alone", async () => {
  const identify = (request) => request.get('X-User') && { user: request.get('X-User') };
  const app = express().use(express.json()).use('/deep/locks', library.createRouter(api.service, { identify }));
  const server = app.get('/deep/locks/own', (_request, response) => response.send('own')).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}/deep/locks`;

  await expectStatus(401, apiAt(url).get('/v1/locks'));
  const signedIn = apiAt(url, { 'X-User': 'from the app' });
  expect((await (await signedIn.session('ignored')).lock('invoices/2')).user).toBe('from the app');
  expect((await signedIn.create('invoices', { number: 'M', customer: 'c' })).headers.location).toBe(
    '/deep/locks/v1/entities/invoices/37',
  );
  expect(
    (await expectStatus(400, signedIn.post('/v1/entities/invoices', '{"data": {"id": 12345678901234567891}}'))).detail,
  ).toContain('before express.json()');
  expect(await (await fetch(`${url}/own`)).text()).toBe('own');
  expect((await fetch(url)).url).toBe(`${url}/`);
  server.close().closeAllConnections();
});
