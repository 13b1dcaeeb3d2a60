import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';
import { answer, at, button, edit, field, newTab, press, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const database = useDatabase();
const api = useService(database);

/** A window opened by a page gets a copy of its session storage, as a duplicated tab does. */
async function duplicate(page) {
  const [copy] = await Promise.all([page.waitForEvent('popup'), page.evaluate(() => void open(location.href))]);
  return copy;
}

describe.each([
  ['with Web Locks', 'invoices/1', undefined],
  ['without Web Locks, as on plain HTTP', 'invoices/2', () => delete Navigator.prototype.locks],
])('%s', (_name, path, init) => {
  test('a reload keeps the lock and the input, and a duplicated tab gets neither', async () => {
    const page = await visit(at(api, path), 'Accounts', { init });
    await edit(page);
    const [{ id }] = await api.locks();
    await field(page, 'Customer').fill('Typed before the reload');
    await press(page, 'Remove Positions row 1');
    await page.reload();
    await sees(page, 'Change mode');
    expect(await field(page, 'Customer').inputValue()).toBe('Typed before the reload');
    await button(page, 'Restore Positions row 1').waitFor();

    const copy = await duplicate(page);
    await sees(copy, 'Accounts (you, in another tab or session) has been editing');
    expect(await copy.getByRole('textbox').count()).toBe(0);
    await press(copy, 'Ask for release');
    await press(copy, 'Send request');
    await sees(page, 'Accounts asked for this lock');

    await page.reload();
    await sees(page, 'Accounts asked for this lock');
    expect(await api.locks()).toMatchObject([{ id }]);
    await save(page);
    await sees(copy, 'Typed before the reload');
  });
});

test('a second tab does not share the lock, and can take it over', async () => {
  const page = await visit(at(api, 'invoices/3'), 'Accounts');
  await edit(page);
  const tab = await newTab(page, page.url());
  await press(tab, 'Take over');
  await press(tab.getByRole('dialog'), 'Take over');
  await sees(tab, 'Change mode');
  await sees(page, 'You lost the lock.');
});

test('more tabs than the browser has connections all hold locks and hear events, also after the first closes', async () => {
  const tabs = [await visit(at(api, 'invoices/10'), 'Accounts')];
  await edit(tabs[0]);
  for (let id = 11; id < 17; id++) {
    tabs.push(await newTab(tabs[0], at(api, `invoices/${id}`)));
    await edit(tabs.at(-1));
  }
  await tabs[0].close();
  const [lock] = await api.locks('?path=invoices/16');
  const other = await api.session('Warehouse');
  const last = tabs.at(-1);
  const streams = async () =>
    (await last.evaluate(() => navigator.locks.query())).held.filter(({ name }) => name.includes('events'));
  await eventually(async () => (await streams()).length === 1);
  await other.post(`/v1/locks/${lock.id}/release-request`, {});
  await sees(last, 'Warehouse asked for this lock');
  await save(last);
});

test('the edit goes on after a visit to another page, and signing out releases it', async () => {
  const page = await visit(at(api, 'invoices/4'), 'Accounts');
  await edit(page);
  await field(page, 'Note').fill('Still here');
  await page.getByRole('link', { name: 'Locks' }).click();
  await page.getByRole('link', { name: 'Invoices / 4' }).click();
  expect(await field(page, 'Note').inputValue()).toBe('Still here');

  await press(page, 'Sign out');
  await press(page.getByRole('dialog'), 'Sign out');
  await answer(page, 'Your name', 'Warehouse');
  await sees(page, 'INV-1001');
  expect(await api.locks()).toEqual([]);
});
