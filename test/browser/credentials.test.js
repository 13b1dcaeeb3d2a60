import { once } from 'node:events';
import express from 'express';
import { createRouter } from '../../dist/index.js';
import { useDatabase } from '../support/database.js';
import { useIssuer } from '../support/issuer.js';
import { useService } from '../support/service.js';
import { answer, at, button, edit, field, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const database = useDatabase();
const { jwt, claims, sign } = useIssuer();
const api = useService(database, { router: { apiKeys: ['user-key'], adminKeys: ['admin-key'], jwt } });
const admin = () => api.with({ Authorization: 'Bearer admin-key' });

async function signIn(key, user) {
  const page = await visit(at(api, 'invoices/1'));
  await answer(page, 'API key or token', key);
  await answer(page, 'Your name', user);
  return page;
}

/** Runs a test against an application that mounts the router under a prefix and knows its user. */
async function mounted(identity, test) {
  const router = createRouter(api.service, { identify: () => identity });
  const server = express().use('/apps/locks', router).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const page = await visit(`http://127.0.0.1:${server.address().port}/apps/locks#/entities/invoices/2`);
  try {
    await test(page);
  } finally {
    server.closeAllConnections();
    await once(server.close(), 'close');
  }
}

test('a wrong key is refused, and a right one is remembered over a reload', async () => {
  const page = await visit(api.url);
  await answer(page, 'API key or token', 'wrong');
  await sees(page, 'The key is not known.');
  await answer(page, 'API key or token', 'user-key');
  await answer(page, 'Your name', 'Accounts');
  await sees(page, 'INV-1001');
  await page.reload();
  await sees(page, 'INV-1001');
});

test('an expired token is refused, and a valid one names the user', async () => {
  const page = await visit(at(api, 'invoices/3'));
  await answer(page, 'API key or token', await sign(claims('Purchasing', [], { exp: 1 })));
  await sees(page, 'The token is refused');
  await answer(page, 'API key or token', await sign(claims('Purchasing', [])));
  await edit(page);
  expect(await admin().locks()).toMatchObject([{ user: 'Purchasing' }]);
  await field(page, 'Note').fill('With a token');
  await save(page);
  expect((await admin().data('invoices/3')).note).toBe('With a token');
});

test("only an admin or the holder's own user is offered to take over or break", async () => {
  await (await admin().session('Accounts')).lock('invoices/1');
  for (const [key, user, offered] of [
    ['user-key', 'Warehouse', 0],
    ['user-key', 'Accounts', 1],
    ['admin-key', 'Support', 1],
  ]) {
    const page = await signIn(key, user);
    await button(page, 'Wait in line').waitFor();
    expect(await button(page, 'Take over').count()).toBe(offered);
    await page.getByRole('link', { name: 'Locks' }).click();
    await sees(page, 'exclusive');
    expect(await button(page, 'Break the lock on invoices/1').count()).toBe(offered);
  }
});

test('under a prefix, with a user whom the application knows, nothing is asked', () =>
  mounted({ user: 'Known user' }, async (page) => {
    await edit(page);
    expect(await admin().locks()).toMatchObject([{ user: 'Known user' }]);
    await field(page, 'Note').fill('Under a prefix');
    await save(page);
    expect((await admin().data('invoices/2')).note).toBe('Under a prefix');
  }));

test('a read-only user sees the entity and its holder, and is offered nothing', () =>
  mounted({ user: 'Auditor', readOnly: true }, async (page) => {
    await (await admin().session('Accounts')).lock('invoices/2');
    await sees(page, 'Accounts has been editing');
    expect(await page.getByRole('button').count()).toBe(0);
    await page.evaluate(() => (location.hash = '#/new/invoices'));
    await sees(page, 'You may not create records');
  }));
