import { eventually } from '../support/api.js';
import { answer, at, button, edit, errorOf, field, focused, press, save, sees, useBrowser } from './browser.js';
import { GERMAN, useShop } from './shop.js';

const visit = useBrowser();
const api = useShop();

async function editing(path, options = GERMAN) {
  const page = await visit(at(api, path), 'Accounts', options);
  await edit(page);
  return page;
}

const valueOf = (page, name) => field(page, name).inputValue();
const shows = (page, name, text) => eventually(async () => (await valueOf(page, name)) === text);

describe('numbers and times', () => {
  test('are shown and typed in the locale and its zone, with every digit', async () => {
    const page = await editing('orders/2');
    expect(await Promise.all(['Due', 'Total', 'Packed'].map((name) => valueOf(page, name)))).toEqual([
      '31.01.2002',
      '201,0000000000',
      '31.01.2025 08:15:42,123456',
    ]);
    await field(page, 'Due').fill('01032025');
    await field(page, 'Total').fill('1.234.567.890.123.456.789.012.345.678,0123456789');
    expect(await valueOf(page, 'Due')).toBe('01.03.2025');
    await field(page, 'Sent').fill('1.7.2025 00:30:00,000001');
    await field(page, 'Pick Packed').fill('2025-02-14T08:15');
    await save(page);
    const stored = await api.data('orders/2');
    expect(stored).toMatchObject({
      due: '2025-03-01',
      total: '1234567890123456789012345678.0123456789',
      packed: '2025-02-14T08:15:42.123456',
    });
    expect(['2025-06-30T22:30:00.000001Z', '2025-07-01T00:30:00.000001+02:00']).toContain(stored.sent);
    await sees(page, '01.07.2025 00:30:00,000001');
  });

  test('an ambiguous entry is questioned in its field, outlasts a reload, and is never sent', async () => {
    const page = await editing('orders/3');
    const saves = [];
    page.on('request', (request) => request.url().endsWith('/save') && saves.push(request));
    await field(page, 'Due').fill('03/04/2025');
    await field(page, 'Total').fill('1.234');
    await button(page, '1,234').waitFor();
    expect(await focused(page)).toBe('Total');
    await page.reload();
    await press(page, 'Save');
    await sees(page, 'Nothing was saved.');
    expect([await valueOf(page, 'Total'), saves]).toEqual(['1.234', []]);
    await press(page, '4. März 2025');
    await press(page, '1234');
    await save(page);
    expect(await api.data('orders/3')).toMatchObject({ due: '2025-03-04', total: '1234.0000000000' });
  });

  test('an impossible entry is refused on leaving its field', async () => {
    const page = await editing('orders/4');
    await field(page, 'Due').fill('30.02.2025');
    await field(page, 'Sent').fill('30.03.2025 02:30');
    await field(page, 'Town').focus();
    expect(await errorOf(page, 'Due')).toBe('There is no such day. Enter it as DD.MM.YYYY.');
    expect(await errorOf(page, 'Sent')).toBe('The clocks skip this time in Europe/Berlin.');
  });

  test('a phone gets keypads and a sign key, and required fields are marked', async () => {
    const page = await editing('orders/5', { ...GERMAN, hasTouch: true, isMobile: true });
    const marks = (name) => field(page, name).evaluate((input) => [input.inputMode, input.ariaRequired]);
    expect(await Promise.all(['Total', 'Due', 'Lines row 1, Quantity', 'Town'].map(marks))).toEqual([
      ['decimal', 'true'],
      ['numeric', 'true'],
      ['numeric', 'true'],
      ['', null],
    ]);
    await field(page, 'Total').fill('12,50');
    await button(page, 'Change the sign of Total').tap();
    expect([await valueOf(page, 'Total'), await focused(page)]).toEqual(['-12,50', 'Total']);
  });
});

