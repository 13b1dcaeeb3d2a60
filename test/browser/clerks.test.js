// What a clerk's hands and a bad network do to the console. Each test keeps to one page load.
import { eventually } from '../support/api.js';
import { either, engine, types, useDatabase } from '../support/database.js';
import { useApplications } from '../support/other-applications.js';
import { useService } from '../support/service.js';
import {
  accessible,
  answer,
  at,
  button,
  edit,
  errorOf,
  field,
  focused,
  go,
  holdBack,
  inFirefox,
  press,
  save,
  sees,
  useBrowser,
} from './browser.js';
import { GERMAN } from './shop.js';

const text = types.text(60);
const rows = (count, row) => Array.from({ length: count }, (_, index) => `(${row(index + 1)})`).join();
const visit = useBrowser();
const database = useDatabase(`
  CREATE TABLE customers (id int PRIMARY KEY, given ${text} NOT NULL, family ${text} NOT NULL);
  CREATE TABLE orders (id int PRIMARY KEY, customer_id int NOT NULL REFERENCES customers, title ${text} NOT NULL,
    code char(5) NULL, sent ${either('timestamptz', 'datetimeoffset')} NULL ${either(', opens timetz NULL', '')});
  CREATE TABLE lines (order_id int NOT NULL REFERENCES orders, place int NOT NULL, sku ${text} NOT NULL,
    price int NOT NULL, discount int NOT NULL DEFAULT 0, PRIMARY KEY (order_id, place),
    CONSTRAINT lines_sku_uq UNIQUE (order_id, sku), CONSTRAINT discount_within_price CHECK (discount <= price));
  CREATE TABLE labels (order_id int PRIMARY KEY REFERENCES orders, wording ${text} NULL);
  INSERT INTO customers VALUES (1, 'Alder', 'Bakery'), ${rows(30, (n) => `${n + 1}, 'Same', 'Name'`)};
  INSERT INTO orders (id, customer_id, title, code) VALUES ${rows(21, (n) => `${n}, ${n === 7 ? 1 : 2}, 'Order ${n}', 'AB'`)};
  INSERT INTO lines VALUES ${rows(21, (n) => `${n}, 10, 'S1', 100, 0), (${n}, 20, 'S2', 100, 50`)};
  INSERT INTO lines VALUES ${rows(150, (n) => `21, ${100 + n}, 'L${n}', 1, 0`)};
  INSERT INTO labels VALUES (1, 'Old');
`);
const orders = {
  table: 'orders',
  list: { columns: ['customer_id', 'title'] },
  references: { customer_id: { label: ['given', 'family'] } },
  children: { lines: { table: 'lines' }, label: { table: 'labels', one: true } },
};
const api = useService(database, {
  model: { entities: { orders, customers: { table: 'customers' } } },
  beforeLock: { orders: ({ data, refuse }) => data.title === 'Posted' && refuse('A posted order cannot be changed.') },
});
const begin = useApplications(database, () => api.reset());

const open = (path, options) => visit(at(api, path), 'Accounts', options);
const gone = (page, words) => page.getByText(words).waitFor({ state: 'detached' });
const marked = (page) => page.locator('[aria-invalid]').evaluateAll((all) => all.map(({ ariaLabel }) => ariaLabel));
const keys = (page) => page.locator('tbody th').allTextContents();

async function fill(page, row, values) {
  for (const [name, value] of Object.entries(values)) await field(page, `${row}, ${name}`).fill(value);
}

/** Firefox's driver numbers every click as the first, so there a script makes the event. */
async function secondClick(page, x, y) {
  if (inFirefox()) {
    const init = { detail: 2, bubbles: true, cancelable: true };
    return page.evaluate(
      ([x, y, init]) => document.elementFromPoint(x, y).dispatchEvent(new MouseEvent('click', init)),
      [x, y, init],
    );
  }
  await page.mouse.move(x, y);
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
}

test('what is saved is what the form showed', async () => {
  const page = await open('orders/1', GERMAN);
  await edit(page);
  await field(page, 'Title').fill('');
  await field(page, 'Customer').fill('999');
  await press(page, 'Save');
  await sees(page, 'Nothing matches “999”.');
  expect(await errorOf(page, 'Title')).toBe('Is required');
  await field(page, 'Title').fill('Kept');
  await field(page, 'Customer').fill('same');
  await page.getByRole('option').nth(19).scrollIntoViewIfNeeded();
  await page.getByRole('option', { name: 'Same Name 31' }).click();
  await gone(page, 'Nothing was saved.');

  await press(page, 'Remove Lines row 2');
  await press(page, 'Add row to Lines');
  await fill(page, 'Lines row 3', { Place: '20', Sku: 'S3' });
  await press(page, 'Save');
  expect(await errorOf(page, 'Lines row 3, Price')).toBe('Is required');
  await fill(page, 'Lines row 3', { Price: '7' });
  await press(page, 'Remove Label');
  await press(page, 'Add Label');
  await field(page, 'Code').press('End');
  await page.keyboard.type('C');
  await field(page, 'Sent').fill('26.10.2025 02:30 +02:00');
  await field(page, 'Pick Sent').fill('2025-12-01T02:30');
  if (engine === 'postgres') await field(page, 'Opens').fill('09:15');
  await save(page);
  const stored = await api.data('orders/1');
  expect(stored).toMatchObject({
    customer_id: 31,
    code: 'ABC  ',
    label: { wording: null },
    lines: [{}, { sku: 'S3', discount: 0 }],
  });
  expect(new Date(stored.sent).toISOString()).toBe('2025-12-01T01:30:00.000Z');
  if (engine === 'postgres') expect(stored.opens).toMatch(/^09:15:00\+0[12]/);
});

