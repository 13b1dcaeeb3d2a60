// Two users edit at random, through lost replies, closed tabs and restarts. Each line that they add has a description
// of its own, so the database shows whether it was lost or stored twice. SEED and STEPS choose another run.
import { stopClientClock } from '../client/client-clock.js';
import { Random } from '../faults/random.js';
import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { startService, strategies } from '../support/service.js';
import { memoryStorage, reaches, useTabs } from './tabs.js';

const { SEED = '1', STEPS = '150' } = process.env;
const SHARED = 'invoices/1';
const model = {
  entities: { invoices: { table: 'invoices', children: { positions: { table: 'invoice_positions' } } } },
};

stopClientClock().hurry();

const linesOf = ({ root }) => root?.rows('positions').filter(({ removed }) => !removed) ?? [];
const hasDraft = ({ mode }) => ['change', 'unlocked', 'new'].includes(mode);

class User {
  storage = memoryStorage();
  /** The quantity that the user last entered for each of their lines that they have not discarded. */
  entered = new Map();
  count = 0;

  constructor(name, world) {
    Object.assign(this, { name, world, random: new Random(SEED, name) });
  }

  /** Opens a tab, and resumes what a closed one has left. */
  async open() {
    this.tab = await this.world.open(SHARED, { user: this.name, storage: this.storage });
    for (const { path, offer } of this.tab.editors.getSnapshot()) if (offer) await this.tab.editors.of(path).resume();
  }

  get paths() {
    return [...new Set([SHARED, 'invoices', ...this.tab.editors.getSnapshot().map(({ path }) => path)])];
  }

  get drafts() {
    return this.paths.map((path) => this.tab.editors.of(path).getSnapshot()).filter(hasDraft);
  }

  add(editor) {
    const state = editor.getSnapshot();
    const name = `${this.name} ${++this.count}`;
    if (state.mode === 'new' && !state.hasInput)
      for (const column of ['number', 'customer']) state.root.enter(column, name);
    const row = state.root?.add('positions');
    if (!row) return;
    for (const [column, text] of Object.entries({ description: name, quantity: '1', unit_price: '2.5' }))
      row.enter(column, text);
    this.entered.set(name, '1');
  }

  async type(editor) {
    // Until then, a line that may be stored already is on the form twice.
    await this.settle(editor);
    const row = this.random.pick(
      linesOf(editor.getSnapshot()).filter((each) => this.entered.has(each.text('description'))),
    );
    const quantity = String(++this.count);
    row?.enter('quantity', quantity);
    if (row?.text('quantity') === quantity) this.entered.set(row.text('description'), quantity);
  }

  async cancel(editor) {
    const { root, hasInput } = editor.getSnapshot();
    const discarded = hasInput ? root.rows('positions').filter(({ dirty }) => dirty) : [];
    for (const row of discarded) this.entered.delete(row.text('description'));
    await editor.cancel();
  }

  /** As an attentive user would: what is stored already is not added again, but gets the quantity on the form. */
  async settle(editor) {
    const state = editor.getSnapshot();
    if (state.root?.duplicate) return this.moveTo(state.duplicateOf, editor);
    for (const row of linesOf(state)) {
      row.settle('quantity', 'mine');
      if (!row.duplicate) continue;
      this.world.counts.conflicts++;
      const twin = linesOf(state).find((each) => !each.added && each.text('description') === row.text('description'));
      twin.enter('quantity', row.text('quantity'));
      row.remove();
    }
  }

  async moveTo(path, editor) {
    this.world.counts.conflicts++;
    const { customer } = await this.world.api.data(path);
    expect(customer).toBe(editor.getSnapshot().root.text('customer'));
    await this.cancel(editor);
  }

  async save(editor, fault) {
    await this.settle(editor);
    const before = editor.getSnapshot();
    if (!hasDraft(before) || (before.mode === 'new' && !before.hasInput)) return;
    const lines = linesOf(before)
      .filter(({ dirty }) => dirty)
      .map((row) => [row.text('description'), row.text('quantity'), row.added]);
    this.tab.net.fault ??= fault;
    const result = await editor.save();
    const { unconfirmed, problem } = editor.getSnapshot();
    const stored = await this.world.stored();
    if (result) for (const [name, quantity] of lines) expect([name, stored.get(name)]).toEqual([name, quantity]);
    if (!before.unconfirmed && !unconfirmed && problem?.message.startsWith('Nothing was saved'))
      expect(lines.filter(([name, , added]) => added && stored.has(name))).toEqual([]);
    this.world.counts[result ? 'saved' : unconfirmed ? 'unanswered' : 'refused']++;
  }

