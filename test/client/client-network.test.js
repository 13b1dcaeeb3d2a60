import { jest } from '@jest/globals';
import { LockClient } from 'entity-lock/client';
import { expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { stopClientClock } from './client-clock.js';
import { startHttpProxy } from './http-proxy.js';

const LOCK = /^POST \/v1\/locks$/;
const UNLOCK = /^DELETE \/v1\/locks\//;
const SAVE = /\/save$/;
const HOUR_MS = 3_600_000;
const MAX_HOLD_MS = 200_000;

const clock = stopClientClock();
const cleanUps = [];
afterEach(async () => {
  jest.useRealTimers();
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

async function behindProxy(api, options) {
  const proxy = await startHttpProxy(api.url);
  cleanUps.push(proxy.close);
  const client = new LockClient({ url: proxy.url, ...options });
  async function open(ttlSeconds) {
    const session = await client.openSession({ user: 'a', ttlSeconds });
    cleanUps.push(() => session.detach());
    return session;
  }
  return { proxy, client, open };
}

/** Lets the client's time pass until the lock's loss is signalled. Returns how long before the lock's expiry that was. */
function marginOfLoss(lock, serviceNow) {
  let marginMs;
  lock.lost.addEventListener('abort', () => (marginMs = Date.parse(lock.info.expiresAt) - serviceNow()));
  clock.advance(HOUR_MS);
  return marginMs;
}

/** A `fetch` through which the service's clock seems to run with the client's, from the first reply on. */
function inStep() {
  let lead;
  const serviceNow = () => clock.now() + lead;
  async function send(url, request) {
    const sentAt = clock.now();
    const response = await fetch(url, request);
    if (request.method !== 'POST' || !url.includes('/session')) return response;
    const session = await response.json();
    const ttlMs = session.ttlSeconds * 1000;
    lead ??= Date.parse(session.expiresAt) - ttlMs - sentAt;
    return Response.json({ ...session, expiresAt: new Date(sentAt + lead + ttlMs) }, response);
  }
  return { fetch: send, serviceNow };
}

describe.each(strategies)('the client on a bad network, under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  const limited = useService(database, { strategy, maxHold: MAX_HOLD_MS / 1000 });
  const nothingHeld = () => clock.until(async () => (await api.locks()).length === 0);

  describe('signals a loss before the service can give the lock to another', () => {
    test.each(['requests', 'replies'])('when its %s vanish', async (silent) => {
      const { fetch, serviceNow } = inStep();
      const { proxy, open } = await behindProxy(api, { fetch });
      const session = await open();
      const { lock } = await session.lock('invoices/1');
      proxy.silent = silent;
      expect(marginOfLoss(lock, serviceNow)).toBeGreaterThanOrEqual(2000);
      expect([lock.lost.reason.code, session.lost.aborted]).toEqual(['session-expired', true]);
      await expect(lock.save([])).rejects.toBe(lock.lost.reason);
      await expect(session.lock('invoices/2')).rejects.toBe(session.lost.reason);
      await expect(session.heartbeat()).rejects.toBe(session.lost.reason);
      // The service has had the heartbeats, so only the client's own request ends the session.
      if (silent === 'replies') await nothingHeld();
    });

    test.each([
      ['agrees', 0, undefined],
      ['is an hour behind', -HOUR_MS, 'requests'],
      ['is an hour ahead', HOUR_MS, undefined],
    ])('at the maximum hold, with a clock that %s', async (_name, skew, silent) => {
      clock.setWallBy(skew);
      cleanUps.push(() => clock.setWallBy(-skew));
      const { fetch, serviceNow } = inStep();
      const { proxy, open } = await behindProxy(limited, { fetch });
      const session = await open(2 * (HOUR_MS / 1000));
      const { lock } = await session.lock('invoices/2');
      clock.advance(MAX_HOLD_MS / 2);
      await session.heartbeat();
      proxy.silent = silent;
      expect(marginOfLoss(lock, serviceNow)).toBe(2000);
      expect([lock.lost.reason.details, session.lost.aborted]).toEqual([{ reason: 'expired' }, false]);
      if (!silent) await (await limited.session('b')).lock('invoices/2', { waitMs: 60_000 });
    });

    test('and does not hand out a grant that ran out on its way', async () => {
      const { proxy, open } = await behindProxy(limited);
      const trapped = proxy.trap(LOCK);
      const change = jest.fn();
      const edit = (await open(86_400)).edit('invoices/3', change);
      const reply = await (await trapped).forward();
      clock.advance(2 * MAX_HOLD_MS);
      reply.deliver();
      await expect(edit).rejects.toMatchObject({ code: 'lock-lost', details: { reason: 'expired' } });
      expect(change).not.toHaveBeenCalled();
    });
  });

  test('a wall clock that is set costs no lock, and a sleep past the time to live is noticed without a network', async () => {
    const { proxy, open } = await behindProxy(api);
    const session = await open();
    const { lock } = await session.lock('invoices/4');
    for (const skew of [HOUR_MS, -2 * HOUR_MS]) {
      clock.setWallBy(skew);
      await session.heartbeat();
      const [asked, since] = [proxy.seen.length, clock.now()];
      await clock.until(() => lock.lost.aborted || (proxy.seen.length > asked && clock.now() > since + 2000));
      expect(lock.lost.aborted).toBe(false);
    }
    proxy.silent = 'requests';
    clock.setWallBy(HOUR_MS);
    clock.advance(2000);
    expect(lock.lost.reason.code).toBe('session-expired');
  });

  test('a held lock is checked every five seconds, but its session is extended only three times in its life', async () => {
    const { proxy, open } = await behindProxy(api);
    await (await open(30)).lock('invoices/4');
    await clock.until(() => proxy.seen.length === 4);
    expect(proxy.seen.slice(2)).toEqual(['GET /v1/session?extend=false', 'POST /v1/session/heartbeat']);
  });

  describe('stores a write once although its reply is lost', () => {
    const loseReply = (proxy, pattern) =>
      void proxy.trap(pattern).then(({ forward, response }) => forward().then(() => response.destroy()));

    test('be it a create, an update, a save or a delete', async () => {
      const { proxy, client, open } = await behindProxy(api);
      const session = await open();
      const through = (pattern, write) => (loseReply(proxy, pattern), clock.during(write()));
      const line = { description: 'once', quantity: 1, unit_price: 1 };
      const { path, version } = await through(/^POST .*invoices$/, () =>
        client.create('invoices', { number: 'L', customer: 'c' }),
      );
      await through(/^PUT/, () => client.update(path, { note: 'n' }, version));
      const { entity } = await through(SAVE, () => session.edit(path, () => ({ positions: [line] })));
      expect(entity.data).toMatchObject({ note: 'n', positions: [{ description: 'once' }] });
      await through(/^DELETE .*entities/, () => client.delete(path, entity.version));
      expect((await client.list('invoices', { filter: { number: 'L' } })).items).toEqual([]);
    });

    test('and says that the outcome is unknown if the service has lost its keys', async () => {
      const forgetful = (url, request) =>
        fetch(
          url,
          request.headers['Idempotency-Store']
            ? { ...request, headers: { ...request.headers, 'Idempotency-Store': 'memory-gone' } }
            : request,
        );
      const { proxy, client } = await behindProxy(api, { fetch: forgetful });
      void proxy.trap(/^POST/).then(({ response }) => response.destroy());
      const created = clock.during(client.create('invoices', { number: 'G', customer: 'c' }));
      await expect(created).rejects.toMatchObject({ code: 'outcome-unknown' });
    });
  });

  describe('holds nothing that its caller does not know of', () => {
    test.each([
      ['is cut', 'invoices/5', (response) => response.destroy()],
      ['becomes a 504', 'invoices/5', (response) => response.writeHead(504).end()],
      ['is cut, and the path has another spelling', 'invoices/005', (response) => response.destroy()],
    ])('when the reply to a lock request %s', async (_name, path, spoil) => {
      const { proxy, open } = await behindProxy(api);
      const session = await open();
      const { lock } = await session.lock('invoices/6');
      const trapped = proxy.trap(LOCK);
      const asked = session.lock(path);
      const { forward, response } = await trapped;
      expect((await forward()).status).toBe(201);
      spoil(response);
      await expect(asked).rejects.toThrow();
      await clock.until(async () => (await api.locks()).length === 1);
      expect([(await api.locks())[0].id, lock.lost.aborted]).toEqual([lock.id, false]);
    });

    test('when the reply to lockNext is cut', async () => {
      const { proxy, open } = await behindProxy(api);
      const trapped = proxy.trap(LOCK);
      const asked = (await open()).lockNext({ type: 'invoices' });
      const { forward, response } = await trapped;
      expect((await forward()).status).toBe(201);
      response.destroy();
      await expect(asked).rejects.toThrow();
      await nothingHeld();
    });

    test('when an aborted request reaches the service only after later heartbeats', async () => {
      const { proxy, open } = await behindProxy(api);
      const session = await open();
      const controller = new AbortController();
      const trapped = proxy.trap(LOCK);
      const asked = session.edit('invoices/7', () => {}, { signal: controller.signal });
      const { forward } = await trapped;
      controller.abort(new Error('no longer wanted'));
      await expect(asked).rejects.toThrow('no longer wanted');
      await session.heartbeat();
      expect((await forward()).status).toBe(201);
      await nothingHeld();
    });

    test('when a proxy keeps an aborted wait in line', async () => {
      const { open } = await behindProxy(api);
      const other = await api.session('b');
      const held = await other.lock('invoices/8');
      const events = await api.events();
      const controller = new AbortController();
      const asked = (await open()).lock('invoices/8', { waitMs: 60_000, signal: controller.signal });
      await api.waiters(held, 1);
      controller.abort();
      await expect(asked).rejects.toMatchObject({ name: 'AbortError' });
      await other.unlock(held);
      await clock.until(() => events.seen().some(({ type, user }) => type === 'released' && user === 'a'));
      events.stop();
      expect(await api.locks()).toEqual([]);
    });

    test.each([
      ['edit', (session) => session.edit('invoices/9', () => {})],
      [
        'unlock',
        async (session) => {
          const { lock } = await session.lock('invoices/9');
          await expect(lock.unlock()).rejects.toThrow();
          expect(lock.lost.reason.details).toEqual({ reason: 'released' });
        },
      ],
    ])('when the release by %s fails', async (_name, use) => {
      const { proxy, open } = await behindProxy(api);
      const cuts = [1, 2].map(() => proxy.trap(UNLOCK).then(({ response }) => response.destroy()));
      await use(await open());
      await clock.during(Promise.all(cuts));
      await nothingHeld();
    });

    test('when the save of an edit is cut off', async () => {
      const { proxy, open } = await behindProxy(api);
      for (let attempt = 0; attempt < 4; attempt++) void proxy.trap(SAVE).then(({ response }) => response.destroy());
      await expect(clock.during((await open()).edit('invoices/9', () => ({ note: 'never' })))).rejects.toThrow();
      expect(await api.read('invoices/9')).toMatchObject({ data: { note: null }, locks: [] });
    });
  });

  describe('releases nothing that is wanted', () => {
    test('such as a lock that it asked for again, was resumed with, or that another user of the token took', async () => {
      const { proxy, client, open } = await behindProxy(api);
      const first = await open();
      await first.lock('invoices/10');
      first.detach();
      const session = await client.resumeSession(first.token);
      cleanUps.push(() => session.detach());
      for (const path of ['invoices/10', 'invoices/11']) {
        void proxy.trap(LOCK).then(({ forward, response }) => forward().then(() => response.destroy()));
        await expect(session.lock(path)).rejects.toThrow();
      }
      const { lock } = await session.lock('invoices/11');
      await api.with({ 'Lock-Session': session.token }).lock('invoices/12');
      await session.heartbeat();
      expect((await api.locks()).flatMap(({ paths }) => paths)).toEqual(['invoices/10', 'invoices/11', 'invoices/12']);
      await lock.save([{ path: 'invoices/11', data: { note: 'kept' } }]);
    });

    test('such as a grant that a heartbeat overtakes', async () => {
      const { proxy, open } = await behindProxy(api);
      const session = await open();
      void proxy.trap(LOCK).then(({ response }) => response.destroy());
      await expect(session.lock('invoices/13')).rejects.toThrow();
      const trapped = proxy.trap(LOCK);
      const asked = session.lock('invoices/13');
      const reply = await (await trapped).forward();
      const { locks } = await session.heartbeat();
      reply.deliver();
      expect(locks).toMatchObject([{ id: (await asked).lock.id }]);
    });

    test.each([
      ['unlock', UNLOCK, (lock) => lock.unlock()],
      ['save', SAVE, (lock) => lock.save([])],
    ])('such as a new lock, when the %s of the one before arrives late', async (_name, pattern, end) => {
      const { proxy, open } = await behindProxy(api);
      const session = await open();
      const { lock: before } = await session.lock('invoices/14');
      const trappedEnd = proxy.trap(pattern);
      const ended = end(before);
      const { forward } = await trappedEnd;
      const trappedLock = proxy.trap(LOCK);
      const asked = session.lock('invoices/14');
      const again = await (await trappedLock).forward();
      expect(again.status).toBe(200);
      again.deliver();
      (await forward()).deliver();
      await ended;
      const { lock } = await asked;
      expect(lock.id).not.toBe(before.id);
      await expectStatus(200, api.get(`/v1/locks/${lock.id}`));
    });
  });

  describe('gives up', () => {
    const timedOut = { name: 'TimeoutError' };

    test('on every request that gets no answer', async () => {
      const { proxy, client, open } = await behindProxy(api);
      const session = await open();
      const { lock } = await session.lock('invoices/15');
      proxy.silent = 'requests';
      jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate', 'performance', 'Date'] });
      const requests = Promise.allSettled([
        ...['openSession', 'identity', 'describe', 'locks', 'events'].map((method) => client[method]()),
        ...['resumeSession', 'list', 'read', 'getLock'].map((method) => client[method]('invoices')),
        ...['create', 'update', 'delete', 'breakLock'].map((method) => client[method]('invoices', 'x', 'x')),
        ...['read', 'lock', 'edit', 'breakLock', 'requestRelease'].map((method) => session[method]('invoices/16')),
        session.heartbeat(),
        lock.save([]),
        lock.unlock(),
        session.close(),
      ]);
      await jest.advanceTimersByTimeAsync(60_000);
      expect((await requests).map(({ reason }) => reason?.name)).toEqual(Array(22).fill('TimeoutError'));
    });

    test('on half a reply, and on a credential or a fetch that never settles', async () => {
      const { proxy, client } = await behindProxy(api, { timeoutMs: 300 });
      void proxy.trap(/identity/).then(async ({ forward }) => (await forward()).deliverHead());
      await expect(client.identity()).rejects.toMatchObject(timedOut);
      for (const name of ['credential', 'fetch']) {
        const stuck = new LockClient({ url: api.url, timeoutMs: 10, [name]: () => new Promise(() => {}) });
        await expect(stuck.identity()).rejects.toMatchObject(timedOut);
      }
    });

    test('on an event stream that has gone silent, but not on a wait in line', async () => {
      const { proxy, client, open } = await behindProxy(api);
      const other = await api.session('b');
      const held = await other.lock('invoices/17');
      const session = await open();
      void proxy.trap(/events/).then(async ({ forward }) => (await forward()).deliverHead());
      const events = (await client.events())[Symbol.asyncIterator]();
      jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate', 'performance', 'Date'] });
      const next = events.next().catch((error) => error);
      const trapped = proxy.trap(LOCK);
      const asked = session.lock('invoices/17', { waitMs: 60_000 });
      await jest.advanceTimersByTimeAsync(75_000);
      jest.useRealTimers();
      expect(await next).toMatchObject(timedOut);
      await other.unlock(held);
      (await (await trapped).forward()).deliver();
      expect((await asked).acquired).toBe(true);
    });
  });
});

test.each([0, -1, 1.5, NaN, Infinity, '5'])('timeoutMs %p is refused', (timeoutMs) => {
  expect(() => new LockClient({ url: '', timeoutMs })).toThrow('timeoutMs must be a whole number');
});
