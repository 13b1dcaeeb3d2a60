import { Budget } from '../../dist/service/write/budget.js';

const LONG = 60_000;

test('large shares take turns in order, and one above the capacity runs alone', async () => {
  const budget = new Budget(1280);
  const first = budget.tryTake(1000);
  const order = [];
  const turns = [5000, 100].map((amount) => budget.take(amount, LONG).then((release) => (order.push(amount), release)));
  expect(budget.tryTake(100)).toBeUndefined();
  first();
  first();
  const huge = await turns[0];
  expect(order).toEqual([5000]);
  huge();
  await turns[1];
  expect([budget.tryTake(1181), budget.tryTake(1180)]).toEqual([undefined, expect.any(Function)]);
});

test('small shares pass large ones until their reserve is used up', () => {
  const budget = new Budget(1280);
  budget.tryTake(1280);
  const small = Array.from({ length: 17 }, () => budget.tryTake(10));
  expect(small.indexOf(undefined)).toBe(16);
  small[0]();
  expect(budget.tryTake(10)).toBeDefined();
});

test('a waiter that runs out of time or leaves lets the next one in', async () => {
  const budget = new Budget(1280);
  budget.tryTake(1000);
  const leaving = new AbortController();
  const [late, left, next] = [budget.take(500, 1), budget.take(500, LONG, leaving.signal), budget.take(200, LONG)];
  expect(await late).toBeUndefined();
  leaving.abort();
  expect([await left, await next]).toEqual([undefined, expect.any(Function)]);
  expect(await budget.take(500, LONG, leaving.signal)).toBeUndefined();
});
