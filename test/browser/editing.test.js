import { useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';
import { at, button, edit, errorOf, field, focused, press, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const database = useDatabase();
const api = useService(database);

test('the list pages both ways, shows locks as they come and go, and opens an entity without locking it', async () => {
  const page = await visit(api.url, 'Accounts');
  await sees(page, 'INV-1020');
  expect(await page.locator('tbody tr').count()).toBe(20);
  await page.getByRole('link', { name: 'Next' }).click();
  await sees(page, 'INV-1036');
  await page.getByRole('link', { name: 'Previous' }).click();

  const row = page.getByRole('row', { name: 'INV-1002' });
  const other = await api.session('Warehouse');
  await other.lock(`invoices/2/positions/${(await api.data('invoices/2')).positions[0].id}`);
  await sees(row, 'Warehouse');
  await api.reset();
  await row.getByText('Warehouse').waitFor({ state: 'detached' });

  await row.click();
  await sees(page, 'Printer paper');
  expect(await page.getByRole('textbox').count()).toBe(0);
  expect(await api.locks()).toEqual([]);
});

test('Save writes columns and changed, added and removed rows, and unlocks', async () => {
  const before = await api.data('invoices/1');
  const page = await visit(at(api, 'invoices/1'), 'Accounts');
  await edit(page);
  expect(await api.locks()).toMatchObject([{ user: 'Accounts', paths: ['invoices/1'] }]);
  await field(page, 'Customer').fill('Changed Ltd');
  await field(page, 'Paid').selectOption('Yes');
  await field(page, 'Positions row 1, Quantity').fill('10');
  await press(page, 'Remove Positions row 2');
  await press(page, 'Remove Positions row 3');
  await press(page, 'Restore Positions row 3');
  await press(page, 'Add row to Positions');
  await field(page, 'Positions row 4, Description').fill('Stamps');
  await field(page, 'Positions row 4, Quantity').fill('2');
  await field(page, 'Positions row 4, Unit price').fill('0.85');
  await save(page);

  expect(await api.data('invoices/1')).toMatchObject({
    customer: 'Changed Ltd',
    paid: true,
    note: null,
    positions: [{ ...before.positions[0], quantity: 10 }, before.positions[2], { description: 'Stamps' }],
  });
  await sees(page, '1,111.30');
  expect(await api.locks()).toEqual([]);
});

test('Cancel asks before it discards input, then unlocks', async () => {
  const { version } = await api.read('invoices/3');
  const page = await visit(at(api, 'invoices/3'), 'Accounts');
  await edit(page);
  await field(page, 'Customer').fill('Never saved');
  await press(page, 'Cancel');
  await press(page, 'Go back');
  expect(await field(page, 'Customer').inputValue()).toBe('Never saved');
  await press(page, 'Cancel');
  await press(page, 'Discard');
  await sees(page, 'Display mode');
  expect(await api.read('invoices/3')).toMatchObject({ version, locks: [] });
  await page.reload();
  await sees(page, 'Display mode');
});

test('each refusal appears beside its field, and the lock and the input stay', async () => {
  const page = await visit(at(api, 'invoices/5'), 'Accounts');
  await edit(page);
  await press(page, 'Remove Positions row 1');
  await field(page, 'Number').fill('9'.repeat(21));
  await field(page, 'Positions row 3, Unit price').fill('1.999');
  await press(page, 'Save');
  expect(await errorOf(page, 'Positions row 3, Unit price')).toMatch(/at most 2 decimals/);
  expect(await errorOf(page, 'Number')).toMatch(/21 characters/);
  expect(await focused(page)).toBe('Number');

  await field(page, 'Number').fill('INV-1005');
  await field(page, 'Issued on').fill('2025-02-28');
  await field(page, 'Positions row 3, Unit price').fill('1.99');
  await field(page, 'Positions row 2, Quantity').fill('0');
  await press(page, 'Save');
  expect(await errorOf(page, 'Positions row 2, Quantity')).toMatch(/quantity is positive/);

  await field(page, 'Positions row 2, Quantity').fill('1');
  await field(page, 'Number').fill('INV-1006');
  await press(page, 'Save');
  expect(await errorOf(page, 'Number')).toBe('Is already in use');

  await field(page, 'Number').fill('INV-5');
  await save(page);
  expect(await api.data('invoices/5')).toMatchObject({ number: 'INV-5', issued_on: '2025-02-28' });
});

test('an entity is created with its children, and deleted', async () => {
  const page = await visit(api.url, 'Accounts');
  await page.getByRole('link', { name: 'New' }).click();
  await field(page, 'Number').fill('INV-NEW');
  await press(page, 'Add row to Positions');
  await field(page, 'Positions row 1, Description').fill('Stamps');
  await field(page, 'Positions row 1, Quantity').fill('2');
  await field(page, 'Positions row 1, Unit price').fill('3');
  await page.reload();
  await press(page, 'Save');
  expect(await errorOf(page, 'Customer')).toBeTruthy();
  await field(page, 'Customer').fill('New customer');
  await save(page);
  const path = page.url().split('#/entities/')[1];
  expect(await api.data(path)).toMatchObject({ number: 'INV-NEW', paid: false, total: '6.00' });

  await press(page, 'Delete');
  await press(page.getByRole('dialog'), 'Delete');
  await sees(page, 'INV-1020');
  expect((await api.get(`/v1/entities/${path}`)).status).toBe(404);
});

test('a change that arrives behind the delete dialog stops the deletion', async () => {
  const page = await visit(at(api, 'invoices/7'), 'Accounts');
  await press(page, 'Delete');
  await api.change('invoices/7', { note: 'Keep this one' });
  await sees(page, 'Keep this one');
  await press(page.getByRole('dialog'), 'Delete');
  await sees(page, 'Someone changed it in the meantime.');
  await api.read('invoices/7');
});

test('markup in data, names and messages is shown as text', async () => {
  const markup = '<img src=x><b>bold</b>';
  await api.change('invoices/8', { customer: markup, note: markup });
  await (await api.session(markup)).lock('invoices/8');
  const page = await visit(api.url, '<b>me</b>');
  for (const [route, times] of [
    ['entities/invoices', 2],
    ['entities/invoices/8', 3],
    ['locks', 1],
  ]) {
    await page.goto(`${api.url}/#/${route}`);
    await page
      .getByText(markup)
      .nth(times - 1)
      .waitFor();
    expect(await page.locator('img, b').count()).toBe(0);
  }
});

test('an entity is opened, edited and saved by keyboard alone', async () => {
  const page = await visit(api.url, 'Accounts');
  async function tabTo(name) {
    for (let presses = 0; presses < 40 && (await focused(page)) !== name; presses++) await page.keyboard.press('Tab');
    expect(await focused(page)).toBe(name);
  }
  await sees(page, 'INV-1009');
  await tabTo('9');
  await page.keyboard.press('Enter');
  await sees(page, 'Printer paper');
  await tabTo('Edit');
  await page.keyboard.press('Enter');
  await sees(page, 'Change mode');
  expect(await focused(page)).toBe('Number');
  await tabTo('Add row to Positions');
  await page.keyboard.press('Enter');
  await page.keyboard.type('Typed');
  for (const text of ['1', '2.50']) {
    await page.keyboard.press('Tab');
    await page.keyboard.type(text);
  }
  await page.keyboard.press('Enter');
  await sees(page, 'Display mode');
  expect(await focused(page)).toBe('Edit');
  expect((await api.data('invoices/9')).positions.at(-1)).toMatchObject({ description: 'Typed', unit_price: '2.50' });
});

test('at phone width nothing scrolls sideways', async () => {
  const page = await visit(api.url, 'Accounts', { viewport: { width: 360, height: 740 } });
  const overflowing = () =>
    page
      .locator('html, .scroll')
      .evaluateAll((all) => all.filter((each) => each.scrollWidth > each.clientWidth).length);
  await sees(page, 'INV-1020');
  expect(await overflowing()).toBe(0);
  await page.goto(at(api, 'invoices/11'));
  await edit(page);
  expect(await overflowing()).toBe(0);
  await page.getByRole('link', { name: 'Locks' }).click();
  await button(page, 'Break the lock on invoices/11').waitFor();
  expect(await overflowing()).toBe(0);
});
