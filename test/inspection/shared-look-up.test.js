import { jest } from '@jest/globals';
import { SharedLookUp } from '../../dist/inspection/shared-look-up.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

const after = (milliseconds, value) => new Promise((resolve) => setTimeout(resolve, milliseconds, value));

test('an answer is shared until a moment after its look-up began, and only for the same question', async () => {
  const shared = new SharedLookUp(150);
  const first = shared.get('a', () => after(100, 1));
  const others = [shared.get('a', () => after(0, 2)), shared.get('b', () => after(0, 3))];
  await jest.advanceTimersByTimeAsync(149);
  expect(await Promise.all([first, ...others, shared.get('a', async () => 4)])).toEqual([1, 1, 3, 1]);
  await jest.advanceTimersByTimeAsync(1);
  expect(await shared.get('a', async () => 5)).toBe(5);
});

test('a slow look-up is shared while it runs, and not afterwards', async () => {
  const shared = new SharedLookUp(150);
  const slow = shared.get('a', () => after(1000, 1));
  await jest.advanceTimersByTimeAsync(999);
  expect(shared.get('a', async () => 2)).toBe(slow);
  await jest.advanceTimersByTimeAsync(1);
  expect(await shared.get('a', async () => 3)).toBe(3);
});

test('a failure is forgotten like an answer', async () => {
  const shared = new SharedLookUp(0);
  await expect(shared.get('a', () => Promise.reject(new Error('no')))).rejects.toThrow('no');
  expect(await shared.get('a', async () => 1)).toBe(1);
});
