import { isoTime } from '../../dist/locking/iso-time.js';

test('a time is spelled as toISOString spells it', () => {
  const steps = Array.from({ length: 5000 }, (_, step) => Date.UTC(2026, 11, 31) + step * 29_989);
  const times = [0, -1, 59_999, 60_000, Date.UTC(12_000, 0, 1, 0, 0, 1, 5), ...steps];
  expect(times.map(isoTime)).toEqual(times.map((time) => new Date(time).toISOString()));
});
