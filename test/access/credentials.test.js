import { generateKeyPair, UnsecuredJWT } from 'jose';
import { expectStatus } from '../support/api.js';
import { sampleSql, useDatabase } from '../support/database.js';
import { useIssuer } from '../support/issuer.js';
import { useService, withService } from '../support/service.js';

const database = useDatabase(
  `${sampleSql}\nCREATE TABLE notes (id int NOT NULL PRIMARY KEY); INSERT INTO notes VALUES (1);`,
);
const model = { entities: { invoices: { table: 'invoices' }, notes: { table: 'notes' } } };

describe('without credentials', () => {
  const api = useService(database, { model, router: { corsOrigins: ['https://app.example/'] } });

  test('foreign hosts and origins, and bodies that are not JSON, are refused', async () => {
    for (const Host of ['rebound.example', 'localhost.example:3000', '127.0.0.1.example'])
      await expectStatus(403, api.get('/v1/locks', { Host }));
    for (const Origin of ['https://other.example', 'null', 'http://localhost:1'])
      await expectStatus(403, api.post('/v1/sessions', { user: 'a' }, { Origin }));
    await expectStatus(400, api.post('/v1/sessions', { user: 'a' }, { 'Content-Type': 'text/plain' }));
    await expectStatus(200, api.get('/v1/locks', { Host: 'localhost:3000', Origin: 'http://localhost:3000' }));
    expect((await expectStatus(200, api.get('/v1/identity'))).admin).toBe(true);
  });

  test('an origin on the list passes its preflight', async () => {
    const headers = {
      Origin: 'https://app.example',
      'Access-Control-Request-Method': 'PUT',
      'Access-Control-Request-Headers': 'if-match',
    };
    const preflight = await fetch(`${api.url}/v1/entities/notes/1`, { method: 'OPTIONS', headers });
    expect([preflight.status, preflight.headers.get('access-control-allow-origin')]).toEqual([
      204,
      'https://app.example',
    ]);
    expect(
      (await api.get('/v1/entities/notes/1', { Origin: 'https://app.example' })).headers[
        'access-control-expose-headers'
      ],
    ).toContain('ETag');
  });
});

describe('with keys and JWTs', () => {
  const { jwt, claims, sign } = useIssuer();
  const api = useService(database, { model, router: { apiKeys: ['plain-key'], adminKeys: ['admin-key'], jwt } });

  const bearer = (token) => api.with({ Authorization: `Bearer ${token}` });
  const user = async (sub, ...roles) => bearer(await sign(claims(sub, roles)));

  test('every route with data needs them; health does not', async () => {
    for (const route of ['/v1/entities', '/v1/entities/notes/1', '/v1/locks', '/v1/events', '/metrics']) {
      expect((await expectStatus(401, api.get(route))).code).toBe('unauthorized');
      expect(JSON.stringify(await expectStatus(401, bearer('plain-ke').get(route)))).not.toContain('plain-ke');
    }
    await expectStatus(200, api.get('/readyz', { Host: 'service.example' }));
    const elsewhere = await bearer('plain-key').get('/v1/locks', {
      Host: 'service.example',
      Origin: 'https://other.example',
    });
    expect([elsewhere.status, elsewhere.headers['access-control-allow-origin']]).toEqual([200, undefined]);
  });

  test('an admin can break, but not save or unlock', async () => {
    const lock = await (await bearer('plain-key').session('a')).lock('notes/1');
    await expectStatus(403, bearer('plain-key').break(lock));
    const admin = await bearer('admin-key').session('root');
    await expectStatus(403, admin.save(lock, []));
    await expectStatus(403, admin.delete(`/v1/locks/${lock.id}`));
    await expectStatus(204, bearer('admin-key').break(lock));
  });

  test('the user comes from the token, and a session stays with its user', async () => {
    const session = await (await user('a')).session('somebody else');
    const lock = await session.lock('notes/1');
    expect(lock.user).toBe('a');
    const b = await user('b');
    await expectStatus(403, b.with({ 'Lock-Session': session.token }).save(lock, []));
    await expectStatus(403, (await b.session('a')).break(lock));
    await expectStatus(204, (await user('c', 'admin')).break(lock));
    expect(api.log.at(-1)).toMatchObject({ audit: 'broken', by: 'c' });
  });

  test('a token that is expired, foreign, unsigned or endless is refused', async () => {
    const tokens = [
      await sign(claims('a', [], { exp: 1 })),
      await sign(claims('a', [], { exp: undefined })),
      await sign(claims('a', [], { iss: 'https://other.example' })),
      await sign(claims('a', [], { aud: 'other' })),
      await sign(claims(undefined, [])),
      await sign(claims('a', []), (await generateKeyPair('ES256')).privateKey),
      new UnsecuredJWT(claims('a', [])).encode(),
      'a.b.c',
    ];
    for (const token of tokens) await expectStatus(401, bearer(token).get('/v1/locks'));
  });

  test('keys that cannot be fetched are not the fault of the caller', () =>
    withService(database, { model, router: { jwt: { ...jwt, jwksUrl: `${jwt.jwksUrl}/broken` } } }, async (own) => {
      await expectStatus(503, (await user('a')).via(own).get('/v1/locks'));
    }));

  test('read-only may read, but neither lock nor write', async () => {
    const reader = await (await user('a', 'read-only')).session();
    const { version } = await reader.read('notes/1');
    for (const reply of [
      reader.tryLock('notes/1', { mode: 'shared' }),
      reader.put('notes/1', {}, version),
      reader.remove('notes/1', version),
      reader.create('notes', { id: 2 }),
    ]) {
      await expectStatus(403, reply);
    }
  });

  test('a caller with particular types sees nothing of the others: not in reads, locks, refusals or events', async () => {
    const narrow = await (await user('a', 'type:notes')).session();
    const wide = await (await user('b')).session();
    const events = await narrow.events();
    const [foreign, mixed] = [await wide.lock('invoices/2'), await wide.lock(['invoices/1', 'notes/1'])];
    for (const route of [
      'entities/invoices',
      'entities/%69nvoices/1',
      'locks?path=invoices/1',
      'events?path=invoices',
      `locks/${foreign.id}`,
    ]) {
      await expectStatus(403, narrow.get(`/v1/${route}`));
    }
    await expectStatus(403, narrow.tryLock(['notes/1', 'invoices/3']));
    await expectStatus(403, narrow.post(`/v1/locks/${foreign.id}/release-request`));
    await events.next('locked');
    const seen = [
      await narrow.locks(),
      await narrow.read('notes/1'),
      (await narrow.get('/v1/entities/notes')).body,
      await expectStatus(423, narrow.tryLock('notes/1')),
      events.seen(),
    ];
    for (const each of seen) expect(JSON.stringify(each)).toContain(mixed.id);
    expect(JSON.stringify([seen, (await narrow.get('/v1/entities')).body])).not.toContain('invoices');
    events.stop();
  });
});