describe('a reference', () => {
  test('shows its label, and is chosen by keyboard, by mouse or by its key', async () => {
    const page = await editing('orders/6');
    await shows(page, 'Customer', 'Alder Bakery');
    await field(page, 'Customer').fill('birch');
    await page.getByRole('option', { name: 'Birch Joinery' }).waitFor();
    for (const key of ['ArrowDown', 'ArrowDown', 'Enter']) await page.keyboard.press(key);
    expect(await valueOf(page, 'Customer')).toBe('Birch Joinery');
    await field(page, 'Customer').click();
    await page.getByRole('option', { name: '<b>Cedar</b>' }).click();
    await field(page, 'Lines row 1, Product').fill('487');
    await save(page);
    expect(await api.data('orders/6')).toMatchObject({ customer_id: 4, lines: [{ product_id: 487 }] });
    for (const label of ['<b>Cedar</b>', 'Part no. 487.']) await sees(page, label);
  });

  test('is not guessed from text that fits two targets, or from a number that is only part of a label', async () => {
    const page = await editing('orders/7');
    await answer(page, 'Customer', '77');
    await button(page, /Studio 77/).waitFor();
    await field(page, 'Customer').fill('3');
    await press(page, 'Save');
    await sees(page, 'Nothing was saved.');
    await button(page, /^3.+5/).waitFor();
    await press(page, /Birch Joinery/);
    await save(page);
    expect(await api.data('orders/7')).toMatchObject({ customer_id: 3 });
  });

  test('that does not exist is refused beside its field', async () => {
    const page = await editing('orders/8');
    await field(page, 'Customer').fill('999');
    await press(page, 'Save');
    await sees(page, 'Nothing was saved.');
    await eventually(async () => (await errorOf(page, 'Customer')) === 'Nothing matches “999”.');
  });
});

describe('among 5,000 lines', () => {
  const inView = (locator) =>
    locator.evaluate((element) => {
      const { left, top, width, height } = element.getBoundingClientRect();
      return element.contains(document.elementFromPoint(left + width / 2, top + height / 2));
    });

  test('one is reached by its number, with the notices and headings in view and labels fetched by the page', async () => {
    const page = await editing('orders/1');
    await shows(page, 'Lines row 100, Product', 'Part no. 101.');
    const lookUps = [];
    page.on('request', (request) => request.url().includes('/references/') && lookUps.push(request));
    await answer(page, 'Go to row of Lines', '4350');
    await shows(page, 'Lines row 4350, Product', 'Part no. 351.');
    expect([await focused(page), lookUps.length]).toEqual(['Lines row 4350, Product', 1]);
    for (const part of [
      field(page, 'Lines row 4350, Product'),
      page.getByText('You are editing.'),
      page.getByRole('columnheader', { name: 'Quantity' }),
      field(page, 'Find in Lines'),
      button(page, 'Save'),
    ]) {
      expect(await inView(part)).toBe(true);
    }
    for (let presses = 0; presses < 30; presses++) await page.keyboard.press('Shift+Tab');
    expect(await inView(page.locator(':focus'))).toBe(true);
  });

  test('one is found by its label, and its refusal is shown whatever the page', async () => {
    const page = await editing('orders/1');
    await answer(page, 'Find in Lines', 'part 499.');
    await sees(page, '1–10 of 10 found');
    await field(page, 'Lines row 4998, Quantity').fill('0');
    await field(page, 'Find in Lines').fill('');
    await sees(page, '1–100 of 5.000');
    await press(page, 'Save');
    expect(await errorOf(page, 'Lines row 4998, Quantity')).toBeTruthy();
    await field(page, 'Lines row 4998, Quantity').fill('7');
    await press(page, 'Add row to Lines');
    await field(page, 'Lines row 5001, ID').fill('9000');
    await field(page, 'Lines row 5001, Product').fill('Part no. 12.');
    await field(page, 'Lines row 5001, Quantity').fill('1.000');
    await save(page);
    const { lines } = await api.data('orders/1');
    expect([lines.length, lines[4997].quantity, lines[5000]]).toMatchObject([
      5001,
      7,
      { product_id: 12, quantity: 1000 },
    ]);
  });
});
