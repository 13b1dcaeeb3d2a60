import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import express from 'express';
import { createRouter } from '../../dist/index.js';
import { eventually, expectStatus, sleep } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useIssuer } from '../support/issuer.js';
import { openapi, validate } from '../support/openapi.js';
import { useService, withService } from '../support/service.js';

const MIB = 1024 * 1024;
const database = useDatabase();
const api = useService(database, { maxRows: 1000 });

const opened = [];
afterEach(() => opened.splice(0).forEach((close) => close()));

/** A connection that sends the head of a request as it is written. `text` is all that came back. */
function raw({ url }, line, headers = {}) {
  const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {});
  opened.push(() => socket.destroy());
  const all = { Host: 'localhost', 'Content-Type': 'application/json', ...headers };
  socket.write(
    `${line} HTTP/1.1\r\n${Object.entries(all)
      .map((header) => `${header.join(': ')}\r\n`)
      .join('')}\r\n`,
  );
  const exchange = {
    socket,
    text: '',
    status: async () => Number((await eventually(() => exchange.text)).slice(9, 12)),
  };
  socket.on('data', (bytes) => (exchange.text += bytes));
  return exchange;
}

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  opened.push(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, server };
}

describe('methods and targets', () => {
  const paths = Object.entries(openapi.paths).filter(([path]) => path.startsWith('/v1/'));

  // A root entity is no collection, so nothing can be added to it.
  paths.push(['/v1/entities/{type}/1', { get: true, put: true, delete: true }]);

  test.each(paths)('%s allows what openapi.yaml says, and answers 405 to the rest', async (path, item) => {
    const url =
      api.url +
      path
        .replace('{type}', 'invoices')
        .replace('{rest}', '1/positions')
        .replace(/\{\w+\}/, '1');
    const methods = ['GET', 'POST', 'PUT', 'DELETE', 'PATCH'];
    const own = methods.filter((method) => item[method.toLowerCase()]);
    const allowed = [...own, ...(item.get ? ['HEAD'] : []), 'OPTIONS'].sort();
    for (const method of [...methods.filter((each) => !own.includes(each)), 'OPTIONS']) {
      const reply = await fetch(url, { method });
      expect([reply.status, reply.headers.get('allow').split(', ').sort()]).toEqual([
        method === 'OPTIONS' ? 204 : 405,
        allowed,
      ]);
      if (method !== 'OPTIONS') validate('#/components/schemas/Problem', await reply.json());
    }
  });

  test('an absolute target is served, also under a prefix, and the application keeps its own routes', async () => {
    const app = express().use('/editing', createRouter(api.service)).use(createRouter(api.service));
    const own = await listening(createServer(app.post('/metrics', (_request, response) => response.end('its own'))));
    for (const target of ['http://localhost/v1', 'HTTP://127.0.0.1:1/editing/v1']) {
      const read = raw(own, `GET ${target}/entities/invoices/1`);
      expect([await read.status(), read.text]).toEqual([200, expect.stringContaining('"path":"invoices/1"')]);
      const list = raw(own, `GET ${target}/entities/invoices?limit=1`);
      expect([await list.status(), list.text]).toEqual([200, expect.stringContaining('"next":"1"')]);
    }
    expect(await raw(own, 'GET http://localhost').status()).toBe(200);
    expect(await raw(own, 'GET http://rebound.example/v1/locks').status()).toBe(403);
    expect(await (await fetch(`${own.url}/metrics`, { method: 'POST' })).text()).toBe('its own');
  });
});

describe('what a body may hold', () => {
  const invoice = (positions, more) => ({ number: 'N', customer: 'c', positions, ...more });

  test('only the routes with entity data take a large body', async () => {
    const body = `{${' '.repeat(300_000)}}`;
    for (const route of ['sessions', 'session/heartbeat', 'locks', 'locks/x/break', 'locks/x/release-request'])
      expect((await expectStatus(413, api.post(`/v1/${route}`, body))).limit).toBe(256 * 1024);
    const a = await api.session('a');
    for (const route of ['entities/invoices', 'locks/x/save']) await expectStatus(400, a.post(`/v1/${route}`, body));
  });

  test('punctuation inside strings is not counted', async () => {
    const lock = await (await api.session('a')).lock('invoices/1');
    const body = `{"message": "\\\\", "message": "${'\\",[{'.repeat(3000)}", "message": "please"}`;
    await expectStatus(202, api.post(`/v1/locks/${lock.id}/release-request`, body));
  });

  test.each([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', brotliCompressSync],
  ])('%s is read, counted as it unpacks, and refused if it is cut off', async (encoding, pack) => {
    const post = (bytes) => api.post('/v1/sessions', bytes, { 'Content-Encoding': encoding });
    const body = pack(`{${' '.repeat(100_000)}"user": "Jürgen"}`);
    expect((await expectStatus(201, post(body))).user).toBe('Jürgen');
    await expectStatus(413, post(pack(' '.repeat(MIB))));
    expect((await expectStatus(400, post(body.subarray(0, -5)))).detail).toContain('cannot be read');
  });

  test('a body in single bytes is put together as it was sent', async () => {
    const exchange = raw(api, 'POST /v1/sessions', { 'Transfer-Encoding': 'chunked' });
    const user = 'Jürgen €'.repeat(20);
    for (const byte of Buffer.from(JSON.stringify({ user })))
      exchange.socket.write(Buffer.from([49, 13, 10, byte, 13, 10]));
    exchange.socket.write('0\r\n\r\n');
    expect([await exchange.status(), exchange.text]).toEqual([201, expect.stringContaining(user)]);
  });

  test('rows are counted before they are checked, in the library too', async () => {
    const data = invoice(Array(1000).fill({ unknown: 1 }));
    const a = await api.session('a');
    const lock = await a.lock('invoices/1');
    for (const reply of [
      api.create('invoices', data),
      api.put('invoices/2', data, 'v'),
      a.save(lock, { path: 'invoices/1', data }),
    ])
      expect((await expectStatus(413, reply)).limit).toBe(1000);
    await expect(api.service.create('invoices', data)).rejects.toMatchObject({ code: 'too-large' });
    const circular = {};
    circular.self = circular;
    await expect(api.service.create('invoices', invoice([], { note: circular }))).rejects.toMatchObject({
      code: 'too-large',
    });
  });

  test('a refusal stays small, however much is wrong', async () => {
    const long = 'x'.repeat(MIB);
    const a = await api.session('a');
    const replies = [
      [422, api.create('invoices', invoice(Array(900).fill({ unknown: 1 })))],
      [422, api.create('invoices', invoice([], { [long]: 1 }))],
      [400, a.post('/v1/locks/x/save', { changes: Array(10_000).fill({}) })],
      [400, a.post('/v1/locks/x/save', { changes: [], [long]: 1 })],
    ];
    for (const [status, reply] of replies)
      expect(JSON.stringify(await expectStatus(status, reply)).length).toBeLessThan(20_000);
  });

  test('bodies in flight are bounded, small ones pass meanwhile, and a caller that leaves frees its share', async () => {
    const almost = Buffer.alloc(16 * MIB - 1, ' ');
    const uploads = Array.from({ length: 9 }, () =>
      raw(api, 'POST /v1/entities/invoices', { 'Content-Length': 16 * MIB }),
    );
    for (const { socket } of uploads) socket.write(almost);
    const refused = await eventually(() => uploads.find(({ text }) => text), 60_000);
    expect(await refused.status()).toBe(503);
    await expectStatus(200, api.change('invoices/3', { note: 'meanwhile' }));
    expect(uploads.filter(({ text }) => text)).toHaveLength(1);
    for (const { socket } of uploads) socket.destroy();
    await eventually(async () => (await api.post('/v1/entities/invoices', `{${' '.repeat(15 * MIB)}}`)).status === 400);
  });
});

