import { deepStrictEqual, ok } from 'node:assert';
import fc from 'fast-check';
import { covers, typeOf } from '../../dist/api/path-text.js';
import { Rights } from '../../dist/access/rights.js';
import { parsePath } from '../../dist/model/path.js';
import { decimalCodec, integerCodec, signedRange } from '../../dist/model/values/numbers.js';
import { dateTimeCodec } from '../../dist/model/values/temporal.js';
import { binaryCodec, textCodec } from '../../dist/model/values/text.js';
import { WriteSize } from '../../dist/service/write/write-size.js';
import { anyText, attempt, damaged, runs } from '../support/fuzz.js';

function type(name, codecs, children = [], one = false) {
  const key = codecs.map((codec, position) => ({ name: `key_${position}`, codec, position }));
  return { name, key, columns: key, children, one };
}

const [integer, text] = [integerCodec(signedRange(32)), textCodec({ canonical: true })];
const marks = type('marks', [
  decimalCodec({}),
  dateTimeCodec({ precision: 3, zone: 'utc', extended: true }),
  binaryCodec({ prefix: '' }),
]);
const lines = type('lines', [integer, text], [type('detail', [integer], [marks], true)]);
const roots = [type('boxes', [text], [lines]), type('crates', [integer])];
const model = Object.assign(new Map(roots.map((root) => [root.name, root])), { resources: new Set(['names']) });

const part = anyText.filter((key) => !key.includes('\0')).map(encodeURIComponent);
const paths = fc
  .tuple(part, fc.integer(), part, fc.nat(4))
  .map(([box, line, code, depth]) =>
    depth === 0
      ? `crates/${line}`
      : [`boxes/${box}`, `lines/${line},${code}`, 'detail', 'marks/1.50,2024-02-29T12%3A00%3A00Z,AQID%2Fw%3D%3D']
          .slice(0, depth)
          .join('/'),
  );

test('any key makes a path that reads as it was written, below each of its prefixes', () => {
  const property = fc.property(paths, (given) => {
    const path = parsePath(model, given);
    deepStrictEqual(path.text, given);
    ok(path.prefixes.every((prefix) => covers(prefix.text, given)));
  });
  fc.assert(property, runs);
});

test('a damaged path is refused, or has one spelling and the type that rights are checked for', () => {
  const pieces = [...'/,%.-+e0 \0\ud800', '%2F', '%2C', '%00', '%62', '%ED%A0%80', '../', 'crates/', '__proto__'];
  const onlyBoxes = new Rights({ types: ['boxes'] });
  const property = fc.property(damaged(paths, pieces), (given) => {
    new WriteSize(model, 10).addChange({ path: given });
    const { value: path, error } = attempt(() => parsePath(model, given));
    if (error) return ok(['bad-request', 'not-found'].includes(error.code), error.stack);
    const again = parsePath(model, path.text);
    deepStrictEqual([again.text, again.steps.map(({ key }) => key)], [path.text, path.steps.map(({ key }) => key)]);
    deepStrictEqual(onlyBoxes.covers(given), typeOf(path.text) === 'boxes');
  });
  fc.assert(property, runs);
});
