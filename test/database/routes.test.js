import { jest } from '@jest/globals';
import { DatabaseError } from '../../dist/database/database-error.js';
import { parseRoutes } from '../../dist/dialects/mssql/connection-string.js';
import { Routes } from '../../dist/database/routes.js';

/** One attempt to connect, in which each route named in `failures` fails so. Returns the routes that were tried. */
async function tried(routes, failures) {
  const names = [];
  const attempt = async ({ address, config }) => {
    const name = `${address.split(':')[0]} ${config.options.encrypt ? 'tls' : 'plain'}`;
    names.push(name);
    if (name in failures) throw new DatabaseError(failures[name].kind ?? 'unavailable', name, failures[name]);
  };
  await routes.connect(attempt).catch((error) => names.push(`${error.kind}: ${error.message}`));
  return names;
}

const twoServers = () => new Routes(parseRoutes('Server=one;Failover Partner=two;User Id=a;Encrypt=false'));

test('a fallback is tried only after the failure that it is for, and kept while it works', async () => {
  const routes = twoServers();
  expect(await tried(routes, { 'one plain': { code: 'EENCRYPT' } })).toEqual(['one plain', 'one tls']);
  expect(await tried(routes, {})).toEqual(['one tls']);
  expect(await tried(routes, { 'one tls': {} })).toEqual(['one tls', 'two plain']);
  expect(await tried(routes, { 'two plain': {} })).toEqual(['two plain', 'one plain']);
});

test('when all fail, each server has its say', async () => {
  const failures = { 'one plain': { code: 'EENCRYPT' }, 'one tls': {}, 'two plain': { kind: 'read-only' } };
  expect((await tried(twoServers(), failures)).at(-1)).toBe('read-only: one tls (one:1433); two plain (two:1433)');
});

test('a full pool is no reason to turn to another server', async () => {
  expect(await tried(twoServers(), { 'one plain': { kind: 'capacity' } })).toEqual([
    'one plain',
    'capacity: one plain',
  ]);
});

test('servers share the time to connect, unless the connection string gives one', () => {
  expect([undefined, 5000, 60_000].map((asked) => twoServers().attemptMs(asked, 30_000))).toEqual([
    15_000, 5000, 30_000,
  ]);
});

describe('a connection is retired', () => {
  let now, routes, clock;
  beforeEach(() => {
    now = 0;
    clock = jest.spyOn(performance, 'now').mockImplementation(() => now);
    routes = twoServers();
  });
  afterEach(() => clock.mockRestore());

  function opened({ readOnly }) {
    const origin = { openedAt: ++now };
    now++;
    routes.greeted(origin, readOnly);
    return origin;
  }

  test('when the server is found read-only, which counts once a second', () => {
    const before = opened({ readOnly: false });
    routes.foundReadOnly();
    const after = opened({ readOnly: false });
    routes.foundReadOnly();
    expect([routes.isRetired(before), routes.isRetired(after)]).toEqual([true, false]);
  });

  test('a second after it was opened to a read-only server', () => {
    const [writable, readOnly] = [opened({ readOnly: false }), opened({ readOnly: true })];
    now += 999;
    expect(routes.isRetired(readOnly)).toBe(false);
    now += 1;
    expect([routes.isRetired(writable), routes.isRetired(readOnly)]).toEqual([false, true]);
  });

  test('as soon as another reaches the primary, even if its own greeting is answered later', () => {
    const answered = opened({ readOnly: true });
    const slow = { openedAt: ++now };
    const writable = opened({ readOnly: false });
    routes.greeted(slow, true);
    expect([answered, slow, writable].map((origin) => routes.isRetired(origin))).toEqual([true, true, false]);
  });
});
