import { setImmediate as nextTurn } from 'node:timers/promises';
import { TimedGate } from '../../dist/support/timed-gate.js';
import { HookRun } from '../../dist/entity/hook-run.js';
import { control, scriptedTransaction } from '../support/scripted-connection.js';
import { skipAhead } from './skip-ahead.js';

test('a request that waits too long at a gate never runs; work that must not be dropped does', async () => {
  const gate = new TimedGate(10);
  const ran = [];
  let first;
  const finish = await new Promise((entered) => (first = gate.run(['a'], () => new Promise(entered))));
  const late = gate.run(['b', 'a'], async () => ran.push('late'));
  const patient = gate.runEventually('a', async () => ran.push('patient'));
  await expect(late).rejects.toMatchObject({ code: 'capacity' });
  finish('first');
  expect(await first).toBe('first');
  await patient;
  await gate.run(['a', 'b'], async () => ran.push('next'));
  expect(ran).toEqual(['patient', 'next']);
});

test('a hook that queries for ever is refused after four time-outs', async () => {
  const run = new HookRun('boxes', scriptedTransaction({}, 500).transaction, { control });
  async function hook() {
    for (;;) await run.query`again`.then(() => (skipAhead(50), nextTurn()));
  }
  await expect(run.complete(hook)).rejects.toThrow('beforeSave of boxes ran for 2000 ms');
});

test('a paused hook is given up as soon as its connection is lost', async () => {
  const { transaction } = scriptedTransaction({}, 8000);
  const hook = () => new Promise(() => transaction.abandon());
  await expect(new HookRun('boxes', transaction, { control }).complete(hook)).rejects.toMatchObject({
    kind: 'unavailable',
  });
});
