import { expectStatus, sleep } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';
import { withService } from '../support/service.js';

const database = useDatabase();
const onePooled = { poolSize: 1, databaseTimeoutMs: 6000, lockTimeoutMs: 500 };

test.concurrent('a request that gets no connection because others use them all is told capacity', async () => {
  let entered;
  let busy = true;
  const inHook = new Promise((resolve) => (entered = resolve));
  async function hook({ query }) {
    entered();
    while (busy) {
      await query`SELECT 1`;
      await sleep(100);
    }
  }
  await withService(database, { ...onePooled, beforeSave: { invoices: hook } }, async (api) => {
    const saving = api.change('invoices/1', { note: 'slow' });
    await inHook;
    const refused = await api.get('/v1/entities/invoices/2').finally(() => (busy = false));
    await expectStatus(200, saving);
    expect([refused.status, refused.body.code]).toEqual([503, 'capacity']);
  });
});

test.concurrent(
  'requests that queue behind connections to a silent database are told database-unavailable',
  async () => {
    const proxy = await startProxy(database);
    await withService({ url: proxy.url }, onePooled, async (api) => {
      await api.read('invoices/2');
      proxy.unplug();
      const problems = await Promise.all(
        [2, 3, 4, 5].map((id) => expectStatus(503, api.get(`/v1/entities/invoices/${id}`))),
      );
      expect(problems.map(({ code }) => code)).toEqual(Array(4).fill('database-unavailable'));
    }).finally(() => proxy.close());
  },
);
