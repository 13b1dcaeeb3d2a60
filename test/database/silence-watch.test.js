import { SilenceWatch } from '../../dist/database/silence-watch.js';

const { jest } = import.meta;

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test.each([
  ['answers keep coming', [900, 1500, 2100, 2700], false],
  ['no answer comes', [900], true],
  ['answers stop', [900, 1500], true],
  ['a silence ends just before the wait does', [900, 2900], true],
  ['an idle time ends just after the wait begins', [1100, 1900, 2700], false],
])('during a wait from 1000 to 3000 ms, %s', (_what, answersAt, silent) => {
  const watch = new SilenceWatch(1000);
  for (const at of answersAt) setTimeout(() => watch.answered(), at);
  jest.advanceTimersByTime(1000);
  const start = performance.now();
  jest.advanceTimersByTime(2000);
  expect(watch.silentSince(start)).toBe(silent);
});
