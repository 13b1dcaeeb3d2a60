import { startHttpProxy } from '../client/http-proxy.js';
import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';
import { at, breakLock, button, edit, field, press, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const database = useDatabase();
const api = useService(database, { strategy: 'lease' });

async function editing(path) {
  const page = await visit(at(api, path), 'Accounts');
  await edit(page);
  return page;
}

test('after the session has ended, the input survives a reload and is saved under a new lock', async () => {
  const page = await editing('invoices/1');
  await field(page, 'Note').fill('Typed under the first lock');
  const check = await page.waitForRequest(/\/v1\/session\b/);
  await api.delete('/v1/session', { 'Lock-Session': check.headers()['lock-session'] });
  await sees(page, 'You lost the lock.');
  await field(page, 'Customer').fill('Typed without a lock');
  await page.reload();
  await press(page, 'Lock again');
  await sees(page, 'Change mode');
  expect(await page.getByText('Changed in the meantime').count()).toBe(0);
  await save(page);
  expect(await api.data('invoices/1')).toMatchObject({
    note: 'Typed under the first lock',
    customer: 'Typed without a lock',
  });
});

test('where both changed one field, nothing is saved until the user has chosen', async () => {
  const page = await editing('invoices/2');
  await field(page, 'Customer').fill('My customer');
  await field(page, 'Note').fill('My note');
  await field(page, 'Number').fill('SAME');
  await breakLock(api, page);
  await api.change('invoices/2', { customer: 'Their customer', note: 'Their note', number: 'SAME' });
  await press(page, 'Lock again');
  await sees(page, 'Someone changed this to Their customer');
  await page.reload();
  await press(page, 'Save');
  await sees(page, 'Settle the marked conflicts first.');
  expect(await button(page, 'Keep mine').count()).toBe(2);

  await button(page, 'Keep mine').first().click();
  await press(page, 'Use theirs');
  await save(page);
  expect(await api.data('invoices/2')).toMatchObject({ customer: 'My customer', note: 'Their note', number: 'SAME' });
});

test('a row that one changed and the other removed is a conflict, either way round', async () => {
  const [first, second, third] = (await api.data('invoices/5')).positions;
  const page = await editing('invoices/5');
  await field(page, 'Positions row 1, Quantity').fill('42');
  await press(page, 'Remove Positions row 2');
  await breakLock(api, page);
  await api.change('invoices/5', { positions: [{ ...second, quantity: 99 }, third] });
  await press(page, 'Lock again');
  await press(page, 'Add it again');
  await press(page, 'Save');
  await sees(page, 'Settle the marked conflicts first.');
  await press(page, 'Keep it');
  await save(page);
  expect((await api.data('invoices/5')).positions).toEqual([
    { ...second, quantity: 99 },
    third,
    { ...first, id: expect.any(Number), quantity: 42 },
  ]);
});

test("another application's write under the lock is shown and kept", async () => {
  const page = await editing('invoices/4');
  await press(page, 'Remove Positions row 1');
  await database.query(
    `INSERT INTO invoice_positions (invoice_id, description, quantity, unit_price) VALUES (4, 'From outside', 1, 1)`,
  );
  await press(page, 'Save');
  await sees(page, 'added (From outside');
  await save(page);
  const { positions } = await api.data('invoices/4');
  expect(positions.map(({ description }) => description)).toEqual(['Printer paper', 'From outside']);
});

test('the input for an entity that was deleted becomes a new one', async () => {
  const page = await editing('invoices/8');
  await field(page, 'Note').fill('Worth keeping');
  await breakLock(api, page);
  await api.remove('invoices/8', (await api.read('invoices/8')).version);
  await press(page, 'Lock again');
  await press(page, 'Continue as new');
  await save(page);
  await page.waitForURL((url) => !url.hash.endsWith('/8'));
  expect(await api.data(page.url().split('#/entities/')[1])).toMatchObject({
    number: 'INV-1008',
    note: 'Worth keeping',
    positions: [{ description: 'Consulting, per hour' }, { description: 'Printer paper' }],
  });
});

test('a save without a network keeps the input, and works when the network is back', async () => {
  const page = await editing('invoices/9');
  await field(page, 'Note').fill('Typed offline');
  await page.context().setOffline(true);
  await press(page, 'Save');
  await sees(page.locator('form'), 'The service cannot be reached.');
  await sees(page, 'Your last save got no answer. It is being sent again');
  await page.context().setOffline(false);
  await sees(page, 'Saved.');
  await eventually(async () => (await page.getByRole('alert').allTextContents()).join('') === '');
  expect((await api.data('invoices/9')).note).toBe('Typed offline');
});

test('a save whose reply is lost is recognised, and its new row is not added twice', async () => {
  const page = await editing('invoices/12');
  await press(page, 'Add row to Positions');
  await field(page, 'Positions row 3, Description').fill('Once');
  await field(page, 'Positions row 3, Quantity').fill('1');
  await field(page, 'Positions row 3, Unit price').fill('1');
  await page.route('**/save', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await save(page);
  await sees(page, 'Once');
  expect((await api.data('invoices/12')).positions).toHaveLength(3);
});

test('a create that the browser resends by itself is stored once', async () => {
  const proxy = await startHttpProxy(api.url);
  try {
    const page = await visit(`${proxy.url}/#/new/invoices`, 'Accounts');
    // The sample's rule for unique numbers would refuse a second invoice, and the page would then say so.
    for (const name of ['Number', 'Customer']) await field(page, name).fill('Resent');
    const posts = [];
    page.on('request', (request) => request.url().endsWith('/entities/invoices') && posts.push(request));
    void proxy.trap(/^POST .*invoices$/).then(({ forward, response }) => forward().then(() => response.destroy()));
    await save(page);
    expect([posts.length, proxy.seen.filter((name) => /^POST .*invoices$/.test(name)).length]).toEqual([1, 2]);
    expect((await api.get('/v1/entities/invoices?filter[customer]=Resent')).body.items).toHaveLength(1);
  } finally {
    await proxy.close();
  }
});

test('a user who types while waiting for the lock keeps the caret when it comes', async () => {
  const page = await editing('invoices/13');
  await breakLock(api, page);
  const other = await api.session('Warehouse');
  const lock = await other.lock('invoices/13');
  await press(page, 'Wait in line');
  await api.waiters(lock, 1);
  await field(page, 'Note').pressSequentially('Before ');
  await other.save(lock, { path: 'invoices/13', data: { paid: true } });
  await sees(page, 'Changed in the meantime.');
  await page.keyboard.type('and after');
  await save(page);
  expect(await api.data('invoices/13')).toMatchObject({ note: 'Before and after', paid: true });
});
