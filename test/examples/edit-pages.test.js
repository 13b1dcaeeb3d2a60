// Drives the two examples of an edit page in Chromium, against PostgreSQL with the guard.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer, request as sendRequest } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { button, field, newTab, press, sees, useBrowser } from '../browser/browser.js';
import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { env } from '../support/dotnet.js';
import { startService } from '../support/service.js';
import { connectionStringOf, inExamples, installGuard, schema, serviceOptions } from './shop.js';

const visit = useBrowser();
const KEY = 'back-end-key-of-the-test';

/** Starts a web server, and returns its address. */
function serve(database, command, args, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'], ...options });
  const exited = once(child, 'exit');
  database.stops.unshift(() => (child.kill(), exited));
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  return eventually(() => /Now listening on: (\S+)\s/.exec(output)?.[1], 100_000);
}

const signIn = (url, origins) =>
  Promise.all(['Accounts', 'Warehouse'].map((user) => visit(`${url}/sign-in/${user}`, undefined, { origins })));
const closeTab = (tab) => Promise.all([tab.waitForEvent('close'), tab.close({ runBeforeUnload: true })]);
const stored = async (database) =>
  (await database.query('SELECT customer, lock_version FROM invoices WHERE id = 7'))[0];
const holders = async (database) => [await database.value("SELECT entity_lock.holder('invoices/7')")].filter(Boolean);

const lockingLines = (...files) =>
  files.flatMap((file) => readFileSync(inExamples(file), 'utf8').match(/\/\/ lock$|[@/]\* lock \*/gm)).length;

test('the locking in each edit page takes at most 15 lines', () => {
  expect(lockingLines('aspnet/Pages/Edit.cshtml', 'aspnet/Pages/Edit.cshtml.cs')).toBeLessThanOrEqual(15);
  expect(lockingLines('react/form.jsx', 'react/server.js')).toBeLessThanOrEqual(15);
});

describe('the ASP.NET example, with two instances', () => {
  const database = useDatabase(schema);
  const posts = [];
  let api, url;

  beforeAll(async () => {
    // One instance shows the forms, and the other saves them.
    const instances = {};
    const balancer = createServer((request, response) => {
      const { method, headers } = request;
      const forwarded = sendRequest(instances[method] + request.url, { method, headers }, (reply) => {
        if (method === 'POST') posts.push(reply.statusCode);
        reply.pipe(response.writeHead(reply.statusCode, reply.headers));
      });
      request.pipe(forwarded.on('error', () => response.destroy()));
    }).listen(0, '127.0.0.1');
    await once(balancer, 'listening');
    url = `http://127.0.0.1:${balancer.address().port}`;

    api = await startService(database, { ...serviceOptions, router: { apiKeys: [KEY], corsOrigins: [url] } });
    // The instances share the keys of their cookies through this folder.
    const home = mkdtempSync(join(tmpdir(), 'entity-lock-test-'));
    database.stops.push(api.stop, () => (balancer.close().closeAllConnections(), rmSync(home, { recursive: true })));
    installGuard(database);
    const account = connectionStringOf(await database.account({ 'SELECT, UPDATE': ['invoices'] }));
    const settings = {
      urls: 'http://127.0.0.1:0',
      LockService: api.url,
      LockKey: KEY,
      'ConnectionStrings:Shop': account,
    };
    const args = [
      'bin/Debug/net10.0/Invoices.dll',
      ...Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]),
    ];
    for (const method of ['GET', 'POST'])
      instances[method] = await serve(database, 'dotnet', args, {
        cwd: inExamples('aspnet'),
        env: { ...env, HOME: home },
      });
  });

  test('two users contend, and one reloads, submits twice, closes the tab and has the lock broken', async () => {
    const [accounts, warehouse] = await signIn(url, [api.url]);
    const form = `${url}/invoices/7/edit`;
    await accounts.goto(form);
    await sees(accounts, 'You are editing.');
    await warehouse.goto(form);
    await sees(warehouse, 'Accounts is editing.');
    await press(warehouse, 'Save');
    await sees(warehouse, 'You do not hold the lock.');

    await accounts.reload();
    await sees(accounts, 'You are editing.');
    await field(accounts, 'Customer').fill('');
    await press(accounts, 'Save');
    await sees(accounts, 'The Customer field is required.');
    await sees(accounts, 'You are editing.');

    await field(accounts, 'Customer').fill('Saved once');
    posts.length = 0;
    const pages = await accounts.evaluate(() => {
      const body = new URLSearchParams(new FormData(document.forms[0]));
      return Promise.all([1, 2].map(async () => (await fetch(location.href, { method: 'POST', body })).text()));
    });
    expect(posts.toSorted()).toEqual([200, 302]);
    expect(pages.join()).toContain('This form was saved before.');
    expect(await stored(database)).toEqual(['Saved once', 1]);
    expect(await holders(database)).toEqual([]);

    const tab = await newTab(accounts, form);
    await sees(tab, 'You are editing.');
    await closeTab(tab);
    await eventually(async () => (await holders(database)).length === 0);

    await accounts.goto(form);
    await field(accounts, 'Customer').fill('Too late');
    const [lock] = (await api.service.locks()).items;
    await api.service.breakLock(lock.id, { reason: 'It must ship.' }, { trusted: true, user: 'Supervisor' });
    await sees(accounts, 'Supervisor broke your lock. It must ship.');
    await warehouse.goto(form);
    await press(accounts, 'Save');
    await sees(accounts, 'You do not hold the lock.');
    expect(await field(accounts, 'Customer').inputValue()).toBe('Too late');

    await field(warehouse, 'Customer').fill('By the warehouse');
    await press(warehouse, 'Save');
    await sees(warehouse, 'Stored: By the warehouse');
    expect(await stored(database)).toEqual(['By the warehouse', 2]);
  });
});

