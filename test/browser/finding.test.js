import { eventually } from '../support/api.js';
import { answer, at, field, focused, press, sees, useBrowser } from './browser.js';
import { GERMAN, PHONE, useShop } from './shop.js';

const visit = useBrowser();
const api = useShop();

const keys = async (page) => (await page.locator('tbody th').allTextContents()).map(Number);
const startsWith = (page, ...first) =>
  eventually(async () => (await keys(page)).slice(0, first.length).join() === first.join());
const follow = (page, name) => page.getByRole('link', { name, exact: true }).click();

async function filter(page, column, condition, value) {
  await press(page, 'Filter');
  await field(page, 'Column').selectOption(column);
  await field(page, 'Condition').selectOption(condition);
  if (value !== undefined) await field(page, 'Value').fill(value);
  await press(page, 'Apply');
}

test('the list has the model’s columns and order, and Back returns to the same search, sort and page', async () => {
  const page = await visit(api.url, 'Accounts', GERMAN);
  await startsWith(page, 90, 89);
  expect(await page.locator('thead th').allTextContents()).toEqual([
    'ID',
    'Customer',
    'Town',
    'Due',
    'Total',
    'Locked by',
  ]);
  await sees(page.getByRole('row', { name: '31.01.2090 9.045,0000000000' }), 'Alder Bakery');

  await field(page, 'Search orders').pressSequentially('bON');
  await startsWith(page, 90, 87);
  expect(await focused(page)).toBe('Search orders');
  await follow(page, 'Total');
  await startsWith(page, 3, 6);
  await follow(page, 'Next');
  await startsWith(page, 63, 66);
  for (const goBack of [() => page.goBack(), () => follow(page, 'Back to the list')]) {
    await follow(page, '66');
    await sees(page, 'Display mode');
    await goBack();
    await startsWith(page, 63, 66);
    expect([await field(page, 'Search orders').inputValue(), await focused(page)]).toEqual(['bON', '66']);
  }
  await page.reload();
  await startsWith(page, 63, 66);
  await follow(page, 'Total');
  await startsWith(page, 90, 87);
  expect(await page.locator('[aria-sort=descending]').textContent()).toBe('Total');
});

test('Enter in the search box opens the entity with that key, if there is one', async () => {
  const page = await visit(api.url, 'Accounts');
  await answer(page, 'Search orders', '99999999999999999999');
  await sees(page, 'Nothing matches.');
  await answer(page, 'Search orders', '42');
  await page.getByRole('heading', { name: 'Orders / 42' }).waitFor();
});

test('filters are typed in the locale, combine, and are kept in the address as the API spells them', async () => {
  const page = await visit(api.url, 'Accounts', GERMAN);
  await filter(page, 'Total', 'is at least', '1.005');
  await press(page, '1005');
  await press(page, 'Apply');
  await filter(page, 'Due', 'is before', '1.2.2020');
  await filter(page, 'Customer', 'is', 'alder');
  await filter(page, 'Town', 'is NULL');
  await eventually(async () => (await keys(page)).join() === '20,14');
  expect(page.url().split('?')[1]).toBe(
    'filter[total][gte]=1005&filter[due][lt]=2020-02-01&filter[customer_id]=1&filter[town][null]=true',
  );
  await sees(page, 'Customer is Alder Bakery');
  await follow(page, 'Remove the filter Town is NULL');
  await eventually(async () => (await keys(page)).join() === '20,18,16,14,12,10');
});

test('an address that the service refuses says why, and leads back to the list', async () => {
  const page = await visit(at(api, 'orders?filter[due]=soon'), 'Accounts');
  await sees(page.locator('.notice'), 'soon');
  await follow(page, 'Show all');
  await startsWith(page, 90, 89);
});

test('a phone, which shows no headings, sorts from a menu', async () => {
  const page = await visit(api.url, 'Accounts', PHONE);
  await field(page, 'Sort by').selectOption('Due ↑');
  await startsWith(page, 1, 2);
});
