import { eventually, expectStatus } from '../support/api.js';
import { either, useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';
import { strategies, useService, withService } from '../support/service.js';

const WAIT = { waitMs: 60_000 };
const OWN = { takeOver: 'own' };
const heartbeat = (session) => expectStatus(200, session.post('/v1/session/heartbeat'));

describe.each(strategies)('the options of a lock under %s', (strategy) => {
  const database = useDatabase();
  const calls = [];
  const beforeLock = {
    async invoices(context) {
      calls.push(context);
      await Promise.resolve();
      if (context.data.note === 'posted') context.refuse(`${context.data.number} is posted.`);
      if (context.data.note === 'faulty') throw new Error('a fault in the hook');
      try {
        if (context.data.note === 'caught') context.refuse('Refused all the same.');
      } catch {
        // A hook that swallows its own refusal.
      }
    },
  };
  const api = useService(database, { strategy, beforeLock });
  const note = (id, text) => database.query(`UPDATE invoices SET note = '${text}' WHERE id = ${id}`);
  const firstPosition = async (id) => `invoices/${id}/positions/${(await api.data(`invoices/${id}`)).positions[0].id}`;
  let ann, annAgain, bob;
  beforeEach(async () => {
    [ann, annAgain, bob] = await Promise.all(['ann', 'ann', 'bob'].map((user) => api.session(user)));
    calls.length = 0;
  });

  describe('read: false', () => {
    test('locks all the rows and returns none', async () => {
      const lock = await ann.lock('invoices/1', { read: false });
      expect(lock).toMatchObject({ paths: ['invoices/1'], entities: [] });
      await expectStatus(423, bob.tryLock(await firstPosition(1)));
      const write = 'UPDATE invoice_positions SET quantity = 9 WHERE invoice_id = 1';
      expect(await database.blocks(write)).toBe(strategy === 'transaction');
      await expectStatus(404, ann.tryLock('invoices/999', { read: false }));
      await expectStatus(404, ann.tryLock('invoices/2/positions/1', { read: false }));
    });

    test('a save needs a version in each change', async () => {
      const { version } = await api.read('invoices/2');
      const lock = await ann.lock('invoices/2', { read: false });
      const change = { path: 'invoices/2', data: { note: 'blind' } };
      expect((await expectStatus(428, ann.save(lock, change))).code).toBe('precondition-required');
      expect((await expectStatus(409, ann.save(lock, { ...change, version: 'old' }))).code).toBe('changed-outside');
      const [saved] = (await expectStatus(200, ann.save(lock, { ...change, version }, true))).entities;
      expect(saved.data).toMatchObject({ note: 'blind', number: 'INV-1002' });
      await expectStatus(428, ann.save(lock, change));
    });

    test('the holder gets the data by asking again, and can then save as ever', async () => {
      const lock = await ann.lock('invoices/3', { read: false });
      expect((await expectStatus(200, ann.tryLock('invoices/3'))).entities[0].data.number).toBe('INV-1003');
      await expectStatus(200, ann.save(lock, { path: 'invoices/3', data: { note: 'seen' } }));
    });

    test('a wide column does not leave the database', async () => {
      await database.query(
        `UPDATE invoices SET note = ${either("repeat('x', 1000000)", "REPLICATE(CAST('x' AS nvarchar(max)), 1000000)")} WHERE id = 4`,
      );
      const proxy = await startProxy(database);
      await withService(database, { strategy, databaseUrl: proxy.url }, async (far) => {
        const session = await far.session('ann');
        const received = async (request) => {
          const before = proxy.bytesReceived;
          await session.unlock(await expectStatus(201, session.post('/v1/locks', request)));
          return proxy.bytesReceived - before;
        };
        expect(await received({ paths: ['invoices/4'] })).toBeGreaterThan(1_000_000);
        expect(await received({ paths: ['invoices/4'], read: false })).toBeLessThan(100_000);
        const next = { type: 'invoices', filter: { id: 4 } };
        expect(await received({ next, read: false })).toBeLessThan(100_000);
      }).finally(() => proxy.close());
    });
  });

  describe('takeOver', () => {
    test("passes a user's own locks to the request, ahead of the line", async () => {
      const events = await api.events();
      const old = await ann.lock([await firstPosition(5), 'invoices/6']);
      const waiting = bob.lock('invoices/5', WAIT);
      await api.waiters(old, 1);
      await expectStatus(423, annAgain.tryLock('invoices/5'));
      const lock = await annAgain.lock('invoices/5', OWN);
      expect(lock).toMatchObject({ waiters: 1, entities: [{ path: 'invoices/5' }] });
      expect(await heartbeat(ann)).toMatchObject({ locks: [], ended: [{ id: old.id, reason: 'broken', by: 'ann' }] });
      expect((await expectStatus(409, ann.save(old, { path: 'invoices/6', data: {} }))).reason).toBe('broken');
      await annAgain.unlock(lock);
      await waiting;
      await eventually(() => events.seen().length === 5);
      expect(events.seen().map(({ type, user }) => `${type} ${user}`)).toEqual([
        'locked ann',
        'broken ann',
        'locked ann',
        'released ann',
        'locked bob',
      ]);
      events.stop();
    });

    test('changes nothing if the request is refused', async () => {
      const held = [await ann.lock('invoices/7'), await bob.lock('invoices/8')];
      const { holders } = await expectStatus(423, annAgain.tryLock(['invoices/7', 'invoices/8'], OWN));
      expect(holders.map(({ user }) => user)).toEqual(['ann', 'bob']);
      await expectStatus(404, annAgain.tryLock(['invoices/7', 'invoices/999'], OWN));
      await expectStatus(404, annAgain.tryLock('invoices/7/positions/999', OWN));
      await note(9, 'posted');
      await expectStatus(403, annAgain.tryLock(['invoices/7', 'invoices/9'], OWN));
      const outsider = await database.outsider();
      await outsider.query("BEGIN TRANSACTION; UPDATE invoices SET customer = 'x' WHERE id = 10");
      expect((await expectStatus(423, annAgain.tryLock(['invoices/7', 'invoices/10'], OWN))).external).toBe(true);
      await outsider.query('ROLLBACK');
      expect((await api.locks()).map(({ id }) => id)).toEqual(held.map(({ id }) => id));
    });

    test('does not pass a waiter where no lock of its own is in the way', async () => {
      const lock = await ann.lock('invoices/11');
      const waiting = bob.lock(['invoices/11', 'invoices/12'], WAIT);
      await api.waiters(lock, 1);
      await expectStatus(423, annAgain.tryLock('invoices/12', OWN));
      await ann.unlock(lock);
      await waiting;
    });

    test('of simultaneous ones each is granted, and the last holds the lock', async () => {
      const sessions = await Promise.all([1, 2, 3, 4].map(() => api.session('ann')));
      await Promise.all(sessions.map((session) => session.lock('invoices/13', OWN)));
      expect(await api.locks()).toHaveLength(1);
    });

    test('takes no other value', () => expectStatus(400, ann.tryLock('invoices/1', { takeOver: 'all' })));
  });

  describe('beforeLock', () => {
    test("is given the root's own columns, also for a part and without reading", async () => {
      const { positions, ...data } = await api.data('invoices/14');
      const parts = positions.map(({ id }) => `invoices/14/positions/${id}`);
      await api.service.lock(ann.token, { paths: parts, read: false }, undefined, { claims: { role: 'clerk' } });
      const refuse = expect.any(Function);
      expect(calls).toEqual([{ path: 'invoices/14', data, user: 'ann', claims: { role: 'clerk' }, refuse }]);
    });

    test('refuses a lock and an optimistic write with its text, and leaves nothing locked', async () => {
      await note(15, 'posted');
      const refusals = [
        () => ann.tryLock(['invoices/16', 'invoices/15']),
        async () => ann.tryLock(await firstPosition(15)),
        () => ann.create('invoices/15/positions', { description: 'd', quantity: 1, unit_price: 1 }),
        () => ann.change('invoices/15', { note: 'x' }),
        async () => ann.change(await firstPosition(15), { quantity: 3 }),
        async () => ann.remove('invoices/15', (await api.read('invoices/15')).version),
      ];
      for (const refused of refusals)
        expect(await expectStatus(403, refused())).toMatchObject({ code: 'forbidden', detail: 'INV-1015 is posted.' });
      expect(await api.locks()).toEqual([]);
      expect(await database.blocks("UPDATE invoices SET customer = 'x' WHERE id IN (15, 16)")).toBe(false);
      await ann.lock('invoices/15', { mode: 'shared' });
    });

    test('a waiter is judged by what the holder has saved, and the next is not held up', async () => {
      const lock = await ann.lock('invoices/17');
      const refused = expectStatus(403, bob.tryLock('invoices/17', WAIT));
      await api.waiters(lock, 1);
      const reader = annAgain.lock('invoices/17', { ...WAIT, mode: 'shared' });
      await api.waiters(lock, 2);
      await expectStatus(200, ann.save(lock, { path: 'invoices/17', data: { note: 'posted' } }));
      await Promise.all([refused, reader]);
    });

    test('a refusal that the hook catches stands, and a fault is 500', async () => {
      await note(18, 'caught');
      expect((await expectStatus(403, ann.tryLock('invoices/18'))).detail).toBe('Refused all the same.');
      await note(18, 'faulty');
      await expectStatus(500, ann.tryLock('invoices/18'));
      expect(api.log.splice(0).filter(({ level }) => level === 'error')).toHaveLength(1);
      expect(await api.locks()).toEqual([]);
    });

    test('one that never returns fails its request, and frees the rows', () => {
      const options = {
        databaseTimeoutMs: 3000,
        lockTimeoutMs: 1000,
        beforeLock: { invoices: () => new Promise(() => {}) },
      };
      return withService(database, { strategy, ...options }, async (own) => {
        const { token } = await own.service.openSession({ user: 'ann' });
        await expect(own.service.lock(token, { paths: ['invoices/19'] })).rejects.toThrow(
          'beforeLock of invoices ran for 1500 ms',
        );
        expect(await database.blocks("UPDATE invoices SET customer = 'x' WHERE id = 19")).toBe(false);
      });
    });

    test('one for a type that the model lacks stops the start', () =>
      expect(withService(database, { strategy, beforeLock: { invoice: () => {} } }, () => {})).rejects.toThrow(
        'beforeLock: the model has no root type "invoice"',
      ));
  });

  describe('next', () => {
    const ask = (session, next, options) =>
      session.post('/v1/locks', { next: { type: 'invoices', ...next }, ...options });
    const take = async (...request) => (await expectStatus(201, ask(...request))).paths;
    const from = (id, last = 36) => ({ filter: { id: { gte: id, lte: last } } });

    test('locks the first that match, in the order asked for, and answers 204 once there is none', async () => {
      const next = { filter: { paid: true, id: { gte: 27 } }, sort: ['-issued_on'], limit: 3 };
      const grant = await expectStatus(201, ask(ann, next));
      expect(grant.entities.map(({ data }) => data.id)).toEqual([36, 33, 30]);
      expect(await take(ann, next)).toEqual(['invoices/27']);
      await expectStatus(204, ask(bob, next, WAIT));
      expect(await api.service.lock(bob.token, { next: { type: 'invoices', ...next } })).toBeUndefined();
    });

    test('passes over what is held in any way, awaited or refused', async () => {
      const lock = await bob.lock(await firstPosition(20));
      const waiting = annAgain.lock(['invoices/20', 'invoices/21'], WAIT);
      await api.waiters(lock, 1);
      await note(22, 'posted');
      // A read without locks would wait for a written row on SQL Server.
      const outsider = await database.outsider();
      await outsider.query(
        `BEGIN TRANSACTION; SELECT id FROM invoices ${either('WHERE id = 23 FOR UPDATE', 'WITH (UPDLOCK) WHERE id = 23')}`,
      );
      expect(await take(ann, from(20))).toEqual(['invoices/24']);
      expect(await take(ann, { ...from(20), limit: 3 })).toEqual(['invoices/25', 'invoices/26', 'invoices/27']);
      await outsider.query('ROLLBACK');
      await bob.unlock(lock);
      await waiting;
    });

    test('goes on beyond its first page of candidates', async () => {
      await bob.lock(
        Array.from({ length: 34 }, (_, at) => `invoices/${at + 1}`),
        { mode: 'shared', read: false },
      );
      expect(await take(ann, { sort: ['paid', 'customer'], limit: 5 })).toEqual(['invoices/35', 'invoices/36']);
    });

    test('passes over what no longer matches once it is locked', async () => {
      // The first candidate's hook runs after the search, and before the second candidate is locked.
      const original = beforeLock.invoices;
      const hooks = {
        async invoices(context) {
          if (context.path !== 'invoices/28') return original(context);
          await database.query('UPDATE invoices SET paid = ' + either('true', '1') + ' WHERE id = 29');
          context.refuse('not this one');
        },
      };
      await withService(database, { strategy, beforeLock: hooks }, async (other) => {
        const next = { filter: { paid: false, id: { gte: 28 } } };
        expect(await take(await other.session('ann'), next)).toEqual(['invoices/31']);
      });
    });

    test('four jobs need one request for each entity', async () => {
      await database.query("UPDATE invoices SET note = 'due' WHERE id > 12");
      const done = [];
      const job = async () => {
        const session = await api.session('job');
        for (let reply; (reply = await ask(session, { filter: { note: 'due' } })).status !== 204;) {
          const lock = await expectStatus(201, reply);
          done.push(lock.entities[0].data.id);
          await expectStatus(200, session.save(lock, { path: lock.paths[0], data: { note: 'done' } }));
        }
      };
      await Promise.all([job(), job(), job(), job()]);
      expect(done.sort((a, b) => a - b)).toEqual(Array.from({ length: 24 }, (_, at) => at + 13));
    });

    test.each([
      [404, { type: 'orders' }, {}, 'orders'],
      [400, { filter: { payed: true } }, {}, 'payed'],
      [400, { filter: { id: 'x' } }, {}, 'id'],
      [400, { sort: ['-day'] }, {}, 'day'],
      [400, { limit: 0 }, {}, '/next/limit'],
      [413, { limit: 101 }, {}, 'at most 100 paths'],
      [400, {}, { paths: ['invoices/1'] }, 'together with "next"'],
      [400, {}, OWN, 'takeOver'],
    ])('answers %i to %j with %j', async (status, next, options, cause) => {
      expect((await expectStatus(status, ask(ann, next, options))).detail).toContain(cause);
    });
  });
});
