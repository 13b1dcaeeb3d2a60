import { once } from 'node:events';
import { connect } from 'node:net';
import { eventually, expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';

describe.each(strategies)('events, audit and metrics under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });

  test("a lock's life is told as events, audit lines and metrics", async () => {
    const [a, b] = [await api.session('a'), await api.session('b\nevent: forged')];
    const [all, other] = [await api.events(), await api.events('?path=invoices/02')];
    const lock = await a.lock('invoices/1');
    await expectStatus(423, b.tryLock('invoices/1'));
    await expectStatus(202, b.post(`/v1/locks/${lock.id}/release-request`, { message: 'please' }));
    expect((await api.get('/metrics')).text).toContain('entity_lock_locks_held 1');
    await a.save(lock, { path: 'invoices/1/positions/1', data: { quantity: 5 } });
    await b.break(await a.lock('invoices/1'), 'urgent');
    await api.change('invoices/2', { note: 'optimistic' });

    await other.next('saved');
    await eventually(() => all.seen().length === 7);
    expect(all.seen()).toMatchObject([
      { type: 'locked', user: 'a', paths: ['invoices/1'], lock: { id: lock.id } },
      { type: 'release-requested', user: 'a', by: b.user, message: 'please' },
      { type: 'saved', paths: ['invoices/1/positions/1'] },
      { type: 'released', reason: 'saved' },
      { type: 'locked' },
      { type: 'broken', by: b.user, reason: 'urgent' },
      { type: 'saved', user: null, paths: ['invoices/2'] },
    ]);
    expect(other.seen()).toHaveLength(1);
    expect(api.log.filter((line) => line.audit)).toMatchObject([
      { audit: 'locked', user: 'a', lockId: lock.id },
      { audit: 'release-requested', reason: 'please' },
      { audit: 'saved', user: 'a' },
      { audit: 'locked' },
      { audit: 'broken', user: 'a', by: b.user, reason: 'urgent' },
      { audit: 'saved' },
    ]);
    const metrics = (await api.get('/metrics')).text.split('\n');
    for (const line of [
      'locks_held 0',
      'conflicts_total 1',
      'breaks_total 1',
      'hold_seconds_count 2',
      'save_seconds_count 2',
      'pool_connections{pool="work",state="size"} 10',
    ]) {
      expect(metrics).toContain(`entity_lock_${line}`);
    }
    await expectStatus(404, b.post(`/v1/locks/${lock.id}/release-request`));
    [all, other].forEach((events) => events.stop());
  });

  if (strategy === 'transaction') {
    test('a subscriber that does not read is dropped', async () => {
      const lock = await (await api.session('a')).lock('invoices/1');
      const socket = connect(new URL(api.url).port, '127.0.0.1');
      socket.on('error', () => {}).write('GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n');
      await once(socket, 'data');
      socket.pause();
      const sent = 30_000;
      for (let count = 0; count < sent; count++)
        await api.service.requestRelease(lock.id, { message: 'x'.repeat(1000) });
      let received = 0;
      socket.on('data', (bytes) => (received += bytes.length)).resume();
      await eventually(() => socket.destroyed);
      expect(received).toBeLessThan(sent * 1000);
    });
  }
});