  async step() {
    const { random, tab } = this;
    const path = random.chance(60) ? SHARED : random.pick(this.paths);
    const editor = tab.editors.of(path);
    const actions = [
      [5, 'edit', () => editor.edit()],
      [6, 'add', () => this.add(editor)],
      [4, 'type', () => this.type(editor)],
      [4, 'save', () => this.save(editor)],
      [3, 'lose reply', () => this.save(editor, 'replies')],
      [1, 'lose request', () => this.save(editor, 'writes')],
      [6, 'reconnect', () => (tab.net.fault = undefined)],
      [1, 'wait', () => void editor.wait()],
      [1, 'leave line', () => editor.leaveLine()],
      [2, 'take over', () => editor.takeOver('at random')],
      [1, 'cancel', () => this.cancel(editor)],
      [1, 'reload', () => tab.closeTab().then(() => this.open())],
    ];
    const [, name, act] = random.pick(actions.flatMap((action) => Array(action[0]).fill(action)));
    this.world.log.push(`${this.name}: ${name} ${path}`);
    await act();
  }

  /** Each line that the user has entered is on a form or stored. The forms are read first, since a save empties them. */
  async checkNothingIsLost() {
    const shown = new Map(
      this.drafts
        .flatMap(linesOf)
        .filter(({ dirty }) => dirty)
        .map((row) => [row.text('description'), row.text('quantity')]),
    );
    const stored = await this.world.stored();
    for (const [name, quantity] of this.entered)
      expect([name, shown.get(name) ?? stored.get(name)]).toEqual([name, quantity]);
  }

  /** With the network back, the locks that the editors claim are those that the service has for them. */
  async checkClaims() {
    this.tab.net.fault = undefined;
    await eventually(async () => {
      const states = this.tab.editors.getSnapshot();
      const ids = (await this.world.api.locks()).map(({ id }) => id);
      return states.every(({ lock, confirming, busy }) => !confirming && !busy && (!lock || ids.includes(lock.id)));
    });
  }

  async finish() {
    for (const path of this.paths) this.tab.editors.of(path).leaveLine();
    await this.checkClaims();
    await eventually(async () => {
      const [state] = this.tab.editors.getSnapshot();
      if (!state) return true;
      const editor = this.tab.editors.of(state.path);
      if (!state.hasInput) return void (await editor.cancel());
      if (state.mode === 'unlocked')
        await editor.takeOver('to finish', await this.world.api.locks(`?path=${state.path}`));
      await this.save(editor);
    });
  }
}

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase();
  const api = {};
  const counts = { saved: 0, unanswered: 0, refused: 0, conflicts: 0, restarts: 0 };
  const start = async () => Object.assign(api, await startService(database, { strategy, model }));
  beforeAll(start);
  database.stops.push(() => api.stop?.());
  // The drafts are kept under the service's address, which must stay the same through a restart.
  const address = {};
  beforeAll(() => void (address.url = api.url));
  const open = useTabs(address, () => api.url);

  /** The quantity of each line that the users have stored. None may be there twice. */
  async function stored() {
    const rows = await database.query(
      `SELECT description, quantity FROM invoice_positions WHERE description LIKE 'User%'`,
    );
    const lines = new Map(rows.map(([name, quantity]) => [name, String(quantity)]));
    expect(rows.map(([name]) => name).sort()).toEqual([...lines.keys()].sort());
    return lines;
  }

  test('no input is lost, nothing is stored twice, and the state agrees with the database', async () => {
    const world = { api, open, stored, counts, log: [] };
    const users = ['User A', 'User B'].map((name) => new User(name, world));
    const random = new Random(SEED, 'world');
    try {
      for (const user of users) await user.open();
      for (let step = 1; step <= Number(STEPS); step++) {
        const user = random.pick(users);
        await user.step();
        await user.checkNothingIsLost();
        if (random.chance(5)) await user.checkClaims();
        // A restart matters most while a save has no answer.
        if (!random.chance(user.drafts.some(({ confirming }) => confirming) ? 10 : 1) && step !== 75) continue;
        world.log.push(`restart ${++counts.restarts}`);
        await api.stop();
        await start();
      }
      for (const user of users) await user.finish();
      for (const user of users) await user.checkNothingIsLost();
      const { version } = await api.read(SHARED);
      for (const { tab } of users)
        await reaches(tab.editor, (state) => state.mode === 'display' && state.version === version);
    } catch (error) {
      throw new Error(`With SEED=${SEED}, after:\n${world.log.slice(-40).join('\n')}`, { cause: error });
    }
    if (process.env.STEPS) console.log(strategy, counts);
    expect(Math.min(counts.saved, counts.unanswered, counts.restarts)).toBeGreaterThan(0);
  }, 600_000);
});