test('every message about a save is true', async () => {
  const page = await open('orders/2');
  await edit(page);
  await field(page, 'Title').fill('Slow');
  // The save goes through, but its reply hangs until `loseReply` is called.
  await page.evaluate(() => {
    const send = window.fetch;
    window.fetch = async (url, request) => {
      const reply = await send(url, request);
      if (!url.endsWith('/save') || window.loseReply) return reply;
      return new Promise((_resolve, reject) => (window.loseReply = () => reject(new TypeError('lost'))));
    };
  });
  await press(page, 'Save');
  await sees(page, 'Saving…');
  expect(await button(page, 'Cancel').isDisabled()).toBe(true);
  await page.waitForFunction(() => window.loseReply);
  const json = { code: 'database-unavailable', detail: 'The database is down. Nothing was saved.' };
  await page.route('**/entities/orders/2', (poll) =>
    poll.fulfill({ status: 503, contentType: 'application/problem+json', json }),
  );
  await page.evaluate(() => window.loseReply());
  await sees(page, 'Saved.');
  await sees(page, 'The service cannot reach its database.');
  expect(await page.getByText('Nothing was saved').count()).toBe(0);
  await page.unrouteAll();
  await gone(page, 'The service cannot reach its database.');
});

test("every message about another's lock is true, and an action goes to the lock that its dialog named", async () => {
  const [first, second] = [await api.session('Warehouse'), await api.session('Sales')];
  let lock = await first.lock('orders/3');
  const page = await open('orders/3');
  await press(page, 'Ask for release');
  await first.unlock(lock);
  lock = await second.lock('orders/3');
  await sees(page, 'Sales has been editing');
  await press(page, 'Send request');
  await sees(page.getByRole('dialog'), 'That lock has ended, so your request was not sent.');
  expect((await second.post('/v1/session/heartbeat')).body.requests).toEqual([]);

  await go(page, 'locks');
  await press(page, 'Break the lock on orders/3');
  await second.unlock(lock);
  await answer(page, 'Reason', 'Too late');
  await sees(page, 'That lock had already ended.');

  await go(page, 'entities/orders/3');
  await edit(page);
  [lock] = await api.locks();
  await first.post(`/v1/locks/${lock.id}/release-request`, {});
  await press(page, 'Dismiss the requests');
  await gone(page, 'asked for this lock');
  await go(page, 'locks');
  await first.break(lock, 'Urgent');
  await sees(page, 'You no longer hold the lock on Orders / 3. Warehouse broke it: “Urgent”');

  await api.change('orders/4', { title: 'Posted' });
  await go(page, 'entities/orders/4');
  await press(page, 'Edit');
  await sees(page, 'A posted order cannot be changed.');
});

test('a double click, or a second Enter, is one action', async () => {
  const page = await open('orders/5');
  /** The second click comes once the first has had its effect, as it does on a quick network. */
  async function doubleClick(name, effect) {
    await button(page, name).click({ trial: true });
    const { x, y, width, height } = await button(page, name).boundingBox();
    await press(page, name);
    await effect.waitFor();
    await page.locator('.work').waitFor({ state: 'detached' });
    await secondClick(page, x + width / 2, y + height / 2);
    expect([await effect.count(), await page.locator('.work, dialog').count()]).toEqual([1, 0]);
  }
  await doubleClick('Edit', page.getByText('Change mode'));
  await doubleClick('Remove Lines row 1', button(page, 'Restore Lines row 1'));
  await doubleClick('Save', page.getByText('Display mode'));
  await edit(page);
  await doubleClick('Cancel', page.getByText('Display mode'));
  await button(page, 'Edit').focus();
  await page.keyboard.down('Enter');
  await eventually(async () => (await focused(page)) === 'Customer');
  await page.keyboard.down('Enter');
  await page.keyboard.up('Enter');
  expect([await page.locator('.work').count(), await page.getByText('Change mode').count()]).toEqual([0, 1]);

  // Leaving this field brings up an error, which moves the button.
  await field(page, 'Lines row 1, Price').fill('many');
  await button(page, 'Add row to Lines').click({ delay: 20, position: { x: 10, y: 2 } });
  await field(page, 'Lines row 2, Price').waitFor();
  await press(page, 'Cancel');
  await press(page, 'Discard');

  await (await api.session('Warehouse')).lock('orders/6');
  await go(page, 'entities/orders/6');
  await doubleClick('Wait in line', button(page, 'Leave the line'));

  await go(page, 'entities/customers/1');
  await press(page, 'Delete');
  await sees(page, 'ID 1 (Alder, Bakery) is deleted from Customers');
  await press(page.getByRole('dialog'), 'Delete');
  await sees(page.getByRole('dialog'), /^This customer is still in use/);
  expect(await focused(page)).toBe('Delete');
  await page.goBack();
  await page.getByRole('dialog').waitFor({ state: 'detached' });
});

