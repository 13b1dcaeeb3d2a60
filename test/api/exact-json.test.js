import { ExactNumber, parseJson, stringifyJson } from 'entity-lock';
import fc from 'fast-check';

test('any number keeps its digits', () => {
  const number = fc.stringMatching(/^-?(0|[1-9]\d{0,25})(\.\d{1,25})?([eE][+-]?\d{1,3})?$/);
  fc.assert(
    fc.property(number, fc.string(), (digits, text) => {
      const json = `{"__proto__":[${digits},${JSON.stringify(`${text}\\" 1.10`)}]}`;
      expect(stringifyJson(parseJson(json))).toBe(json);
    }),
    { seed: 1, numRuns: 1000 },
  );
});

test('ordinary JSON reads as JSON.parse reads it', () => {
  fc.assert(
    fc.property(fc.json(), (json) => void expect(parseJson(json)).toEqual(JSON.parse(json))),
    { seed: 2 },
  );
});

test('malformed numbers stay malformed, and JSON.stringify never gets a rounded one', () => {
  for (const text of ['[01]', '[1.]', '{1.10: 1}', '[-]']) expect(() => parseJson(text)).toThrow(/JSON/);
  expect(() => new ExactNumber('1, "injected": 2')).toThrow('not a JSON number');
  expect(JSON.stringify([new ExactNumber('9007199254740993')])).toBe('["9007199254740993"]');
});
