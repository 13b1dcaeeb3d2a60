import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import express from 'express';
import { eventually, expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { startService } from '../support/service.js';
import { accessible, field, press, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const database = useDatabase();
let api, backEnd, admin, host, origin, element, received, answerPost;

// The host is another origin than the service. Its page has a strict policy, and no credentials but the page's token.
beforeAll(async () => {
  const form = (_request, response) =>
    response.set('Content-Security-Policy', `default-src 'none'; script-src ${api.url}; connect-src ${api.url}`).send(
      `<!doctype html><html lang="en"><title>Edit</title><script type="module" src="${api.url}/lock.js"></script>
      <main><h1>Edit</h1><form method="post">${element}<label>Note <input name="note"></label><button>Save</button></form></main>`,
    );
  host = express()
    .get('/edit', form)
    .post('/edit', express.urlencoded(), async (request, response) => {
      received = request.body;
      await new Promise((resolve) => (answerPost = resolve));
      response.send('Stored');
    })
    .get('/elsewhere', (_request, response) => response.send('Elsewhere'))
    .listen(0, '127.0.0.1');
  await once(host, 'listening');
  origin = `http://127.0.0.1:${host.address().port}`;
  const router = { apiKeys: ['back-end-key-of-the-test'], adminKeys: ['admin-key-of-the-test'], corsOrigins: [origin] };
  api = await startService(database, { strategy: 'lease', router });
  [backEnd, admin] = [...router.apiKeys, ...router.adminKeys].map((key) =>
    api.with({ Authorization: `Bearer ${key}` }),
  );
  database.stops.push(api.stop);
});
afterEach(() => api.reset());
afterAll(() => (host.closeAllConnections(), once(host.close(), 'close')));

async function lockForPage(user, attributes = '') {
  const { token } = await expectStatus(201, backEnd.post('/v1/sessions', { user, page: true, ttlSeconds: 600 }));
  const lock = await backEnd.with({ 'Lock-Session': token }).lock('invoices/7', { read: false, takeOver: 'own' });
  element = `<entity-lock name="lock" value="${lock.id}.${token}" ${attributes}></entity-lock>`;
  return { ...lock, value: `${lock.id}.${token}` };
}

const open = () => visit(`${origin}/edit`, undefined, { clock: true, origins: [api.url] });
const inState = (page, state) => page.locator(`entity-lock[state=${state}]`).waitFor();
const secondsLeft = async () => (Date.parse((await admin.locks())[0].expiresAt) - Date.now()) / 1000;
const nextHeartbeat = (page) => page.clock.fastForward(4000);

test('/lock.js is one small module that needs no credentials', async () => {
  const reply = await fetch(`${api.url}/lock.js`, { headers: { Origin: 'https://anywhere.example' } });
  expect([reply.status, reply.headers.get('access-control-allow-origin')]).toEqual([200, '*']);
  const text = await reply.text();
  expect(text).not.toMatch(/^import /m);
  expect(gzipSync(text).length).toBeLessThan(15_000);
});

test('it shows the lock, a request for release and who broke it, as text', async () => {
  const lock = await lockForPage('Accounts');
  const page = await open();
  await sees(page, 'You are editing.');
  await accessible(page);

  const other = await admin.session('<b>Warehouse</b>');
  await expectStatus(202, other.post(`/v1/locks/${lock.id}/release-request`, { message: 'It must ship {user}.' }));
  await nextHeartbeat(page);
  await sees(page, '<b>Warehouse</b> asks you to finish. It must ship {user}.');

  await expectStatus(204, other.break(lock, 'Urgent.'));
  await nextHeartbeat(page);
  await sees(page, '<b>Warehouse</b> broke your lock. Urgent.');
  await inState(page, 'lost');
  await accessible(page);
});

test("it names the holder or the refusal, in the host's own words", async () => {
  element = `<entity-lock holder="Lager" text-blocked="{user} bearbeitet dies."></entity-lock>
    <entity-lock refusal="It is posted."></entity-lock>`;
  const page = await open();
  await inState(page, 'blocked');
  await inState(page, 'refused');
  expect(await page.locator('entity-lock').allTextContents()).toEqual(['Lager bearbeitet dies.', 'It is posted.']);
});

test('it says when another window of the user has taken over, and when the service is out of reach', async () => {
  await lockForPage('Accounts');
  const page = await open();
  await page.route('**/heartbeat', (route) => route.abort());
  await eventually(async () => (await nextHeartbeat(page), await page.locator('[state=offline]').count()));
  await page.unroute('**/heartbeat');
  await lockForPage('Accounts');
  await nextHeartbeat(page);
  await sees(page, 'Your lock went to another window of yours.');
});

test('typing in the form keeps the lock, and idleness ends it after a warning', async () => {
  await lockForPage('Accounts', 'idle-seconds="600"');
  const page = await open();
  await inState(page, 'held');
  await page.clock.fastForward(545_000);
  await sees(page, 'You have been inactive');
  await field(page, 'Note').fill('Still here');
  await inState(page, 'held');
  await page.clock.fastForward(500_000);
  expect(await admin.locks()).toHaveLength(1);

  await page.clock.fastForward(101_000);
  await sees(page, 'because you were inactive');
  await eventually(async () => (await admin.locks()).length === 0);
  expect(await field(page, 'Note').inputValue()).toBe('Still here');
});

test('a reload keeps the lock, and leaving lets it run out within seconds', async () => {
  const lock = await lockForPage('Accounts');
  const page = await open();
  await inState(page, 'held');
  await page.reload();
  await inState(page, 'held');
  await eventually(async () => (await nextHeartbeat(page), (await secondsLeft()) > 300));
  expect((await admin.locks()).map(({ id }) => id)).toEqual([lock.id]);

  await page.goto(`${origin}/elsewhere`);
  await eventually(async () => (await admin.locks()).length === 0);
});

test.each([
  ['a click', (page) => press(page, 'Save')],
  ['a script', (page) => page.evaluate(() => document.forms[0].submit())],
])('a form that %s submits carries the lock, and leaving does not free it ahead of the save', async (_by, submit) => {
  const { value } = await lockForPage('Accounts');
  const page = await open();
  await inState(page, 'held');
  answerPost = undefined;
  const submitted = submit(page);
  await eventually(() => answerPost);
  expect(received).toEqual({ lock: value, note: '' });
  answerPost();
  await submitted;
  await sees(page, 'Stored');
  await page.goto(`${origin}/elsewhere`);
  expect(await secondsLeft()).toBeGreaterThan(300);
});
