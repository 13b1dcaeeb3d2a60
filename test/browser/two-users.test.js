import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { answer, at, button, edit, field, press, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();

describe.each(strategies)('%s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  const both = (path) => Promise.all(['Accounts', 'Warehouse'].map((user) => visit(at(api, path), user)));

  test('a viewer sees the holder, asks for release, waits, and gets the saved entity', async () => {
    const [holder, viewer] = await both('invoices/1');
    await edit(holder);
    await sees(holder, 'The lock is kept until you save or cancel, or are idle for 15 minutes.');
    await sees(viewer, /Accounts has been editing since \d+:\d\d/);
    expect(await button(viewer, 'Edit').isDisabled()).toBe(true);

    await press(viewer, 'Ask for release');
    await answer(viewer, 'Message (optional)', 'The van is waiting');
    await sees(holder, /Warehouse asked for this lock at .*The van is waiting/);
    expect(await holder.title()).toMatch(/^Release requested/);

    await press(viewer, 'Wait in line');
    await sees(holder, '1 waiting');
    await field(holder, 'Customer').fill('Saved first');
    await save(holder);
    await sees(viewer, 'Change mode');
    expect(await field(viewer, 'Customer').inputValue()).toBe('Saved first');
    await sees(holder, 'Warehouse has been editing');

    await field(viewer, 'Note').fill('Saved second');
    await save(viewer);
    await sees(holder, 'Saved second');
  });

  test('after a take-over, the first user carries on and both sets of changes are kept', async () => {
    const { positions } = await api.data('invoices/2');
    const [first, second] = await both('invoices/2');
    await edit(first);
    await field(first, 'Customer').fill('Typed by Accounts');
    await field(first, 'Positions row 1, Quantity').fill('11');

    await press(second, 'Take over');
    await answer(second, 'Reason', 'Urgent delivery');
    await sees(first, 'Warehouse broke it: “Urgent delivery”');
    expect(await button(first, 'Save').isDisabled()).toBe(true);
    await field(second, 'Note').fill('Typed by Warehouse');
    await field(second, 'Positions row 1, Unit price').fill('90');
    await press(second, 'Remove Positions row 2');
    await press(second, 'Add row to Positions');
    await field(second, 'Positions row 5, Description').fill('Pallet');
    await field(second, 'Positions row 5, Quantity').fill('1');
    await field(second, 'Positions row 5, Unit price').fill('8');
    await save(second);

    await press(first, 'Lock again');
    await sees(first, 'Changed in the meantime.');
    expect(await first.getByRole('listitem').allTextContents()).toEqual(
      expect.arrayContaining([
        'Note: NULL → Typed by Warehouse',
        `Positions ${positions[0].id} › Unit price: 95.00 → 90.00`,
        expect.stringMatching(/deleted \(Printer paper/),
        expect.stringMatching(/added \(Pallet/),
      ]),
    );
    await save(first);
    expect(await api.data('invoices/2')).toMatchObject({
      customer: 'Typed by Accounts',
      note: 'Typed by Warehouse',
      positions: [{ quantity: 11, unit_price: '90.00' }, positions[2], positions[3], { description: 'Pallet' }],
    });
  });

  test('a user who leaves the line is not given the lock', async () => {
    const holder = await api.session('Accounts');
    const lock = await holder.lock('invoices/3');
    const page = await visit(at(api, 'invoices/3'), 'Warehouse');
    await press(page, 'Wait in line');
    await api.waiters(lock, 1);
    await press(page, 'Leave the line');
    await api.waiters(lock, 0);
    await holder.delete(`/v1/locks/${lock.id}`);
    await eventually(() => button(page, 'Edit').isEnabled());
    expect(await api.locks()).toEqual([]);
  });

  test('a tab that holds one lock is told that it cannot wait for another', async () => {
    await (await api.session('Accounts')).lock('invoices/5');
    const page = await visit(at(api, 'invoices/4'), 'Warehouse');
    await edit(page);
    await page.goto(at(api, 'invoices/5'));
    await sees(page, 'You are editing Invoices / 4');
    await press(page, 'Wait in line');
    await sees(page, 'A tab cannot wait while it holds another lock.');
  });

  test('the locks page shows holders and waiters live, filters, and breaks', async () => {
    const page = await visit(`${api.url}/#/locks`, 'Support');
    await sees(page, 'Nothing is locked.');
    await (await api.session('Accounts')).lock('invoices/6');
    await (await api.session('Warehouse')).lock('invoices/7');
    const row = page.getByRole('row', { name: 'Accounts' });
    await sees(row, 'invoices/6');
    expect(await row.getByRole('timer').allTextContents()).toEqual([
      expect.stringMatching(/^\d+ s$/),
      expect.stringMatching(/^[45] min/),
    ]);
    const waiting = (await api.session('Sales')).lock('invoices/6', { waitMs: 60_000 });
    await row.getByRole('cell', { name: '1', exact: true }).waitFor();

    await field(page, 'Filter').fill('account');
    await page.getByRole('row', { name: 'Warehouse' }).waitFor({ state: 'detached' });
    await press(row, 'Break the lock on invoices/6');
    await answer(page, 'Reason', 'Gone home');
    await waiting;
    await sees(page, 'No lock matches.');
    await field(page, 'Filter').fill('invoices/6');
    await sees(page, 'Sales');
  });
});
