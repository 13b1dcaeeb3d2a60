import { openEditors } from 'entity-lock/editor';
import { stopClientClock } from '../client/client-clock.js';
import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { memoryStorage, reaches, useTabs } from './tabs.js';

const clock = stopClientClock();
clock.hurry();

describe.each(strategies)('the editor under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  const open = useTabs(api);

  /** Enters something, and goes as a closed tab does. */
  async function abandon(path, storage, enter = (root) => root.enter('note', 'Left behind')) {
    const { closeTab, editor, root } = await open(path, { storage });
    await editor.edit();
    enter(root());
    await closeTab();
  }

  test('a snapshot lasts until a change, which renews only the changed row and those above it', async () => {
    const { editors, editor, root } = await open('invoices/2');
    await reaches(editor, ({ mode }) => mode === 'display');
    root().enter('note', 'Ignored');
    expect([root().editable('note'), root().changed('note')]).toEqual([false, false]);
    await editor.edit();
    const before = editor.getSnapshot();
    const [first, second] = root().rows('positions');
    expect(editor.getSnapshot()).toBe(before);
    expect(editors.getSnapshot()).toBe(editors.getSnapshot());

    first.enter('quantity', '7');
    const rows = root().rows('positions');
    expect([root() === before.root, rows[0] === first, rows[1] === second]).toEqual([false, false, true]);
    expect(editors.getSnapshot()).toMatchObject([{ hasInput: true, revision: before.revision }]);
    expect(() => root().text('nope')).toThrow('invoices has no column nope.');
    expect(() => editors.of('invoices/2/positions/3')).toThrow('whole entity');
    expect(() => editors.of('nope/1')).toThrow('no entity type nope');

    const saving = editor.save();
    root().enter('note', 'Too late');
    expect(root().changed('note')).toBe(false);
    expect((await saving).data.positions[0].quantity).toBe(7);
    expect([editor.getSnapshot().mode, editors.getSnapshot()]).toEqual(['display', []]);
  });

  test("a closed tab's draft is offered to its user alone, and resuming takes over its lock", async () => {
    const storage = memoryStorage();
    await abandon('invoices/1', storage, (root) => {
      root.enter('note', 'Left behind');
      root.rows('positions')[0].enter('unit_price', { text: '1.234', problem: 'is ambiguous' });
    });
    const [stranger, first, second] = await Promise.all(
      ['Sales', 'Accounts', 'Accounts'].map((user) => open('invoices/1', { storage, user })),
    );
    expect([stranger.editors.hasEdits(), first.editors.getSnapshot()]).toMatchObject([
      false,
      [{ offer: { hasInput: true } }],
    ]);
    const [dead] = await api.locks();

    expect(await Promise.all([first.editor.resume(), second.editor.resume()])).toEqual([true, false]);
    expect((await api.locks()).map(({ id }) => id === dead.id)).toEqual([false]);
    expect(await first.editor.save()).toBeUndefined();
    const [position] = first.root().rows('positions');
    expect(position.errors.get('unit_price')).toBe('is ambiguous');
    position.enter('unit_price', '1234');

    await api.reset();
    await reaches(first.editor, ({ mode }) => mode === 'unlocked');
    await api.change('invoices/1', { customer: 'Theirs' });
    await first.editor.edit();
    expect(first.editor.getSnapshot().changes).toMatchObject([{ column: 'customer', after: 'Theirs' }]);
    const { data } = await first.editor.save();
    expect([data.note, data.customer, data.positions[0].unit_price]).toEqual(['Left behind', 'Theirs', '1234.00']);
    expect(storage.length).toBe(0);
  });

  test("resuming leaves someone else's lock alone, and declining frees only the closed tab's", async () => {
    const storage = memoryStorage();
    await abandon('invoices/4', storage);
    await api.reset();
    await abandon('invoices/5', storage, () => {});
    const lock = await (await api.session('Accounts')).lock('invoices/4');
    const { editors, editor } = await open('invoices/4', { storage });
    expect(await editor.resume()).toBe(false);
    expect(editor.getSnapshot()).toMatchObject({ mode: 'unlocked', hasInput: true, holders: [{ id: lock.id }] });

    const other = editors.of('invoices/5');
    other.subscribe(() => {});
    expect((await reaches(other, ({ offer }) => offer)).offer.hasInput).toBe(false);
    await other.decline();
    expect(await api.locks()).toMatchObject([{ id: lock.id }]);
    await editors.signOut();
    expect(storage.length).toBe(0);
  });

  test('drafts that are a week old or unreadable are removed, and a full storage is reported', async () => {
    const storage = memoryStorage();
    await abandon('invoices/6', storage);
    const [[key, text]] = storage.items;
    const aged = (days) => text.replace(/"at":\d+/, `"at":${Number(/"at":(\d+)/.exec(text)[1]) - days * 86_400_000}`);
    storage.setItem(key, aged(6.9));
    expect((await open('invoices/6', { storage })).editor.getSnapshot().offer).toBeDefined();
    storage.setItem(key, aged(7.1));
    storage.setItem(`${key}7`, 'rubbish');
    const { editor, root } = await open('invoices', { storage });
    expect(storage.length).toBe(0);

    storage.setItem = () => {
      throw new DOMException('full', 'QuotaExceededError');
    };
    root().enter('note', 'No room');
    expect(await reaches(editor, ({ unkept }) => unkept)).toMatchObject({ mode: 'new', hasInput: true });
  });

  test.each(['edit', 'wait'])('%s and cancel in one go leave no lock, and a call after them gets one', async (take) => {
    const { editors, editor } = await open('invoices/9');
    for (const store of [
      editor,
      editors.holdLock('invoices/9/positions/' + (await api.data('invoices/9')).positions[0].id),
    ]) {
      await Promise.all([store[take](), store.cancel()]);
      await eventually(async () => (await api.locks()).length === 0);
      const results = await Promise.all([store[take](), store.cancel(), store[take]()]);
      await eventually(async () => (await api.locks()).map(({ id }) => id).join() === store.getSnapshot().lock.id);
      expect(results.slice(1)).toEqual([true, true]);
      await Promise.all([store.cancel(), store[take](), store.cancel()]);
      await eventually(async () => (await api.locks()).length === 0);
      expect(store.getSnapshot()).toMatchObject({ lock: undefined, waiting: false, busy: false });
    }
  });

  test('resuming keeps the lock from one who waits, and a fresh save ends the offer', async () => {
    const storage = memoryStorage();
    await abandon('invoices/10', storage);
    const [dead] = await api.locks();
    const other = await api.session('Sales');
    const waiting = other.lock('invoices/10', { waitMs: 60_000 });
    await api.waiters(dead, 1);
    const resumed = await open('invoices/10', { storage });
    expect(await resumed.editor.resume()).toBe(true);
    await resumed.closeTab();
    await api.break((await api.locks())[0]);
    await other.unlock(await waiting);

    const { editor, root, state } = await open('invoices/10', { storage });
    expect(state().offer).toBeDefined();
    await editor.edit();
    root().enter('note', 'Afresh');
    await editor.save();
    expect([state().offer, storage.length]).toEqual([undefined, 0]);
  });

  test('a request or a take-over goes only to the lock that the user saw', async () => {
    const [first, second] = [await api.session('First'), await api.session('Second')];
    const seen = await first.lock('invoices/11');
    const { editor, state } = await open('invoices/11');
    await first.unlock(seen);
    const lock = await second.lock('invoices/11');
    await reaches(editor, ({ holders }) => holders[0]?.user === 'Second');
    expect(await editor.requestRelease('Please', [seen])).toBe(false);
    expect(state().problem.message).toBe('That lock has ended, so your request was not sent.');
    expect(await editor.takeOver('Urgent', [seen])).toBe(false);
    expect(await api.locks()).toMatchObject([{ id: lock.id }]);
  });

  test('a request for release is heard without its event, and stays dismissed', async () => {
    let checks = 0;
    function deaf(url, request) {
      if (url.includes('/session')) checks++;
      return url.endsWith('/events') ? Promise.reject(new TypeError('no')) : fetch(url, request);
    }
    const { editor, state } = await open('invoices/12', { fetch: deaf });
    await editor.edit();
    const other = await api.session('Sales');
    await other.post(`/v1/locks/${state().lock.id}/release-request`, { message: 'Soon?' });
    expect((await reaches(editor, ({ requests }) => requests[0])).requests).toMatchObject([
      { by: 'Sales', message: 'Soon?' },
    ]);
    editor.dismissRequests();
    const before = checks;
    await eventually(() => checks > before + 1);
    expect(state().requests).toEqual([]);
    await other.break(state().lock, 'Now');
    expect((await reaches(editor, ({ loss }) => loss?.by)).loss).toEqual({
      reason: 'broken',
      by: 'Sales',
      message: 'Now',
    });
  });

  test('a wait outlasts an outage, and says why if another edit ends it', async () => {
    const other = await api.session('Sales');
    const lock = await other.lock(['invoices/13', 'invoices/14']);
    const { editors, editor, net } = await open('invoices/13');
    const served = editor.wait();
    await reaches(editor, ({ place }) => place === 1);
    net.cut();
    await reaches(editor, ({ waiting, reconnecting }) => waiting && reconnecting);
    net.fault = undefined;
    await api.waiters(lock, 1);
    const second = editors.of('invoices/14');
    await other.unlock(lock);
    expect(await served).toBe(true);
    await other.lock('invoices/14');
    expect(await second.wait()).toBe(false);
    expect(editors.getSnapshot()).toMatchObject([{ mode: 'change' }, { problem: { code: 'holds-another' } }]);
  });

  test('a held lock has no data, gives its lease, and tells its holders and its loss', async () => {
    const other = await api.session('Sales');
    const lock = await other.lock('invoices/15');
    const { editors } = await open('invoices/1');
    const hold = editors.holdLock('invoices/15');
    hold.subscribe(() => {});
    await reaches(hold, ({ holders }) => holders[0]?.user === 'Sales');
    expect([await hold.edit(), editors.holdLock('invoices/15') === hold]).toEqual([false, true]);
    const served = hold.wait();
    await reaches(hold, ({ place }) => place === 1);
    await other.unlock(lock);
    expect(await served).toBe(true);
    const { lease, lock: own } = hold.getSnapshot();
    expect(lease).toEqual(own.fence && { lockId: own.id, fence: own.fence, sessionToken: expect.any(String) });
    await other.break(own, 'Urgent');
    expect(await reaches(hold, ({ loss }) => loss?.by)).toMatchObject({
      lease: undefined,
      saved: false,
      loss: { by: 'Sales' },
    });
    if (!lease) return;
    await hold.edit();
    await api.with({ 'Lock-Session': lease.sessionToken }).save(hold.getSnapshot().lock, []);
    expect(await reaches(hold, ({ saved }) => saved)).toMatchObject({ lock: undefined, loss: undefined });
  });

  test('an idle editor releases its lock and keeps its input', async () => {
    const { editor, root } = await open('invoices/7', { idleMs: 1000 });
    await editor.edit();
    root().enter('note', 'Before lunch');
    const idle = await reaches(editor, ({ loss }) => loss);
    expect(idle).toMatchObject({ mode: 'unlocked', loss: { reason: 'idle' }, idleAt: undefined });
    await eventually(async () => (await api.locks()).length === 0);
    await editor.edit();
    expect((await editor.save()).data.note).toBe('Before lunch');
    await expect(open('invoices/7', { idleMs: 0 })).rejects.toThrow('idleMs');
  });

  test('waiters see their places, and are served in order through several renewals', async () => {
    const holder = await api.session('Holder');
    const lock = await holder.lock('invoices/8');
    const line = [];
    let renewals = 0;
    // The first few waits are brief, and leave gaps in which the other could be served.
    function counting(url, request) {
      if (url.endsWith('/locks') && JSON.parse(request.body).waitMs > 1000) renewals++;
      return fetch(url, request);
    }
    for (const user of ['First', 'Second']) {
      const { editor } = await open('invoices/8', { user, ...(user === 'Second' && { fetch: counting }) });
      line.push({ editor, served: editor.wait() });
      await reaches(editor, ({ place }) => place === line.length);
    }
    const late = (await api.session('Late')).lock('invoices/8', { waitMs: 60_000 });
    await api.waiters(lock, 3);
    const before = renewals;
    await eventually(() => renewals > before + 1, 60_000);
    await holder.unlock(lock);
    expect(await line[0].served).toBe(true);
    await reaches(line[1].editor, ({ place }) => place === 1);
    await api.waiters(line[0].editor.getSnapshot().lock, 2);
    await line[0].editor.cancel();
    expect(await line[1].served).toBe(true);
    await line[1].editor.cancel();
    expect((await late).user).toBe('Late');
  });
});

