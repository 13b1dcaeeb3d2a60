import { eventually, expectStatus } from '../../support/api.js';
import { useCli } from '../../support/cli.js';
import { useDatabase } from '../../support/database.js';
import { testWithSignals } from '../../support/platform.js';

const cli = useCli();
const database = useDatabase();
const instance = (...more) => cli.serve(['--database-url', database.url, '--strategy', 'lease', ...more]);
const WAIT = { waitMs: 60_000 };

test('a lease is taken through one instance and saved through another, and events cross', async () => {
  const [first, second] = await Promise.all([instance(), instance()]);
  const events = await first.events('?path=invoices/1');
  const a = await first.session('a');
  const lock = await a.lock('invoices/1');
  const b = await second.session('b');
  expect((await expectStatus(423, b.tryLock('invoices/1'))).holders).toMatchObject([{ user: 'a', fence: lock.fence }]);
  await expectStatus(202, b.post(`/v1/locks/${lock.id}/release-request`, { message: 'please' }));
  expect(await events.next('release-requested')).toMatchObject({ by: 'b', message: 'please' });
  await expectStatus(200, a.via(second).save(lock, { path: 'invoices/1', data: { note: 'across' } }));
  await events.next('released');
  expect(events.seen().map((event) => event.type)).toEqual(['locked', 'release-requested', 'saved', 'released']);
});

test('a lease survives the death of every instance', async () => {
  const first = await instance();
  const a = await first.session('a');
  const lock = await a.lock('invoices/2');
  await first.kill('SIGKILL');
  await expectStatus(
    200,
    a.via(await instance()).save(lock, { path: 'invoices/2', data: { note: 'after the restart' } }),
  );
});

test('first come, first served across instances; a waiter whose instance dies leaves the line', async () => {
  const instances = await Promise.all([instance(), instance(), instance()]);
  const a = await instances[0].session('a');
  const lock = await a.lock('invoices/3');
  const doomed = (await instances[2].session('doomed')).tryLock('invoices/3', WAIT).catch(() => 'gone');
  await a.waiters(lock, 1);
  const turns = [];
  for (let place = 1; place <= 4; place++) {
    const session = await instances[place % 2].session(`waiter ${place}`);
    const save = (own) =>
      session.save(own, { path: 'invoices/3', data: { note: `${own.entities[0].data.note ?? ''}${place}` } });
    turns.push(session.lock('invoices/3', WAIT).then(save));
    await a.waiters(lock, place + 1);
  }
  await instances[2].kill('SIGKILL');
  await a.unlock(lock);
  await Promise.all(turns);
  expect([await doomed, (await a.data('invoices/3')).note]).toEqual(['gone', '1234']);
});

for (const [signal, path] of [
  ['SIGKILL', 'invoices/8'],
  ['SIGTERM', 'invoices/9'],
]) {
  testWithSignals(`waiters keep their order through a restart with ${signal}, whoever comes back first`, async () => {
    const before = await instance();
    const a = await before.session('a');
    const lock = await a.lock(path);
    const waiters = [];
    for (const place of [1, 2, 3]) {
      waiters.push(await before.session(String(place)));
      waiters
        .at(-1)
        .tryLock(path, WAIT)
        .catch(() => {});
      await a.waiters(lock, place);
    }
    await before.kill(signal);
    const after = await instance();
    for (const waiter of waiters.toReversed()) await expectStatus(423, waiter.via(after).tryLock(path, { waitMs: 1 }));
    const order = [];
    const turns = waiters.map(async (waiter) => {
      const own = await waiter.via(after).lock(path, WAIT);
      order.push(own.user);
      await waiter.via(after).unlock(own);
    });
    await after.waiters(lock, 3);
    await a.via(after).unlock(lock);
    await Promise.all(turns);
    expect(order).toEqual(['1', '2', '3']);
  });
}

testWithSignals(
  'a holder is paused past its expiry, another saves, the first resumes: its save is refused',
  async () => {
    const [first, second] = await Promise.all([instance('--max-hold', '3'), instance()]);
    const [a, b] = [await first.session('a'), await second.session('b')];
    const lock = await a.lock('invoices/4');
    first.child.kill('SIGSTOP');
    const late = a.save(lock, { path: 'invoices/4', data: { note: 'by a' } });
    const next = await b.lock('invoices/4', WAIT);
    expect(next.fence).toBeGreaterThan(lock.fence);
    await expectStatus(200, b.save(next, { path: 'invoices/4', data: { note: 'by b' } }));
    first.child.kill('SIGCONT');
    expect(await expectStatus(409, late)).toMatchObject({ code: 'lock-lost', reason: 'expired' });
    expect((await b.data('invoices/4')).note).toBe('by b');
  },
);

test("expiry follows the database's clock, not the instance's", async () => {
  const ahead = cli.file('const now = Date.now; Date.now = () => now() + 3_600_000;', 'ahead.cjs');
  const service = await cli.serve(['--database-url', database.url, '--strategy', 'lease'], {
    env: { NODE_OPTIONS: `--require ${ahead}` },
  });
  const a = await service.session('a', 60);
  const lock = await a.lock('invoices/5');
  expect(Date.parse(lock.expiresAt) - Date.now()).toBeLessThan(120_000);
  await expectStatus(200, a.save(lock, []));
});

testWithSignals('an instance that was replaced by another model while paused grants nothing', async () => {
  const old = await instance();
  const a = await old.session('a');
  old.child.kill('SIGSTOP');
  const flat = cli.file('entities: { positions: { table: invoice_positions } }');
  await eventually(() => instance('--config', flat).catch(() => false), 60_000);
  old.child.kill('SIGCONT');
  expect((await expectStatus(503, a.tryLock('invoices/6'))).detail).toContain('a running instance has');
});
