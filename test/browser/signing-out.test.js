import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useIssuer } from '../support/issuer.js';
import { useService } from '../support/service.js';
import { accessible, answer, at, button, edit, field, go, newTab, press, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const { jwt, claims, sign } = useIssuer();
const api = useService(useDatabase(), { router: { apiKeys: ['first', 'second'], adminKeys: ['admin'], jwt } });
const admin = () => api.with({ Authorization: 'Bearer admin' });
const KEY = 'API key or token';

async function signIn(page, key, name) {
  await answer(page, KEY, key);
  if (name) await answer(page, 'Your name', name);
  return page;
}

/** From now on, the service gets an expired token in place of this one. */
async function expire(page, token) {
  const authorization = `Bearer ${await sign(claims('Purchasing', [], { exp: 1 }))}`;
  await page.route('**/v1/**', (route) => {
    const headers = route.request().headers();
    return route.continue({
      headers: headers.authorization?.endsWith(token) ? { ...headers, authorization } : headers,
    });
  });
}

test('signing out ends every tab, wait, lock and draft, and the next person starts afresh', async () => {
  const other = await admin().session('Warehouse');
  const lock = await other.lock('invoices/3');
  const page = await signIn(await visit(at(api, 'invoices?q=bakery')), 'first', 'Accounts');
  const tabs = [];
  for (const id of [1, 2, 3])
    tabs.push(await signIn(await newTab(page, at(api, `invoices/${id}`)), 'first', 'Accounts'));
  const [closed, editing, waiting] = tabs;
  await edit(closed);
  await closed.close();
  await edit(editing);
  await field(editing, 'Note').fill('Private');
  await press(waiting, 'Wait in line');
  await admin().waiters(lock, 1);

  await press(page, 'Sign out');
  await accessible(page);
  await press(page.getByRole('dialog'), 'Sign out');
  for (const tab of [editing, waiting]) await sees(tab, 'You have signed out in another tab.');
  await accessible(editing);
  await field(page, KEY).waitFor();
  await other.unlock(lock);
  await eventually(async () => (await admin().locks()).length === 0);
  for (const tab of [page, editing])
    expect(await tab.evaluate(() => [localStorage.length, location.hash])).toEqual([0, '']);
  await press(editing, 'Sign in');
  await signIn(editing, 'second', 'Sales');
  await sees(editing, 'INV-1002');
  expect(await editing.getByText(/Accounts|unsaved/).count()).toBe(0);

  // Nobody has signed out now, and still another key does not get the last name.
  await signIn(page, 'first');
  expect(await field(page, 'Your name').inputValue()).toBe('');
});

test('an expired sign-in is explained and loses no input, and signing out with one promises nothing false', async () => {
  const tokens = await Promise.all([1, 2].map((jti) => sign(claims('Purchasing', [], { jti: String(jti) }))));
  const page = await signIn(await visit(`${api.url}/#/new/invoices`), tokens[0]);
  for (const name of ['Number', 'Customer']) await field(page, name).fill('Typed');
  await expire(page, tokens[0]);
  await press(page, 'Save');
  await press(page, 'Sign in again');
  await accessible(page);
  await signIn(page, await sign(claims('Stranger', [])));
  await sees(page, 'That is not a sign-in for Purchasing.');
  await signIn(page, tokens[1]);
  await button(page, 'Sign in again').waitFor({ state: 'detached' });
  expect(await page.getByText('expired').count()).toBe(0);
  await save(page);

  await go(page, 'entities/invoices/4');
  await edit(page);
  await page.unrouteAll();
  await expire(page, tokens[1]);
  await sees(page, 'Your sign-in has expired.');
  await press(page, 'Sign out');
  await sees(page, 'your locks cannot be released');
  await press(page.getByRole('dialog'), 'Sign out');
  await sees(page, 'Your locks could not be released.');
  expect(await admin().locks()).toMatchObject([{ user: 'Purchasing' }]);
});
