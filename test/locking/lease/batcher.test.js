import { jest } from '@jest/globals';
import { DatabaseError } from '../../../dist/database/database-error.js';
import { Batcher } from '../../../dist/locking/lease/batcher.js';

function batcherWith(run = (items) => items.map((item) => item.toUpperCase())) {
  const batches = [];
  const batcher = new Batcher(3, async (items) => (batches.push(items.join('')), run(items)));
  const add = (items) => Promise.all([...items].map((item) => batcher.add(item).catch(({ kind }) => kind)));
  return { add, batches };
}

test('what arrives together shares a batch, up to its size, and each gets its own value', async () => {
  const { add, batches } = batcherWith();
  expect([await add('abcd'), batches]).toEqual([[...'ABCD'], ['abc', 'd']]);
});

test('an item that the batch has not dealt with is left to its caller', async () => {
  expect(await batcherWith(() => ['A']).add('ab')).toEqual(['A', undefined]);
});

test.each([
  ['busy', undefined],
  ['deadlock', undefined],
  ['outcome-unknown', 'outcome-unknown'],
  ['unavailable', 'unavailable'],
])('after the failure %s, each caller gets %s', async (kind, outcome) => {
  const { add, batches } = batcherWith(() => Promise.reject(new DatabaseError(kind, 'failed')));
  expect([await add('ab'), batches]).toEqual([[outcome, outcome], ['ab']]);
});

test('a batch that is held up does not hold up the next', async () => {
  let entered;
  const { add, batches } = batcherWith((items) => (items[0] === 'a' ? new Promise(entered) : items));
  let slow;
  const resume = await new Promise((resolve) => ([entered, slow] = [resolve, add('a')]));
  expect(await add('bc')).toEqual(['b', 'c']);
  resume(['a']);
  expect([await slow, batches]).toEqual([['a'], ['a', 'bc']]);
});

test('with a pace, a crowd gathers until the next batch is due, and a caller who is alone does not wait', async () => {
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick'] });
  try {
    const batches = [];
    const batcher = new Batcher(10, async (items) => (batches.push(items.join('')), items), 8);
    await batcher.add('a');
    await batcher.add('b');
    await Promise.all([batcher.add('c'), batcher.add('d')]);
    const later = [batcher.add('e')];
    await new Promise(setImmediate);
    later.push(batcher.add('f'));
    expect(batches).toEqual(['a', 'b', 'cd']);
    jest.advanceTimersByTime(8);
    await Promise.all(later);
    expect(batches).toEqual(['a', 'b', 'cd', 'ef']);
  } finally {
    jest.useRealTimers();
  }
});
