import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { eventually, expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { useDatabase } from '../support/database.js';

const database = useDatabase();
const cli = useCli();
const page = readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8');

test("the docs' script tells from the log who held an entity, and who broke the lock", async () => {
  const service = await cli.serve(['--database-url', database.url]);
  const [ann, bob] = [await service.session('ann'), await service.session('bob')];
  const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
  await bob.lock('invoices/10');
  const lock = await ann.lock('invoices/1/positions/1');
  await expectStatus(204, bob.with({ traceparent: `00-${traceId}-00f067aa0ba902b7-01` }).break(lock, 'gone home'));
  await eventually(() => service.log().some(({ audit }) => audit === 'broken'));

  const script = cli.file(/^```js history\.mjs\n(.*?)^```/ms.exec(page)[1], 'history.mjs');
  const printed = execFileSync(process.execPath, [script, 'invoices/1'], { input: service.output.stdout });
  expect(
    String(printed)
      .replace(/^\S+Z /gm, '')
      .split('\n'),
  ).toEqual([
    'locked {"user":"ann"}',
    `broken {"user":"ann","by":"bob","reason":"gone home","traceId":"${traceId}"}`,
    '',
  ]);
});
