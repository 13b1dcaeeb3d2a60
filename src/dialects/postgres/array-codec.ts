import type { Json } from '../../api/types.js';
import { type Codec, expected, Misfit } from '../../model/values/codec.js';
import { exponentDigits } from '../../model/values/numbers.js';
import { zip } from '../../support/lists.js';
import { BOUNDS, MAX_DIMENSIONS, parseArray } from './literals.js';
import { arrayText } from './quote.js';

/** The JSON value for an element in PostgreSQL's spelling. `decode` trusts its text, so it would round or guess. */
export function fromSpelling(element: Codec, text: string): Json {
  if (element.kind === 'json') {
    try {
      return element.decode(text);
    } catch {
      throw expected('JSON', text);
    }
  }
  if (element.kind === 'boolean') return text === 't' || (text !== 'f' && text);
  if (element.kind !== 'binary') return text;
  const value = element.decode(text);
  if (element.encode(value) !== text.toLowerCase()) throw expected('hexadecimal digits after \\x', text);
  return value;
}

/** A JSON array cannot say that it starts at another index than 1, so such a value stays PostgreSQL's text. */
export function arrayCodec(element: Codec): Codec {
  const nested = (item: Json | undefined): item is Json[] => element.kind !== 'json' && Array.isArray(item);

  const shape = (items: Json[], depth: number): string => {
    if (depth > MAX_DIMENSIONS) throw new Misfit(`has more than ${MAX_DIMENSIONS} dimensions`);
    const shapes = new Set(items.map((item) => (nested(item) ? shape(item, depth + 1) : '')));
    if (shapes.size > 1 || shapes.has('0,')) throw new Misfit('must have sub-arrays of one length, none of them empty');
    return `${items.length},${[...shapes].join('')}`;
  };

  const encodeItem = (item: Json, spelled: boolean): string | null => {
    try {
      if (item === null) return null;
      if (!spelled) return element.encode(item);
      if (typeof item !== 'string') throw expected('JSON in quotes, as an array of JSON has one dimension', item);
      return element.encode(fromSpelling(element, item));
    } catch (error) {
      throw error instanceof Misfit ? new Misfit(`has an element that ${error.message}`) : error;
    }
  };

  const literal = (items: Json[], spelled: boolean): string =>
    items.length > 0 && items.every(nested)
      ? `{${items.map((item) => literal(item, spelled)).join(',')}}`
      : arrayText(items.map((item) => encodeItem(item, spelled)));

  const split = (value: Json): { bounds: string; items: Json | undefined } => {
    const bounds = typeof value === 'string' ? BOUNDS.exec(value)?.[0] : undefined;
    return bounds
      ? { bounds, items: parseArray((value as string).slice(bounds.length), String) }
      : { bounds: '', items: value };
  };

  const expansion = (value: Json): number => {
    const { bounds, items } = split(value);
    if (!element.expansion || !Array.isArray(items)) return 0;
    const isFlat = element.kind === 'json' || !items.some(Array.isArray);
    const elements = isFlat ? items : (items as unknown[]).flat(MAX_DIMENSIONS);
    let sum = 0;
    for (const item of elements as Json[]) {
      if (item === null) continue;
      const isJsonText = bounds && element.kind === 'json' && typeof item === 'string';
      sum += isJsonText ? exponentDigits(item) : element.expansion(item);
    }
    return sum;
  };

  const same = (given: Json, read: Json): boolean =>
    Array.isArray(given) &&
    Array.isArray(read) &&
    given.length === read.length &&
    zip(given, read).every(
      ([item, other]) => item === other || (nested(item) ? same(item, other) : Boolean(element.same?.(item, other))),
    );

  return {
    kind: 'array',
    canonical: false,
    element,
    needsDatabaseCheck: element.needsDatabaseCheck?.bind(element),
    expansion,
    same: element.same && same,
    respelled: element.respelled,
    decode(text) {
      const items = BOUNDS.test(text) ? text : parseArray(text, (item) => element.decode(item));
      if (items === undefined) throw new RangeError('A column holds a value that its type cannot have.');
      return items;
    },
    encode(value) {
      const { bounds, items } = split(value);
      if (!Array.isArray(items)) throw expected('an array', value);
      shape(items, 1);
      return bounds + literal(items, bounds !== '');
    },
  };
}
