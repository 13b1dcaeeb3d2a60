import { eventually } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { useDatabase } from '../support/database.js';
import { testWithSignals } from '../support/platform.js';

const database = useDatabase();
const cli = useCli();

testWithSignals('a save that cannot finish does not keep the process from ending, and writes nothing', async () => {
  const waits = ['--lock-timeout-ms', '500000', '--database-timeout-ms', '600000', '--shutdown-timeout-ms', '100'];
  const service = await cli.serve(['--database-url', database.url, '--strategy', 'lease', ...waits]);
  const refused = await fetch(`${service.url}/healthz`, { method: 'POST' });
  expect([refused.status, refused.headers.get('allow')]).toEqual([405, 'GET, HEAD, OPTIONS']);

  const session = await service.session('a');
  const lock = await session.lock('invoices/1');
  const outsider = await database.outsider();
  await outsider.query('BEGIN TRANSACTION; UPDATE invoices SET customer = customer WHERE id = 1');
  const saving = session.save(lock, { path: 'invoices/1', data: { note: 'too late' } }).catch((error) => error);
  await eventually(async () => (await database.waiting()) > 0);

  const { code, stderr } = await service.kill('SIGTERM');
  expect([code, stderr]).toEqual([1, expect.stringContaining('--shutdown-timeout-ms')]);
  expect((await saving).code).toBe('ECONNRESET');
  await outsider.query('ROLLBACK');
  expect(await database.value('SELECT note FROM invoices WHERE id = 1')).not.toBe('too late');
});