describe('the React example', () => {
  const database = useDatabase(schema);
  let api, url;

  beforeAll(async () => {
    api = await startService(database, serviceOptions);
    database.stops.push(api.stop);
    installGuard(database);
    const options = { env: { ...process.env, DATABASE_URL: database.url, PORT: '0' } };
    url = await serve(database, process.execPath, [inExamples('react/server.js')], options);
  });

  test('two users contend, and one reloads, submits twice, closes the tab and has the lock broken', async () => {
    const [accounts, warehouse] = await signIn(url);
    const form = `${url}/invoices/7/edit`;
    await accounts.goto(form);
    await field(accounts, 'Customer').waitFor();
    await warehouse.goto(form);
    await sees(warehouse, 'Accounts is editing.');
    expect(await button(warehouse, 'Save').isDisabled()).toBe(true);

    await accounts.reload();
    await field(accounts, 'Customer').fill('Saved once');
    const statuses = [];
    accounts.on('response', (reply) => reply.request().method() === 'PUT' && statuses.push(reply.status()));
    await accounts.evaluate(() => [1, 2].forEach(() => document.forms[0].requestSubmit()));
    await eventually(() => statuses.length === 2);
    expect(statuses.toSorted()).toEqual([200, 409]);
    await sees(accounts, /^(Saved\.|This form was saved before\.)$/);
    expect(await stored(database)).toEqual(['Saved once', 1]);
    expect(await holders(database)).toEqual([]);

    const tab = await newTab(accounts, form);
    await field(tab, 'Customer').waitFor();
    await closeTab(tab);
    await eventually(async () => (await holders(database)).length === 0);

    await accounts.goto(form);
    await field(accounts, 'Customer').fill('Too late');
    await api.reset();
    await sees(accounts, 'You lost the lock (broken).');
    expect(await button(accounts, 'Save').isDisabled()).toBe(true);

    await warehouse.reload();
    await field(warehouse, 'Customer').fill('By the warehouse');
    await press(warehouse, 'Save');
    await sees(warehouse, 'Saved.');
    expect(await stored(database)).toEqual(['By the warehouse', 2]);
  });
});
