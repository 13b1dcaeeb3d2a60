import { chmodSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { testWithSignals } from '../support/platform.js';

const cli = useCli();

testWithSignals('the embedded database has the sample, keeps its data, and is taken over after kill -9', async () => {
  const cwd = cli.folder();
  // As under /root: the account that runs PostgreSQL for root cannot pass this folder.
  chmodSync(cwd, 0o700);
  const pidFile = join(cwd, '.entity-lock', 'postgres', 'postmaster.pid');

  const first = await cli.serve([], { cwd });
  const { items } = await expectStatus(200, first.get('/v1/entities/invoices'));
  expect(items).toHaveLength(36);
  for (const { path } of items) expect((await first.data(path)).positions.length).toBeGreaterThan(1);
  await expectStatus(200, first.change('invoices/1', { note: 'Größe 😀' }));
  expect(await cli.run(['check'], { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('-- No problems found.\n'),
  });
  await (await first.session('a')).lock('invoices/1');
  const running = readFileSync(pidFile, 'utf8');
  expect(running.split('\n')[5]).toBe('127.0.0.1');
  await first.kill('SIGKILL');

  const second = await cli.serve([], { cwd });
  expect(readFileSync(pidFile, 'utf8')).toBe(running);
  expect((await (await second.session('a')).lock('invoices/1')).entities[0].data.note).toBe('Größe 😀');
  const { code, stdout } = await second.kill('SIGINT');
  expect([code, statSync(pidFile, { throwIfNoEntry: false })]).toEqual([0, undefined]);
  expect(stdout).not.toContain(readFileSync(join(cwd, '.entity-lock', 'password'), 'utf8'));

  // After a reboot the recorded process id may be another program's.
  if (process.platform === 'linux') writeFileSync(pidFile, running.replace(/^\d+/, process.pid));
  const third = await cli.serve(['--strategy', 'lease'], { cwd });
  expect((await third.data('invoices/1')).note).toBe('Größe 😀');
});
