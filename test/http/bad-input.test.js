import { gzipSync } from 'node:zlib';
import { expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { openapi } from '../support/openapi.js';
import { useService } from '../support/service.js';

const database = useDatabase();
const api = useService(database, { strategy: 'lease', router: { maxBodyBytes: 10_000 } });
let a;
beforeEach(async () => (a = await api.session('a')));

test.each([
  ['/v1/sessions', '{"user": "a",}', 'not valid JSON'],
  ['/v1/sessions', '[]', 'JSON object'],
  ['/v1/sessions', {}, '/user'],
  ['/v1/sessions', { user: ' ' }, 'must not be empty'],
  ['/v1/sessions', { user: 'a\0' }, 'U+0000'],
  ['/v1/sessions', { user: 'a', ttlSeconds: 0 }, '/ttlSeconds'],
  ['/v1/sessions', { user: 'a', ttlSeconds: 86_401 }, '/ttlSeconds'],
  ['/v1/sessions', { user: 'a', ttl: 5 }, '"ttl" is not a field'],
  ['/v1/sessions', Buffer.from('{"user": "Jürgen"}', 'latin1'), 'not valid utf-8'],
  ['/v1/locks', { paths: [] }, '/paths'],
  ['/v1/locks', { paths: 'invoices/1' }, '/paths'],
  ['/v1/locks', { paths: [1] }, '/paths/0'],
  ['/v1/locks', { paths: ['invoices/1'], mode: 'write' }, '/mode'],
  ['/v1/locks', { paths: ['invoices/1'], waitMs: 60_001 }, '/waitMs'],
  ['/v1/locks', { paths: ['invoices/1/positions'] }, 'names a collection'],
  ['/v1/locks', { paths: ['invoices/%E0'] }, 'percent-encoding'],
  ['/v1/locks/x/save', { changes: [], keeplock: true }, 'Did you mean "keepLock"?'],
  ['/v1/locks/x/save', { changes: [{ path: 'invoices/1' }] }, 'either "data" or "delete"'],
  ['/v1/locks/x/save', { changes: [{ path: 'invoices/1', data: {}, delete: true }] }, 'either "data" or "delete"'],
  ['/v1/locks/%E0/save', { changes: [] }, 'percent-encoding'],
  ['/v1/entities/invoices', { number: 'N' }, '/data'],
  ['/v1/entities/invoices', `{"data": ${'['.repeat(200)}${']'.repeat(200)}}`, 'levels deep'],
])('400 for %s %j', async (route, body, cause) => {
  expect((await expectStatus(400, a.post(route, body))).detail).toContain(cause);
});

test.each([
  ['/v1/entities/invoices?limit=0', 400, '/limit'],
  ['/v1/entities/invoices?limit=ten', 400, '/limit'],
  ['/v1/entities/invoices?after=x', 400, '"after"'],
  ['/v1/locks?after=x', 400, '"after"'],
  ['/v1/locks?user=%00', 400, 'U+0000'],
  ['/v1/entities/invoice/1', 404, 'Did you mean "invoices"?'],
  ['/v1/entities/invoices/1/position/1', 404, 'Did you mean "positions"?'],
  ['/v1/entities/invoices/abc', 404, 'whole number'],
  ['/v1/entities/invoices/99999999999', 404, 'between'],
  ['/v1/entities/constructor', 404, 'no entity type'],
  ['/v1/events?path=nothing', 404, 'no entity type'],
  ['/v1/locks/nothing', 404, 'No such lock'],
  ['/v1/nothing', 404, 'no route GET /v1/nothing'],
])('%s is %i', async (route, status, cause) => {
  expect((await expectStatus(status, api.get(route))).detail).toContain(cause);
});

test('a body as Windows tools write it is read exactly', async () => {
  const json = '{\r\n"user": "Jürgen", "ttlSeconds": 30.0}';
  const bodies = [
    [Buffer.from(`\ufeff${json}`)],
    [Buffer.from(`\ufeff${json}`, 'utf16le')],
    [Buffer.from(json, 'latin1'), { 'Content-Type': 'application/json; charset=iso-8859-1' }],
    [gzipSync(json), { 'Content-Encoding': 'gzip' }],
  ];
  for (const [body, headers] of bodies) {
    expect(await expectStatus(201, api.post('/v1/sessions', body, headers))).toMatchObject({
      user: 'Jürgen',
      ttlSeconds: 30,
    });
  }
});

test('a body over the limit is 413, also when it is compressed', async () => {
  const body = JSON.stringify({ user: 'x'.repeat(20_000) });
  expect((await expectStatus(413, api.post('/v1/sessions', body))).limit).toBe(10_000);
  await expectStatus(413, api.post('/v1/sessions', gzipSync(body), { 'Content-Encoding': 'gzip' }));
});

test('a break needs a reason', async () => {
  const lock = await a.lock('invoices/1');
  expect((await expectStatus(400, a.post(`/v1/locks/${lock.id}/break`))).detail).toContain('/reason');
});

test('the service serves its own description', async () => {
  const reply = await fetch(`${api.url}/openapi.yaml`);
  expect(await reply.text()).toContain(`title: ${openapi.info.title}`);
});
