import fc from 'fast-check';

/** For a long run: ENTITY_LOCK_FUZZ_RUNS=100000, and ENTITY_LOCK_FUZZ_SEED for other inputs. */
export const runs = {
  numRuns: Number(process.env.ENTITY_LOCK_FUZZ_RUNS ?? 300),
  seed: Number(process.env.ENTITY_LOCK_FUZZ_SEED ?? 1),
};

/** Valid texts with up to three pieces cut out, put in or replaced. Those get further into a parser than noise does. */
export function damaged(texts, pieces) {
  const edit = fc.tuple(fc.noBias(fc.nat()), fc.nat(3), fc.constantFrom('', ...pieces));
  return fc.tuple(texts, fc.array(edit, { maxLength: 3 })).map(([text, edits]) =>
    edits.reduce((own, [position, cut, piece]) => {
      const at = position % (own.length + 1);
      return own.slice(0, at) + piece + own.slice(at + cut);
    }, text),
  );
}

/** `{ value }`, or `{ error }` if `work` throws. */
export function attempt(work) {
  try {
    return { value: work() };
  } catch (error) {
    return { error };
  }
}

export const numberText = fc.oneof(
  fc.stringMatching(/^-?(0|[1-9]\d{0,3})(\.\d{1,4})?$/),
  fc.stringMatching(/^-?(0|[1-9]\d{0,22})(\.\d{1,20})?([eE][+-]?\d{1,3})?$/),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
);

export const anyText = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom(...'"\\,/%{}[]: 1.0e-') }),
);

/** JSON as `stringifyJson` writes it. Names are distinct and no numbers, so that an object keeps their order. */
export const { jsonText } = fc.letrec((tie) => ({
  jsonText: fc.oneof(
    { maxDepth: 4 },
    numberText,
    anyText.map((text) => JSON.stringify(text)),
    fc.constantFrom('null', 'true', 'false'),
    fc.array(tie('jsonText'), { maxLength: 4 }).map((items) => `[${items}]`),
    fc
      .uniqueArray(
        fc.tuple(fc.constantFrom('a', '__proto__', 'toJSON', 'constructor', '1.10', '"-1', '\\'), tie('jsonText')),
        {
          selector: ([name]) => name,
          maxLength: 4,
        },
      )
      .map((fields) => `{${fields.map(([name, text]) => `${JSON.stringify(name)}:${text}`)}}`),
  ),
}));
