import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useService, withService } from '../support/service.js';
import { accessible, at, button, edit, field, go, newTab, press, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const database = useDatabase();
// The sessions must outlast the jumps of the page's clock.
const api = useService(database, { strategy: 'lease', sessionTtl: 86_400, router: { consoleIdleTimeout: 600 } });

test('after the browser was closed, the input is offered, takes over its own lock and is merged', async () => {
  const before = await visit(at(api, 'invoices/1'), 'Accounts');
  await edit(before);
  await field(before, 'Note').fill('Typed yesterday');
  await before.waitForFunction(() => Object.values(localStorage).join().includes('Typed yesterday'));
  // What a browser has on its disk: local storage, but neither session storage nor tabs.
  const storageState = await before.context().storageState();
  await before.context().close();
  await database.query(`UPDATE invoices SET customer = 'Changed overnight' WHERE id = 1`);
  const [dead] = await api.locks();

  const page = await visit(api.url, undefined, { storageState });
  await sees(page, 'You have unsaved input: Invoices / 1');
  await accessible(page);
  await page.getByRole('status').getByRole('link', { name: 'Invoices / 1' }).click();
  await sees(page, 'You have unsaved input from a tab that is now closed');
  await accessible(page);
  await press(page, 'Discard it');
  await accessible(page);
  await press(page, 'Go back');
  await press(page, 'Resume');
  await sees(page, 'Changed in the meantime.');
  await accessible(page);
  expect((await api.locks()).map(({ id }) => id === dead.id)).toEqual([false]);
  await save(page);
  expect(await api.data('invoices/1')).toMatchObject({ note: 'Typed yesterday', customer: 'Changed overnight' });
  expect(await page.evaluate(() => Object.keys(localStorage).sort())).toEqual([
    'entity-lock:/:period',
    'entity-lock:/:user',
  ]);
});

test('an idle editor warns, then releases the lock and keeps the input', async () => {
  const page = await visit(at(api, 'invoices/3'), 'Accounts', { clock: true });
  await edit(page);
  await sees(page, 'or are idle for 10 minutes.');
  await field(page, 'Note').fill('Before lunch');
  await page.getByRole('link', { name: 'Locks' }).click();
  await page.clock.fastForward('09:01');
  await sees(page, 'The lock on Invoices / 3 will be released');
  await accessible(page);
  await press(page, 'Keep editing');
  await page.getByRole('link', { name: 'Invoices / 3' }).click();
  await page.clock.fastForward('09:01');
  await sees(page, 'Still there?');
  expect([await page.title(), (await api.locks()).length]).toEqual([expect.stringMatching(/^Still there/), 1]);
  await accessible(page);
  await page.clock.fastForward('01:00');
  await sees(page, 'It was released while you were idle');
  await eventually(async () => (await api.locks()).length === 0);
  await accessible(page);
  await press(page, 'Lock again');
  await sees(page, 'Change mode');
  await save(page);
  expect((await api.data('invoices/3')).note).toBe('Before lunch');
});

test('the user is told of a full storage, an unanswered save and the maximum hold', () =>
  withService(database, { maxHold: 280 }, async (own) => {
    const page = await visit(at(own, 'invoices/4'), 'Accounts');
    await edit(page);
    await sees(page, 'The lock reaches its time limit at');
    await page.evaluate(() => {
      Storage.prototype.setItem = () => {
        throw new DOMException('full', 'QuotaExceededError');
      };
    });
    await field(page, 'Note').fill('No room');
    await sees(page, 'This browser cannot store your input.');
    await page.route('**/save', (route) => route.abort());
    await press(page, 'Save');
    await sees(page, 'Your last save got no answer.');
    await accessible(page);
  }));

test("a draft is not offered to another tenant's user of the same name", async () => {
  const model = { entities: { invoices: { table: 'invoices', scope: { customer: 'claims.tenant' } } } };
  let tenant = 'north';
  const router = { identify: () => ({ user: 'clerk', claims: { tenant } }) };
  await withService(database, { model, router }, async (own) => {
    const first = await visit(`${own.url}/#/new/invoices`);
    await field(first, 'Note').fill('Of the north');
    await first.waitForFunction(() => Object.values(localStorage).join().includes('Of the north'));
    await first.close();
    tenant = 'south';
    const page = await newTab(first, `${own.url}/#/new/invoices`);
    expect([await field(page, 'Note').inputValue(), await button(page, 'Resume').count()]).toEqual(['', 0]);
    tenant = 'north';
    await page.reload();
    // Another person in the same tab does not land on the last one's page.
    await page.waitForURL(/#\/entities\/invoices$/);
    await go(page, 'new/invoices');
    await press(page, 'Resume');
    await eventually(async () => (await field(page, 'Note').inputValue()) === 'Of the north');
  });
});