describe('near the maximum hold', () => {
  const api = useService(useDatabase(), { maxHold: 200 });

  test('the state says when the lock will end', async () => {
    const editors = await openEditors({ url: api.url, user: 'Accounts' });
    const editor = editors.of('invoices/1');
    editor.subscribe(() => {});
    await editor.edit();
    const { endsAt, lock } = await reaches(editor, (state) => state.endsAt).finally(() => editors.close());
    expect(Math.round((Date.parse(endsAt) - Date.parse(lock.acquiredAt)) / 1000)).toBe(200);
  });
});

describe('far from the maximum hold', () => {
  const api = useService(useDatabase(), { sessionTtl: 86_400 });

  test('the state names no end, though the session would outlast the lock', async () => {
    const editors = await openEditors({ url: api.url, user: 'Accounts' });
    const editor = editors.of('invoices/1');
    editor.subscribe(() => {});
    await editor.edit();
    // A new waiter is learnt from a heartbeat, as the end would be.
    const other = await api.session('Sales');
    const waiting = other.lock('invoices/1', { waitMs: 60_000 });
    const { endsAt } = await reaches(editor, (state) => state.lock.waiters === 1).finally(() => editor.cancel());
    await Promise.all([editors.close(), waiting]);
    expect(endsAt).toBeUndefined();
  });
});
