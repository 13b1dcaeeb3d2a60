import { setImmediate as tick } from 'node:timers/promises';
import { ConcurrencyManager } from 'entity-lock';

async function begun(manager, flows) {
  const started = [];
  flows.forEach((data, index) => manager.beginExecution(data).then(() => started.push(index)));
  await tick();
  return started;
}

test('equal data take turns in order, and other data run beside them', async () => {
  const manager = new ConcurrencyManager();
  const started = await begun(manager, ['a', 'a', 'b', 'a']);
  expect(started).toEqual([0, 2]);
  manager.endExecution('a');
  await tick();
  expect(started).toEqual([0, 2, 1]);
});

test('with a match function, a later flow does not overtake a waiting one that it matches', async () => {
  const flows = [[1], [1, 2], [2], [3]];
  const manager = new ConcurrencyManager((a, b) => a.some((each) => b.includes(each)));
  const started = await begun(manager, flows);
  expect(started).toEqual([0, 3]);
  manager.endExecution(flows[0]);
  await tick();
  expect(started).toEqual([0, 3, 1]);
  manager.endExecution([2]);
  await tick();
  expect(started).toEqual([0, 3, 1, 2]);
});

test('data with a match method of their own are compared by it', async () => {
  const customer = (code) => ({ code, match: (other) => other.code === code });
  expect(await begun(new ConcurrencyManager(), [customer(1), customer(2), customer(1)])).toEqual([0, 1]);
});

test('run ends the flow when the work throws, and an end without a beginning is an error', async () => {
  const manager = new ConcurrencyManager();
  await expect(manager.run('a', () => Promise.reject(new Error('failed')))).rejects.toThrow('failed');
  expect(await manager.run('a', () => 1)).toBe(1);
  expect(() => manager.endExecution('a')).toThrow('without a matching');
});