test('a place in line outlasts an outage and a reload, and is given up only with a word', async () => {
  const other = await api.session('Warehouse');
  const lock = await other.lock('orders/8');
  const page = await open('orders/8');
  await press(page, 'Wait in line');
  await sees(page, 'You are next in line.');
  await sees(page, '1 waiting');
  await page.route('**/v1/locks', (route) => route.abort());
  await page.reload();
  await sees(page, 'Your wait is interrupted.');
  await page.unrouteAll();
  await sees(page, 'You are next in line.');

  await go(page, 'entities/orders/9');
  await press(page, 'Edit');
  await sees(page, 'You are waiting for Orders / 8. This tab cannot wait while it edits');
  await accessible(page);
  await press(page, 'Go back');
  await other.unlock(lock);
  await sees(page, 'You are editing Orders / 8.');
});

test('a wait behind another application says so', async () => {
  const application = await begin('Nightly billing');
  await application.query(`UPDATE orders SET title = 'Billed' WHERE id = 10`);
  const page = await open('orders/10');
  await press(page, 'Edit');
  await press(page, 'Wait in line');
  await sees(page, /Another application.* holds it\. You are/);
});

test('a list shows all that the question means', async () => {
  for (const [id, sent] of [
    [11, '2025-01-31T00:00:00+01:00'],
    [12, '2025-01-31T23:30:00+01:00'],
    [13, '2025-02-01T00:10:00+01:00'],
  ])
    await api.change(`orders/${id}`, { sent });
  const page = await open('orders', GERMAN);
  const shows = (...ids) => eventually(async () => (await keys(page)).join() === ids.join());
  async function filter(column, condition, value) {
    await press(page, 'Filter');
    await field(page, 'Column').selectOption(column);
    await field(page, 'Condition').selectOption(condition);
    await answer(page, 'Value', value);
  }
  await filter('Sent', 'is up to', '31.1.2025');
  await shows(11, 12);
  await page.getByRole('columnheader', { name: 'Sent' }).waitFor();
  await filter('Title', 'contains', 'er 12');
  await shows(12);
  await page.getByRole('link', { name: 'Remove the filter Sent' }).click();
  await eventually(async () => (await focused(page)) === 'Filter');
  const held = holdBack(page, '**/entities/orders?*');
  await page.getByRole('link', { name: 'Remove the filter Title' }).click();
  await sees(page, 'Loading…');
  await (await held).continue();

  await field(page, 'Search orders').fill('bakery alder');
  await shows(7);
  await api.change('customers/1', { family: 'Bakery Ltd' });
  await sees(page, 'Alder Bakery Ltd');

  await field(page, 'Search orders').fill('');
  await page.getByRole('link', { name: 'Next' }).click();
  await shows(21);
  expect(await focused(page)).toBe('Next');
  await go(page, 'entities/orders/21');
  await answer(page, 'Go to row of Lines', '140');
  await edit(page);
  await eventually(async () => (await focused(page)) === 'Lines row 140, Sku');
  await press(page, 'Cancel');
  await page.goBack();
  await shows(21);
  await eventually(async () => (await api.remove('orders/21', (await api.read('orders/21')).version)).status === 204);
  await eventually(async () => (await keys(page)).length === 20);
});

test("a refusal is in a clerk's words, at the fields at fault", async () => {
  const page = await open('orders/14');
  await edit(page);
  await fill(page, 'Lines row 2', { Sku: 'S9' });
  await press(page, 'Add row to Lines');
  await fill(page, 'Lines row 3', { Place: '30', Sku: 'S1', Price: '5' });
  await press(page, 'Save');
  expect([await errorOf(page, 'Lines row 3, Sku'), await marked(page)]).toEqual([
    'Is already in use',
    ['Lines row 3, Sku'],
  ]);
  await fill(page, 'Lines row 3', { Sku: 'S3', Discount: '6' });
  await press(page, 'Save');
  expect(await errorOf(page, 'Lines row 3, Discount')).toMatch(/discount within price/);
  expect(await marked(page)).toEqual(['Lines row 3, Price', 'Lines row 3, Discount']);
  expect(await page.locator('main').innerText()).not.toMatch(/constraint|_uq|_price/);
  await fill(page, 'Lines row 3', { Price: '6' });
  await gone(page, 'Nothing was saved.');
  expect(await marked(page)).toEqual([]);
});
