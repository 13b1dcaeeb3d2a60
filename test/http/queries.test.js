import { createRouter } from '../../dist/index.js';
import { expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';

const database = useDatabase();

describe.each(strategies)('under %s', (strategy) => {
  const api = useService(database, { strategy });

  test('several paths list the locks that concern any, each once, oldest first and page by page', async () => {
    const a = await api.session('a');
    const held = [['invoices/3'], ['invoices/4'], ['invoices/1/positions/1', 'invoices/2'], ['invoices/1/positions/2']];
    for (const paths of held) await a.lock(paths);
    const found = [];
    for (let after = '0'; after !== null;) {
      const query = `path=invoices/1&path=invoices/02&path=invoices/3&limit=1&after=${after}`;
      const page = await expectStatus(200, api.get(`/v1/locks?${query}`));
      found.push(...page.items.map(({ paths }) => paths));
      after = page.next;
    }
    expect(found).toEqual([held[0], held[2], held[3]]);
    expect((await api.service.locks({ path: ['invoices/4', 'invoices/9'] })).items).toMatchObject([{ paths: held[1] }]);
    expect((await api.service.locks({ path: [] })).items).toEqual([]);
  });

  test("each audit line has the trace id of its own request's traceparent", async () => {
    const id = (n) => String(n).padStart(32, '0');
    const traced = (caller, n) => caller.with({ traceparent: `00-${id(n)}-00f067aa0ba902b7-01` });
    const [a, b] = [await api.session('a'), await api.session('b')];
    api.log.length = 0;
    const first = await traced(a, 1).lock('invoices/1');
    const waiting = traced(b, 2).lock('invoices/1', { waitMs: 60_000 });
    await api.waiters(first, 1);
    await expectStatus(200, traced(a, 3).save(first, { path: 'invoices/1', data: { note: strategy } }));
    await expectStatus(204, traced(a, 4).break(await waiting));
    await traced(a, 0).unlock(await a.with({ traceparent: 'malformed' }).lock('invoices/1'));
    expect(api.log.filter(({ audit }) => audit).map(({ audit, traceId }) => [audit, traceId])).toEqual([
      ['locked', id(1)],
      ['saved', id(3)],
      ['locked', id(2)],
      ['broken', id(4)],
      ['locked', undefined],
      ['released', undefined],
    ]);
  });
});

describe('query parameters', () => {
  const model = { entities: { invoices: { table: 'invoices', hidden: ['note'] } } };
  const api = useService(database, { model, router: { consoleSignOutUrl: '/oauth2/sign_out' } });

  test.each([
    ['/v1/entities/invoices?customer=x', 'filter[customer]=VALUE'],
    ['/v1/entities/invoices?_=1&Customer=', 'filter[customer]=VALUE'],
    ['/v1/entities/invoices?id[gt]=3', 'filter[id][gt]=VALUE'],
    ['/v1/entities/invoices?q=a&q=b', 'q=VALUE once'],
    ['/v1/entities/invoices?limit=1&limit=2', 'limit=VALUE once'],
    ['/v1/locks?user=a&user=b', 'user=VALUE once'],
    ['/v1/events?path=invoices/1&path=invoices/2', 'path=VALUE once'],
  ])('%s is refused with the right spelling', async (route, spelling) => {
    expect((await expectStatus(400, api.get(route))).detail).toContain(spelling);
  });

  test('any other is ignored, and so is one that is named like a hidden column', async () => {
    const { items } = await expectStatus(200, api.get('/v1/entities/invoices?_=1&_=2&note=x&limit=2'));
    expect(items).toHaveLength(2);
  });

  test('the console is told where to go after signing out, which must be a web address', async () => {
    expect((await (await fetch(`${api.url}/console/settings.json`)).json()).signOutUrl).toBe('/oauth2/sign_out');
    expect(() => createRouter(api.service, { consoleSignOutUrl: 'javascript:alert(1)' })).toThrow('must begin with');
  });
});
