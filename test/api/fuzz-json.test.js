import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { ExactNumber, parseJson, stringifyJson } from '../../dist/api/exact-json.js';
import { requireWithinLimits } from '../../dist/http/json-limits.js';
import { attempt, damaged, jsonText, runs } from '../support/fuzz.js';

const isContainer = (value) => typeof value === 'object' && value !== null && !(value instanceof ExactNumber);
const within = (value) => (isContainer(value) ? Object.values(value).flatMap((each) => [each, ...within(each)]) : []);
const asDoubles = (value) =>
  isContainer(value)
    ? [Array.isArray(value), Object.entries(value).map(([name, each]) => [name, asDoubles(each)])]
    : value instanceof ExactNumber
      ? Number(value.text)
      : value;

test('any JSON is written again as it was read', () => {
  fc.assert(
    fc.property(jsonText, (text) => stringifyJson(parseJson(text)) === text),
    runs,
  );
});

test('damaged JSON is read or refused as JSON.parse does it', () => {
  const texts = damaged(jsonText, [...'"\\,:[]{}-+.eE01 \n\0', '1.0', '-1', '"a":', ',"0":1.0', '\\u00']);
  const property = fc.property(texts, (text) => {
    const [ours, theirs] = [parseJson, JSON.parse].map((parse) => attempt(() => asDoubles(parse(text))));
    deepStrictEqual([ours.value, ours.error?.message], [theirs.value, theirs.error?.message]);
  });
  fc.assert(property, runs);
});

test('the count before parsing misses no value, and adds none but for an empty array or object', () => {
  const property = fc.property(jsonText, (text) => {
    const whole = parseJson(text);
    const containers = [whole, ...within(whole)].filter(isContainer);
    const values = within(whole).length + containers.filter((each) => Object.keys(each).length === 0).length;
    const passes = (less, fewer) =>
      !attempt(() => requireWithinLimits(text, { values: values - less, containers: containers.length - fewer })).error;
    deepStrictEqual([passes(0, 0), passes(1, 0), passes(0, 1)], [true, false, false]);
  });
  fc.assert(property, runs);
});

test('only the numbers that a double would alter count as exact ones', () => {
  const size = (exactNumbers) =>
    requireWithinLimits('[1.0, 1.5, -2, "1.0", 1e2]', { values: 9, containers: 9, exactNumbers });
  expect(() => size(2)).not.toThrow();
  expect(() => size(1)).toThrow('at most 1 numbers that a double cannot spell');
});

test('only the different names of members count as names', () => {
  const size = (names) =>
    requireWithinLimits('[{"a": "x", "b\\"" : ":"}, {"a": "y"}, "z"]', { values: 9, containers: 9, names });
  expect(() => size(2)).not.toThrow();
  expect(() => size(1)).toThrow('at most 1 different names of members');
});
