import { eventually, expectStatus } from '../support/api.js';
import { briefLock } from '../support/brief-session.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const WAIT = { waitMs: 60_000 };
const SHARED = { mode: 'shared' };

describe.each(strategies)('waiting and sharing under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy, poolSize: 3 });
  let a, b, c;
  beforeEach(async () => ([a, b, c] = await Promise.all(['a', 'b', 'c'].map((user) => api.session(user)))));

  test('first come, first served, by more waiters than there are connections', async () => {
    const lock = await a.lock('invoices/1');
    const turns = [];
    for (let place = 1; place <= 8; place++) {
      const session = await api.session(`waiter ${place}`);
      const turn = session.lock('invoices/1', WAIT).then((own) => {
        const note = `${own.entities[0].data.note ?? ''}${place}`;
        return expectStatus(200, session.save(own, { path: 'invoices/1', data: { note } }));
      });
      turns.push(turn);
      await api.waiters(lock, place);
    }
    await a.unlock(lock);
    await Promise.all(turns);
    expect((await api.data('invoices/1')).note).toBe('12345678');
  });

  test('a wait that runs out is 423, and leaves the line', async () => {
    const lock = await a.lock('invoices/1');
    expect((await expectStatus(423, b.tryLock('invoices/1', { waitMs: 200 }))).holders[0].user).toBe('a');
    expect((await api.get(`/v1/locks/${lock.id}`)).body.waiters).toBe(0);
  });

  test('the holder unlocks and asks again at once: it goes behind those already waiting', async () => {
    const lock = await a.lock('invoices/1');
    const waiting = b.lock('invoices/1', WAIT);
    await api.waiters(lock, 1);
    await a.unlock(lock);
    const again = a.lock('invoices/1', WAIT);
    const own = await waiting;
    await api.waiters(own, 1);
    await b.unlock(own);
    await again;
  });

  test('a later request does not overtake a waiter, even for a part that is free', async () => {
    const lock = await a.lock('invoices/1/positions/1');
    const waiting = b.lock(['invoices/1', 'invoices/2'], WAIT);
    await api.waiters(lock, 1);
    expect((await expectStatus(423, c.tryLock('invoices/1/positions/2'))).holders).toMatchObject([{ user: 'a' }]);
    await expectStatus(423, c.tryLock('invoices/2'));
    await expectStatus(423, c.change('invoices/2', { note: 'x' }));
    await c.lock('invoices/3');
    await a.unlock(lock);
    await waiting;
  });

  test('a waiter that disconnects is never granted the lock', async () => {
    const lock = await a.lock('invoices/1');
    const controller = new AbortController();
    const gone = fetch(`${api.url}/v1/locks`, {
      method: 'POST',
      headers: { ...b.headers, 'Content-Type': 'application/json' },
      body: JSON.stringify({ paths: ['invoices/1'], ...WAIT }),
      signal: controller.signal,
    }).catch((error) => error.name);
    await api.waiters(lock, 1);
    controller.abort();
    expect(await gone).toBe('AbortError');
    await api.waiters(lock, 0);
    await a.unlock(lock);
    await c.lock('invoices/1');
  });

  test('a session that expires or ends while queued is never granted the lock', async () => {
    const lock = await a.lock('invoices/1');
    const ending = b.tryLock('invoices/1', WAIT);
    await api.waiters(lock, 1);
    await expectStatus(401, (await api.session('brief', 1)).tryLock('invoices/1', WAIT));
    await b.delete('/v1/session');
    await expectStatus(401, ending);
    await a.unlock(lock);
    await c.lock('invoices/1');
  });

  test('[X, Y] and [Y, X] together: one wins, and the other holds nothing until its turn', async () => {
    for (let round = 0; round < 5; round++) {
      const ask = (options) => [
        a.tryLock(['invoices/1', 'invoices/2'], options),
        b.tryLock(['invoices/2', 'invoices/1'], options),
      ];
      expect((await Promise.all(ask())).map((reply) => reply.status).sort()).toEqual([201, 423]);
      expect(await api.locks()).toHaveLength(1);
      await api.reset();
      await Promise.all(ask(WAIT).map(async (reply, index) => [a, b][index].unlock(await expectStatus(201, reply))));
    }
  });

  test('a session that holds a lock does not wait', async () => {
    await Promise.all([a.lock('invoices/1'), b.lock('invoices/2')]);
    await Promise.all([
      expectStatus(423, a.tryLock('invoices/2', WAIT)),
      expectStatus(423, b.tryLock('invoices/1', WAIT)),
    ]);
  });

  test('a grant ends the other waiting of its session, so several requests at once cannot deadlock', async () => {
    const lock = await c.lock(['invoices/1', 'invoices/2']);
    const asked = [];
    for (const [session, path] of [
      [a, 'invoices/1'],
      [b, 'invoices/2'],
      [a, 'invoices/2'],
      [b, 'invoices/1'],
    ]) {
      asked.push(session.tryLock(path, WAIT));
      await api.waiters(lock, asked.length);
    }
    await c.unlock(lock);
    const statuses = (await Promise.all(asked)).map((reply) => reply.status);
    expect(statuses).toEqual([201, 201, 423, 423]);
  });

  test('the same waiting request twice ends in one lock', async () => {
    const lock = await a.lock('invoices/1');
    const twice = [b.tryLock('invoices/1', WAIT), b.tryLock('invoices/1', WAIT)];
    await api.waiters(lock, 2);
    await a.unlock(lock);
    const replies = await Promise.all(twice);
    expect(replies.map((reply) => reply.status).sort()).toEqual([200, 201]);
    expect(replies[0].body.id).toBe(replies[1].body.id);
  });

  test('a waiter gets what another application lets go of, and what expires', async () => {
    const outsider = await database.outsider();
    await outsider.query(`BEGIN TRANSACTION; UPDATE invoices SET note = 'outside' WHERE id = 4`);
    const waiting = a.lock('invoices/4', WAIT);
    await eventually(async () => /entity_lock_waiters 1/.test((await api.get('/metrics')).text));
    await outsider.query('COMMIT');
    expect((await waiting).entities[0].data.note).toBe('outside');
    await briefLock(api, 'brief', 'invoices/5');
    await b.lock('invoices/5', WAIT);
  });

  test('the line is limited, and a stopping service sends it away', () =>
    withService(database, { strategy, maxWaiters: 1 }, async (small) => {
      const [holder, first, second] = await Promise.all(['a', 'b', 'c'].map((user) => small.session(user)));
      const lock = await holder.lock('invoices/1');
      const waiting = first.tryLock('invoices/1', WAIT);
      await small.waiters(lock, 1);
      expect((await expectStatus(503, second.tryLock('invoices/1', WAIT))).limit).toBe(1);
      await small.service.close();
      await expectStatus(503, waiting);
    }));

  test('many readers or one writer, at every level', async () => {
    const reading = await a.lock('invoices/1', SHARED);
    const part = await b.lock('invoices/1/positions/1', SHARED);
    expect((await expectStatus(423, c.tryLock('invoices/1'))).holders).toHaveLength(2);
    await expectStatus(423, c.tryLock('invoices/1/positions/2'));
    await expectStatus(423, c.change('invoices/1', { note: 'x' }));
    await expectStatus(403, a.save(reading, { path: 'invoices/1', data: {} }));
    expect((await a.read('invoices/1')).mode).toBe('display');
    expect(await database.blocks('UPDATE invoice_positions SET quantity = 1 WHERE id = 2')).toBe(
      strategy === 'transaction',
    );
    await a.unlock(reading);
    await c.lock('invoices/1/positions/2');
    await b.unlock(part);
    await expectStatus(423, b.tryLock('invoices/1', SHARED));
  });

  test('readers do not starve a waiting writer, and those behind it enter together', async () => {
    const reading = await a.lock('invoices/1', SHARED);
    const writing = b.lock('invoices/1', WAIT);
    await api.waiters(reading, 1);
    await expectStatus(423, c.tryLock('invoices/1', SHARED));
    const readers = [c, await api.session('d')].map((session) => session.lock('invoices/1', { ...SHARED, ...WAIT }));
    await a.unlock(reading);
    const lock = await writing;
    await api.waiters(lock, 2);
    await b.unlock(lock);
    await Promise.all(readers);
    expect(await api.locks()).toHaveLength(2);
  });
});
