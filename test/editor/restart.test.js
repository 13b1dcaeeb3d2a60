import { stopClientClock } from '../client/client-clock.js';
import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { startService, strategies, withService } from '../support/service.js';
import { reaches, useTabs } from './tabs.js';

const clock = stopClientClock();
const PAUSE_MS = 750;

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase();
  const open = useTabs({});

  test('waiters keep their order through a restart, though the last notices it first', async () => {
    const before = await startService(database, { strategy });
    await (await before.session('holder')).lock('invoices/1');
    const tabs = [];
    for (const place of [1, 2, 3]) {
      const tab = await open('invoices/1', { url: before.url, user: `Clerk ${place}` });
      void tab.editor.wait();
      // Once the tabs have agreed that its wait may stay open, it is a long one.
      await clock.until(() => tab.state().place === place && tab.net.waitMs >= 3000);
      tabs.push(tab);
    }
    await before.stop();
    for (const { editor } of tabs) await reaches(editor, ({ reconnecting }) => reconnecting);
    await withService(database, { strategy }, async ({ url }) => {
      const [first, second, third] = tabs;
      const hasPlace = ({ editor }) => reaches(editor, (state) => state.place !== undefined || state.lock);
      // Under `lease` a tab asks at once, and the service knows its place. Otherwise it lets those before it go first.
      const isBack = (tab, delayMs) =>
        strategy === 'lease' ? hasPlace(tab) : eventually(() => tab.net.sessions === 2 && clock.dueIn(delayMs));
      for (const { net } of tabs) Object.assign(net, { url, fault: net === third.net ? undefined : 'down' });
      clock.advance(PAUSE_MS);
      await isBack(third, 2000);
      first.net.fault = second.net.fault = undefined;
      clock.advance(PAUSE_MS);
      await Promise.all([hasPlace(first), isBack(second, 1000)]);
      clock.advance(1000);
      await hasPlace(second);
      clock.advance(250);
      await hasPlace(third);
      // Under `transaction` the restart has freed the invoice, so the first has it.
      expect(tabs.map(({ state }) => state().place)).toEqual(strategy === 'lease' ? [1, 2, 3] : [undefined, 1, 2]);
      for (const { editors } of tabs) await editors.close();
    });
  });
});
