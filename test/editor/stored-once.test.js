import { stopClientClock } from '../client/client-clock.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';
import { memoryStorage, reaches, useTabs } from './tabs.js';

const clock = stopClientClock();
clock.hurry();

function addLine(root, description, price = '1.5') {
  const row = root.add('positions');
  for (const [column, text] of Object.entries({ description, quantity: '1', unit_price: price }))
    row.enter(column, text);
  return row;
}

describe.each(strategies)('a save without an answer, under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  const open = useTabs(api);
  const lines = async (path) =>
    (await api.data(path)).positions.map(({ description, quantity }) => `${quantity} ${description}`);
  const added = async (path) => (await lines(path)).filter((line) => line.includes('New'));
  const count = async (customer) =>
    (await api.get(`/v1/entities/invoices?filter[customer]=${customer}`)).body.items.length;

  /** Adds a line and saves through this fault. */
  async function unanswered(path, fault, options) {
    const tab = await open(path, options);
    if (path.includes('/')) await tab.editor.edit();
    else for (const column of ['number', 'customer']) tab.root().enter(column, options.name);
    const row = addLine(tab.root(), 'New');
    tab.net.fault = fault;
    expect(await tab.editor.save()).toBeUndefined();
    expect(tab.state()).toMatchObject({ unconfirmed: true, confirming: true, hasInput: true, saved: undefined });
    return { ...tab, row };
  }

  test.each([
    ['replies', 'invoices/1'],
    ['writes', 'invoices/2'],
  ])('is confirmed by itself once %s get through', async (fault, path) => {
    const { editor, net } = await unanswered(path, fault);
    net.fault = undefined;
    const state = await reaches(editor, ({ saved }) => saved);
    expect(state).toMatchObject({
      mode: 'display',
      saved: { path, inputRemains: false },
      unconfirmed: false,
      problem: undefined,
    });
    expect([await added(path), await api.locks()]).toEqual([['1 New'], []]);
  });

  test.each([
    ['replies', 'invoices/3'],
    ['writes', 'invoices/4'],
    ['replies', 'invoices'],
  ])('with lost %s on %s, what is typed afterwards goes on top of it', async (fault, path) => {
    const { editor, net, row, root } = await unanswered(path, fault, { name: 'Typed-on' });
    row.enter('quantity', '7');
    row.enter('unit_price', '2');
    addLine(root(), 'New too');
    net.fault = undefined;
    const stored = await editor.save();
    expect([await added(stored.path), await api.locks()]).toEqual([['7 New', '1 New too'], []]);
    if (path === 'invoices') expect(await count('Typed-on')).toBe(1);
  });

  test('that is refused once it arrives says so, at the field at fault', async () => {
    const { editor, net, root } = await open('invoices/10');
    await editor.edit();
    addLine(root(), 'New', '1.999');
    net.fault = 'writes';
    await editor.save();
    net.fault = undefined;
    const { problem, mode } = await reaches(editor, ({ unconfirmed }) => !unconfirmed);
    expect([problem.code, mode, [...root().rows('positions').at(-1).errors.keys()]]).toEqual([
      'invalid',
      'change',
      ['unit_price'],
    ]);
  });

  test('a row that it added can be removed, and one that it removed can be restored', async () => {
    const before = await lines('invoices/5');
    const { editor, net, root } = await open('invoices/5');
    await editor.edit();
    const [old, row] = [root().rows('positions').at(-1), addLine(root(), 'New')];
    old.remove();
    net.fault = 'replies';
    await editor.save();
    row.remove();
    old.restore();
    net.fault = undefined;
    await reaches(editor, ({ mode, confirming, busy }) => mode === 'change' && !confirming && !busy);
    await editor.save();
    expect(await lines('invoices/5')).toEqual(before);
  });

  test.each(['invoices/6', 'invoices'])('is found to be stored when the user returns to %s', async (path) => {
    const storage = memoryStorage();
    await (await unanswered(path, 'replies', { storage, name: 'Returned' })).closeTab();
    const { editor, state } = await open(path, { storage });
    expect(await editor.resume()).toBe(true);
    expect([state().hasInput, await added(state().saved.path), storage.length]).toEqual([false, ['1 New'], 0]);
    if (path === 'invoices') expect(await count('Returned')).toBe(1);
  });

  test('that never arrived is saved after the user returns', async () => {
    const storage = memoryStorage();
    await (await unanswered('invoices/7', 'writes', { storage })).closeTab();
    const { editor, state } = await open('invoices/7', { storage });
    expect([await editor.resume(), state().unconfirmed, await added('invoices/7')]).toEqual([true, false, []]);
    await editor.save();
    expect(await added('invoices/7')).toEqual(['1 New']);
  });

  test('is stored once through a restart, where only a key in memory leaves a conflict to settle', async () => {
    const { editor, net, root, state } = await unanswered('invoices/8', 'replies');
    await withService(database, { strategy }, async (restarted) => {
      Object.assign(net, { url: restarted.url, fault: undefined });
      await reaches(editor, ({ confirming }) => !confirming);
      if (strategy === 'lease') return expect(state().saved).toBeDefined();
      await reaches(editor, ({ mode }) => mode === 'unlocked');
      await editor.edit();
      await editor.save();
      expect(state().problem.code).toBe('conflicts');
      const [stored, mine] = root().rows('positions').slice(-2);
      expect([stored.added, mine.duplicate]).toEqual([false, true]);
      mine.remove();
      expect(state().problem).toBeUndefined();
      expect(await editor.save()).toBeDefined();
    });
    expect(await added('invoices/8')).toEqual(['1 New']);
  });

  test('a create whose key is a day old is not sent again, and names the entity that it may be', async () => {
    const storage = memoryStorage();
    await (await unanswered('invoices', 'replies', { storage, name: 'Yesterday' })).closeTab();
    clock.setWallBy(25 * 3_600_000);
    const { editor, state, root } = await open('invoices', { storage });
    await editor.resume();
    expect(await editor.save()).toBeUndefined();
    expect([root().duplicate, (await api.data(state().duplicateOf)).customer]).toEqual([true, 'Yesterday']);
    root().restore();
    root().enter('number', 'Today');
    await editor.save();
    expect(await count('Yesterday')).toBe(2);
  });

  test('is never sent twice to a service that ignores keys, whose lock then tells the outcome', async () => {
    let saves = 0;
    async function older(url, request) {
      expect(request.headers['Idempotency-Key']).toBeUndefined();
      const reply = await fetch(url, request);
      if (request.body?.includes('New') && ++saves) throw new TypeError('lost');
      const headers = [...reply.headers].filter(([name]) => name !== 'idempotency-store');
      return new Response(reply.body, { status: reply.status, headers });
    }
    const { editor, root } = await open('invoices/9', { fetch: older });
    await editor.edit();
    addLine(root(), 'New');
    await editor.save();
    await reaches(editor, ({ saved }) => saved);
    expect([saves, await added('invoices/9')]).toEqual([1, ['1 New']]);
  });
});
