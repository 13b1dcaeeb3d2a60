import { expectStatus } from '../support/api.js';
import { clockOf, passTime, skipTime } from '../support/clock.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

describe.each(strategies)('locking under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  let a, b;
  beforeEach(async () => ([a, b] = [await api.session('a'), await api.session('b')]));

  const positionPaths = async (invoice) =>
    (await api.data(invoice)).positions.map(({ id }) => `${invoice}/positions/${id}`);

  test('display mode needs no session and shows who holds the entity', async () => {
    const free = await api.get('/v1/entities/invoices/1');
    expect(free.body).toMatchObject({ path: 'invoices/1', mode: 'display', locks: [], data: { total: '364.57' } });
    expect(free.headers.etag).toBe(`"${free.body.version}"`);

    const lock = await a.lock('invoices/1');
    expect(lock.entities).toEqual([{ path: 'invoices/1', version: free.body.version, data: free.body.data }]);
    expect('fence' in lock).toBe(strategy === 'lease');
    const held = await expectStatus(200, b.get('/v1/entities/invoices/1', { 'If-None-Match': free.headers.etag }));
    expect(held).toMatchObject({ mode: 'display', locks: [{ id: lock.id, user: 'a', sessionId: a.id }] });
    expect((await a.read('invoices/1/positions/1')).mode).toBe('change');
  });

  test('change mode reads under the lock, not what display mode saw', async () => {
    await a.read('invoices/2');
    await database.query(`UPDATE invoices SET note = 'outside' WHERE id = 2`);
    expect((await a.lock('invoices/2')).entities[0].data.note).toBe('outside');
  });

  test('a second session is told who holds it, and gets it after the unlock', async () => {
    const lock = await a.lock('invoices/1');
    const refusal = await expectStatus(423, b.tryLock('invoices/1'));
    expect(refusal.holders).toMatchObject([{ id: lock.id, user: 'a' }]);
    expect(refusal.detail).toContain('a holds invoices/1');
    await a.unlock(lock);
    await a.unlock(lock);
    await b.lock('invoices/1');
    expect((await expectStatus(409, a.save(lock, []))).reason).toBe('released');
  });

  test('of twenty simultaneous requests exactly one wins', async () => {
    const sessions = await Promise.all(Array.from({ length: 20 }, (_, index) => api.session(`user ${index}`)));
    const replies = await Promise.all(sessions.map((session) => session.tryLock('invoices/3')));
    expect(replies.map((reply) => reply.status).sort()).toEqual([201, ...Array(19).fill(423)]);
    expect(replies.filter((reply) => reply.body.external)).toEqual([]);
  });

  test('the holder reloads the page: same session, same lock', async () => {
    const lock = await a.lock(['invoices/1', 'invoices/2']);
    const again = await expectStatus(200, a.tryLock(['invoices/2', 'invoices/01']));
    expect([again.id, again.entities]).toEqual([lock.id, lock.entities.toReversed()]);
    await expectStatus(200, a.save(again, { path: 'invoices/2', data: { note: 'after the reload' } }));
  });

  test('an overlapping request of the same session is already-held', async () => {
    const lock = await a.lock('invoices/1');
    for (const reply of [
      a.tryLock('invoices/1/positions/1'),
      a.tryLock('invoices/1', { mode: 'shared' }),
      a.change('invoices/1', {}),
    ]) {
      expect(await expectStatus(409, reply)).toMatchObject({ code: 'already-held', lock: { id: lock.id } });
    }
  });

  test('one user in two tabs: the second gets 423 naming that user, and may take over', async () => {
    await withService(database, { strategy, router: { apiKeys: ['key'] } }, async (keyed) => {
      const caller = keyed.with({ Authorization: 'Bearer key' });
      const [first, second, other] = [await caller.session('a'), await caller.session('a'), await caller.session('b')];
      const lock = await first.lock('invoices/1');
      expect((await expectStatus(423, second.tryLock('invoices/1'))).holders[0].user).toBe('a');
      await expectStatus(403, other.break(lock));
      await expectStatus(204, second.break(lock, 'my other tab'));
      await second.lock('invoices/1');
    });
  });

  test('B breaks, saves and leaves; then A saves: lock-lost, and the data of B stays', async () => {
    const lock = await a.lock('invoices/4');
    await expectStatus(204, b.break(lock));
    await expectStatus(200, b.save(await b.lock('invoices/4'), { path: 'invoices/4', data: { note: 'by b' } }));
    const refusal = await expectStatus(409, a.save(lock, { path: 'invoices/4', data: { note: 'by a' } }));
    expect(refusal).toMatchObject({ code: 'lock-lost', reason: 'broken' });
    expect((await api.data('invoices/4')).note).toBe('by b');
    await expectStatus(404, b.break(lock));
  });

  test('only the holding session saves or unlocks', async () => {
    const lock = await a.lock('invoices/1');
    const sameUser = await api.session('a');
    await expectStatus(403, sameUser.save(lock, []));
    await expectStatus(403, sameUser.delete(`/v1/locks/${lock.id}`));
    await expectStatus(401, api.save(lock, []));
    expect((await expectStatus(409, a.save({ id: 'nonsense%00' }, []))).reason).toBe('unknown');
    expect(await api.locks()).toHaveLength(1);
  });

  test('a child is locked alone: its parent conflicts, its siblings do not', async () => {
    const [first, second] = await positionPaths('invoices/5');
    const lock = await a.lock(first);
    expect((await expectStatus(423, b.tryLock('invoices/5'))).holders).toMatchObject([{ user: 'a', paths: [first] }]);
    const sibling = await b.lock(second);
    expect((await api.read('invoices/5')).locks).toHaveLength(2);
    await expectStatus(403, a.save(lock, { path: 'invoices/5', data: { note: 'above the lock' } }));
    await Promise.all([
      expectStatus(200, a.save(lock, { path: first, data: { quantity: 10 } })),
      expectStatus(200, b.save(sibling, { path: second, data: { quantity: 100 } })),
    ]);
    expect((await api.data('invoices/5')).total).toBe('1528.80');
  });

  test('a path is no prefix of a longer key, and a child under the wrong parent is 404', async () => {
    await a.lock('invoices/1');
    await b.lock('invoices/10');
    await expectStatus(404, b.tryLock('invoices/2/positions/1'));
    await expectStatus(404, b.get('/v1/entities/invoices/2/positions/1'));
  });

  test('A holds an invoice; B adds a position through any route: 423', async () => {
    const { version, entities } = { ...(await api.read('invoices/6')), ...(await a.lock('invoices/6')) };
    const position = { description: 'new', quantity: 1, unit_price: '1' };
    const [existing] = await positionPaths('invoices/6');
    await expectStatus(423, b.put('invoices/6', { positions: [position] }, version));
    await expectStatus(423, b.put('invoices/6/positions/9999', position, version));
    await expectStatus(423, b.tryLock('invoices/6/positions/9999'));
    await expectStatus(423, b.remove(existing, version));
    const smuggled = { positions: [{ ...position, invoice_id: 6 }] };
    await expectStatus(422, b.change('invoices/7', smuggled));
    await expectStatus(422, b.create('invoices', { number: 'X', customer: 'c', ...smuggled }));
    expect(await api.data('invoices/6')).toEqual(entities[0].data);
  });

  test('several paths: all or none', async () => {
    await b.lock('invoices/9');
    await expectStatus(423, a.tryLock(['invoices/8', 'invoices/9']));
    await expectStatus(404, a.tryLock(['invoices/8', 'invoices/9999']));
    expect(await api.locks('?user=a')).toEqual([]);
    expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 8`)).toBe(false);
  });

  test('a lock may name an entity and a part of it', async () => {
    const lock = await a.lock(['invoices/1/positions/1', 'invoices/1']);
    expect(lock.entities.map(({ path }) => path)).toEqual(['invoices/1/positions/1', 'invoices/1']);
    await expectStatus(200, a.save(lock, { path: 'invoices/1/positions/1', data: { description: 'inner' } }, true));
    await expectStatus(200, a.save(lock, { path: 'invoices/1', data: { note: 'outer' } }));
  });

  test('rows that another application holds: 423 external, and nothing stays locked', async () => {
    const outsider = await database.outsider();
    await outsider.query('BEGIN TRANSACTION; UPDATE invoice_positions SET quantity = quantity WHERE id = 2');
    expect(await expectStatus(423, a.tryLock('invoices/1'))).toMatchObject({ external: true, holders: [] });
    expect(await expectStatus(423, a.put('invoices/1', {}, 'any'))).toMatchObject({ external: true });
    expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 1`)).toBe(false);
    await outsider.query('ROLLBACK');
    await a.lock('invoices/1');
  });

  test('a locked invoice is deleted and its key used again: no lock is left on the key', async () => {
    const lock = await a.lock(['invoices/11', 'invoices/12']);
    expect(await expectStatus(200, a.save(lock, { path: 'invoices/11', delete: true }, true))).toEqual({
      entities: [],
    });
    expect(await api.locks()).toMatchObject([{ paths: ['invoices/12'] }]);
    await expectStatus(200, a.save(lock, { path: 'invoices/12', delete: true }, true));
    expect(await api.locks()).toEqual([]);
    await database.insertWithKey('invoices', `(id, number, customer) VALUES (11, 'again', 'c')`);
    expect((await b.lock('invoices/11')).entities[0].data).toMatchObject({ number: 'again', positions: [] });
  });

  test('inspection filters and pages', async () => {
    const [position] = await positionPaths('invoices/14');
    const ids = [(await a.lock('invoices/13')).id, (await b.lock(position)).id, (await a.lock('invoices/15')).id];
    const found = async (query) => (await api.locks(query)).map(({ id }) => id);
    expect(await found('?path=invoices')).toEqual(ids);
    expect(await found('?user=a')).toEqual([ids[0], ids[2]]);
    expect(await found('?user=A')).toEqual([]);
    expect(await found('?path=invoices/014')).toEqual([ids[1]]);
    expect(await found('?path=invoices/13/positions/1&user=a')).toEqual([ids[0]]);
    const first = await expectStatus(200, api.get('/v1/locks?limit=2'));
    const second = await expectStatus(200, api.get(`/v1/locks?limit=2&after=${first.next}`));
    expect([[...first.items, ...second.items].map(({ id }) => id), second.next]).toEqual([ids, null]);
    expect((await expectStatus(200, a.get('/v1/session'))).locks.map(({ id }) => id)).toEqual([ids[0], ids[2]]);
  });

  test('the list has root rows in key order, with their locks', async () => {
    const lock = await a.lock('invoices/1/positions/1');
    const first = await expectStatus(200, api.get('/v1/entities/invoices?limit=2'));
    expect(first.items).toMatchObject([
      { path: 'invoices/1', locks: [{ id: lock.id }] },
      { path: 'invoices/2', locks: [] },
    ]);
    expect(first.items[0].data).not.toHaveProperty('positions');
    const rest = await expectStatus(200, api.get(`/v1/entities/invoices?after=${first.next}&limit=1000`));
    expect([rest.items[0].path, rest.items.at(-1).path, rest.next]).toEqual(['invoices/3', 'invoices/36', null]);
  });

  test('ending a session releases its locks', async () => {
    await a.lock('invoices/1');
    await expectStatus(204, a.delete('/v1/session'));
    await b.lock('invoices/1');
    expect((await expectStatus(401, a.tryLock('invoices/2'))).code).toBe('session-expired');
    expect((await a.read('invoices/2')).mode).toBe('display');
  });

  describe('time', () => {
    test('a silent session loses its lock to the reaper, and a late heartbeat revives nothing', async () => {
      const events = await api.events();
      const silent = await api.session('silent', 60);
      const lock = await silent.lock('invoices/1');
      await passTime(database, 60_000);
      expect(await events.next('expired')).toMatchObject({ lock: { id: lock.id }, user: 'silent' });
      expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 1`)).toBe(false);
      expect((await expectStatus(401, silent.post('/v1/session/heartbeat'))).code).toBe('session-expired');
      await expectStatus(401, silent.save(lock, []));
      expect(await api.locks()).toEqual([]);
      events.stop();
    });

    test('any request with the token extends the session; the viewing of others does not', async () => {
      const session = await api.session('a', 30);
      const lock = await session.lock('invoices/1');
      const expiry = async () => (await expectStatus(200, b.get(`/v1/locks/${lock.id}`))).expiresAt;
      await passTime(database, 10_000);
      const before = await expiry();
      await b.read('invoices/1');
      expect(await expiry()).toBe(before);
      await session.get('/v1/entities');
      expect(Date.parse(await expiry())).toBeGreaterThan(Date.parse(before));
      await passTime(database, 21_000);
      await expectStatus(200, b.get(`/v1/locks/${lock.id}`));
    });

    test('heartbeats hold a lock beyond the time to live', async () => {
      const session = await api.session('a', 60);
      const lock = await session.lock('invoices/1');
      for (let beat = 0; beat < 3; beat++) {
        await passTime(database, 30_000);
        await expectStatus(200, session.post('/v1/session/heartbeat'));
      }
      await expectStatus(200, session.save(lock, []));
    });

    test('a background tab with a heartbeat every 120 s keeps its lock under the defaults', async () => {
      const { acquiredAt, expiresAt } = await a.lock('invoices/1');
      expect(Date.parse(expiresAt) - Date.parse(acquiredAt)).toBeGreaterThan(2 * 120_000);
    });

    test('the moment its time has passed, a lock is free to inspection and acquisition', () =>
      clockOf(database).stopped(async () => {
        await (await api.session('brief', 60)).lock('invoices/1');
        await skipTime(database, 60_000);
        expect([await api.locks('?user=brief'), (await api.read('invoices/1')).locks]).toEqual([[], []]);
        await b.lock('invoices/1');
      }));

    test('the maximum hold ends a lock despite heartbeats', () =>
      withService(database, { strategy, maxHold: 60 }, async (brief) => {
        const session = await brief.session('a');
        const lock = await session.lock('invoices/1');
        expect(Date.parse(lock.expiresAt) - Date.parse(lock.acquiredAt)).toBe(60_000);
        await expectStatus(200, session.post('/v1/session/heartbeat'));
        await passTime(database, 60_000);
        expect((await expectStatus(200, session.post('/v1/session/heartbeat'))).locks).toEqual([]);
        expect((await expectStatus(409, session.save(lock, []))).reason).toBe('expired');
      }));
  });

  describe('limits', () => {
    test('at the limit of locks the answer is 503, and display mode still works', () =>
      withService(database, { strategy, maxLocks: 3 }, async (small) => {
        const sessions = await Promise.all(Array.from({ length: 8 }, () => small.session('a')));
        const replies = await Promise.all(sessions.map((session, index) => session.tryLock(`invoices/${20 + index}`)));
        expect(replies.map((reply) => reply.status).sort()).toEqual([201, 201, 201, 503, 503, 503, 503, 503]);
        expect(replies.find((reply) => reply.status === 503).body).toMatchObject({ code: 'capacity', limit: 3 });
        await small.read('invoices/1');
        const winner = replies.findIndex((reply) => reply.status === 201);
        await sessions[winner].unlock(replies[winner].body);
        await sessions[winner].lock('invoices/1');
      }));

    test.each([
      ['its session', {}],
      ['its maximum hold', { maxHold: 60 }],
    ])('the moment %s is over, a lock does not count towards the limit', (_what, { maxHold }) =>
      withService(database, { strategy, maxLocks: 1, maxHold }, async (small) => {
        const next = await small.session('b');
        await (await small.session('a', maxHold ? 300 : 60)).lock('invoices/1');
        await clockOf(database).stopped(async () => {
          await skipTime(database, 60_000);
          expect((await small.get('/metrics')).text).toMatch(/^entity_lock_locks_held 0$/m);
          await next.lock('invoices/20');
        });
      }),
    );

    test('paths, locks of a session, rows and sessions are limited', async () => {
      await withService(database, { strategy, maxPaths: 2, maxLocksPerSession: 1, maxRows: 4 }, async (small) => {
        const session = await small.session('a');
        expect((await expectStatus(413, session.tryLock(['invoices/1', 'invoices/2', 'invoices/3']))).limit).toBe(2);
        expect((await expectStatus(413, session.tryLock('invoices/3'))).limit).toBe(4);
        await expectStatus(413, small.get('/v1/entities/invoices/3'));
        const lock = await session.lock('invoices/1');
        await expectStatus(503, session.tryLock('invoices/16'));
        const positions = Array(4).fill({ description: 'd', quantity: 1, unit_price: 1 });
        await expectStatus(413, session.save(lock, { path: 'invoices/1', data: { positions } }));
      });
      await withService(database, { strategy, maxSessions: 1 }, async (small) => {
        await small.post('/v1/sessions', { user: 'a' });
        expect((await expectStatus(503, small.post('/v1/sessions', { user: 'a' }))).limit).toBe(1);
      });
    });
  });
});
