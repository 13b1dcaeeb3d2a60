// Values that a row could step aside to. They are random, so that two saves seldom choose the same.
import { randomInt } from 'node:crypto';
import { type Codec, tryEncode } from '../../model/values/codec.js';

const DIGITS = '0123456789';
const SMALL = 'abcdefghijklmnopqrstuvwxyz';
const CAPITALS = SMALL.toUpperCase();
const SIGNS = '!#$%&()*+,./:;<=>?@[]^_{|}~';
/** No table has a random text of this length. */
const LONG = 12;
const MAX_CANDIDATES = 70_000;

/** Every whole number below the limit in random order, or a random choice of them if there are too many. */
export function spread(limit: bigint): bigint[] {
  if (limit > MAX_CANDIDATES)
    return Array.from({ length: MAX_CANDIDATES }, () => (BigInt(randomInt(2 ** 47)) * limit) >> 47n);
  const numbers: bigint[] = [];
  for (let next = 0n; next < limit; next++) {
    const at = randomInt(numbers.length + 1);
    numbers.push(numbers[at] ?? next);
    numbers[at] = next;
  }
  return numbers;
}

export function longText(): string {
  const alphabet = DIGITS + SMALL;
  return Array.from({ length: LONG }, () => alphabet.charAt(randomInt(alphabet.length))).join('');
}

function* textsOf(alphabet: string, length: number): Generator<string> {
  const base = BigInt(alphabet.length);
  for (let number of spread(base ** BigInt(length))) {
    let text = '';
    for (; text.length < length; number /= base) text += alphabet.charAt(Number(number % base));
    yield text;
  }
}

/**
 * Sources of texts for a column that is too short for {@link longText}. The first keeps to the kinds of characters in
 * the samples, which a check on the column is likeliest to accept. The last has signs, which codes seldom use.
 */
export function shortTexts(codec: Codec, samples: string[]): (() => string[])[] {
  let length = LONG;
  while (length > 1 && tryEncode(codec, '0'.repeat(length)) === undefined) length--;
  const characters = new Set(samples.join(''));
  const alike = [DIGITS, SMALL, CAPITALS].filter((kind) => [...kind].some((each) => characters.has(each))).join('');
  const usual = DIGITS + (alike.includes(CAPITALS) ? CAPITALS : SMALL);
  const alphabets = new Set([alike || usual, usual, usual + SIGNS]);
  return [...alphabets].map((alphabet) => () => [...textsOf(alphabet, length)]);
}

/** The spellings of a text that people use: small letters, capitals, and a capital first. */
export function inEachCase(text: string): string[] {
  const small = text.toLowerCase();
  return [text, small, text.toUpperCase(), small.charAt(0).toUpperCase() + small.slice(1)];
}