describe('deadlines', () => {
  const { jwt, claims, sign } = useIssuer();
  const mounted = (options) =>
    listening(createServer(express().use(createRouter(api.service, { requestTimeoutMs: 200, ...options }))));

  test('a body that stops, or never ends, is refused', async () => {
    const own = await mounted();
    const [stopped, endless] = [1, 2].map(() => raw(own, 'POST /v1/sessions', { 'Content-Length': 100_000 }));
    while (!endless.text) {
      endless.socket.write(' ');
      await sleep(20);
    }
    expect([await stopped.status(), await endless.status()]).toEqual([400, 400]);
    expect(stopped.text).toContain('nothing more of it came for 200 ms');
  });

  test('a sign-in that never answers is 503', async () => {
    const reply = await fetch(`${(await mounted({ identify: () => new Promise(() => {}) })).url}/v1/locks`);
    expect([reply.status, (await reply.json()).detail]).toEqual([503, expect.stringContaining('sign-in')]);
  });

  test.each([
    ['never answers', () => {}],
    ['stops in mid-reply', (_request, response) => response.writeHead(200).write('{"keys": [')],
  ])('a key server that %s is 503', async (_name, answer) => {
    const own = await mounted({ jwt: { ...jwt, jwksUrl: (await listening(createServer(answer))).url } });
    const headers = { Authorization: `Bearer ${await sign(claims('a', []))}` };
    expect((await fetch(`${own.url}/v1/locks`, { headers })).status).toBe(503);
  });

  test('a caller that does not take its reply is dropped', async () => {
    const note = 'x'.repeat(12 * MIB);
    await database.query('CREATE TABLE pages (id int NOT NULL PRIMARY KEY, note text NULL)');
    const options = { model: { entities: { pages: { table: 'pages' } } } };
    await withService(database, options, async ({ service }) => {
      await service.create('pages', { id: 1, note });
      const own = await listening(createServer(express().use(createRouter(service, { requestTimeoutMs: 50 }))));
      const { socket } = raw(own, 'GET /v1/entities/pages/1');
      socket.pause();
      const [, response] = await once(own.server, 'request');
      await once(response, 'close');
      expect([response.statusCode, response.req.socket.destroyed]).toEqual([200, true]);
    });
  });

  test('subscribers are bounded, one that reads stays, and one that leaves frees its place', async () => {
    const own = await mounted({ maxSubscribers: 2, requestTimeoutMs: 1000 });
    const [first, second] = [raw(own, 'GET /v1/events'), raw(own, 'GET /v1/events')];
    expect([await first.status(), await second.status()]).toEqual([200, 200]);
    await eventually(() => first.text.split(': keep-alive').length > 3);
    const refused = await fetch(`${own.url}/v1/events`);
    expect([refused.status, (await refused.json()).limit]).toEqual([503, 2]);
    second.socket.destroy();
    await eventually(async () => (await fetch(`${own.url}/v1/events`, { method: 'HEAD' })).status === 200);
  });

  test('a subscriber that stops reading is dropped, also with little unread', async () => {
    const own = await mounted();
    const lock = await (await api.session('a')).lock('invoices/1');
    raw(own, 'GET /v1/events').socket.pause();
    const [, response] = await once(own.server, 'request');
    await eventually(() => response.headersSent);
    // Until the system's buffers are full. Nothing is added after that, so only the deadline can end it.
    while (!response.destroyed) {
      if (response.writableLength === 0)
        for (let count = 0; count < 100; count++)
          await api.service.requestRelease(lock.id, { message: 'x'.repeat(1000) });
      await sleep(1);
      expect(response.writableLength).toBeLessThan(MIB);
    }
  });
});
