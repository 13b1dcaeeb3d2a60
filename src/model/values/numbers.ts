import { ExactNumber } from '../../api/exact-json.js';
import type { Json } from '../../api/types.js';
import { type Codec, expected, Misfit } from './codec.js';

/** The number `digits` × 10^`exponent`. `digits` has no zero at either end, and is empty for zero. */
interface Decimal {
  negative: boolean;
  digits: string;
  exponent: number;
}

const NOT_FINITE = ['NaN', 'Infinity', '-Infinity'];
/** Spelled as an unlimited `numeric` prints it. An array can hold millions, so these are not taken apart. */
const PLAIN_DECIMAL = /^(?:0|-?[1-9]\d{0,99})(?:\.\d{1,99})?$/;
const MAX_DIGITS_BEFORE_POINT = 131072;
const MAX_DIGITS_AFTER_POINT = 16383;

/** At most how many digits the exponents of the numbers in a text stand for. */
export function exponentDigits(text: string): number {
  if (!/e/i.test(text)) return 0;
  let digits = 0;
  for (const [, exponent = ''] of text.matchAll(/(?<![\w.])[\d.][\d._]*e[+-]?([\d_]+)(?![a-z\d_])/gi)) {
    digits += Math.min(Number(exponent.replaceAll('_', '')), MAX_DIGITS_BEFORE_POINT);
  }
  return digits;
}

function spelling(value: Json): string {
  // Beyond 2^53 a double may already differ from the integer that the caller meant.
  if (typeof value === 'number' && Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new Misfit('is too large to be exact as a number; send it as a string');
  }
  return typeof value === 'string' || typeof value === 'number' || value instanceof ExactNumber ? String(value) : '';
}

function parseDecimal(text: string): (Decimal & { scale: number }) | undefined {
  const match = /^([+-]?)(\d*)(?:\.(\d+))?(?:[eE]([+-]?\d{1,6}))?$/.exec(text);
  if (!match) return undefined;
  const [, sign, whole = '', fraction = '', power = '0'] = match;
  if (whole === '' && fraction === '') return undefined;
  const all = (whole + fraction).replace(/^0+/, '');
  let end = all.length;
  while (all[end - 1] === '0') end--;
  const scale = fraction.length - Number(power);
  return {
    negative: sign === '-' && end > 0,
    digits: all.slice(0, end),
    exponent: end === 0 ? 0 : all.length - end - scale,
    scale: Math.max(scale, 0),
  };
}

/** Whether two numbers are equal, as `1.50` and `15e-1` are. */
export function sameAmount(first: string, second: string): boolean {
  const [one, other] = [parseDecimal(first), parseDecimal(second)];
  if (!one || !other) return first === second;
  return one.digits === other.digits && one.exponent === other.exponent && one.negative === other.negative;
}

/** Whether they also have the same number of decimals once their exponents are worked in, as `1e2` and `100` do. */
export function sameDigits(first: string, second: string): boolean {
  return sameAmount(first, second) && parseDecimal(first)?.scale === parseDecimal(second)?.scale;
}

/** The number times 10^`scale`, which must be whole. */
function units({ negative, digits, exponent }: Decimal, scale: number): bigint {
  return digits === '' ? 0n : BigInt((negative ? '-' : '') + digits + '0'.repeat(exponent + scale));
}

function format({ negative, digits, exponent }: Decimal, scale: number): string {
  const all = (digits === '' ? '' : digits + '0'.repeat(exponent + scale)).padStart(scale + 1, '0');
  return (negative ? '-' : '') + (scale === 0 ? all : `${all.slice(0, -scale)}.${all.slice(-scale)}`);
}

export function signedRange(bits: number): [bigint, bigint] {
  return [-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits - 1) - 1n];
}

/** Throws where the column's type has been widened since the catalogue was read, and a number would be rounded. */
function narrowInteger(text: string): number {
  const number = Number(text);
  if (!Number.isSafeInteger(number)) throw new RangeError('A column holds a value that its type cannot have.');
  return number;
}

export function integerCodec([min, max]: [bigint, bigint]): Codec {
  const wide = max > 0xffffffffn;
  return {
    kind: wide ? 'bigint' : 'integer',
    canonical: true,
    decode: wide ? (text) => text : narrowInteger,
    encode(value) {
      if (Number.isSafeInteger(value) && (value as number) >= min && (value as number) <= max) {
        return (value as number).toString();
      }
      const text = spelling(value);
      // The string "1.000" is a thousand in much of the world.
      const number = typeof value === 'string' && text.includes('.') ? undefined : parseDecimal(text);
      if (!number || number.exponent < 0) throw expected('a whole number without separators, such as 1234', value);
      const whole = number.digits.length + number.exponent > 20 ? undefined : units(number, 0);
      if (whole === undefined || whole < min || whole > max) throw expected(`between ${min} and ${max}`, value);
      return whole.toString();
    },
  };
}

export interface DecimalType {
  /** Omitted with `scale` for a type that keeps any number of digits. */
  precision?: number;
  scale?: number;
  /** Bounds in units of the last digit, for money types. */
  range?: [bigint, bigint];
  allowsNotFinite?: boolean;
}

export function decimalCodec({ precision, scale, range, allowsNotFinite }: DecimalType): Codec {
  const before = precision === undefined ? MAX_DIGITS_BEFORE_POINT : precision - (scale ?? 0);
  const after = scale ?? MAX_DIGITS_AFTER_POINT;
  return {
    kind: 'decimal',
    canonical: false,
    decode: (text) => text,
    expansion(value) {
      const text = typeof value === 'object' && !(value instanceof ExactNumber) ? '' : String(value);
      return Math.min(exponentDigits(text), Math.max(before, 0) + Math.max(after, 0)) + Math.max(scale ?? 0, 0);
    },
    encode(value) {
      const text = spelling(value);
      if (allowsNotFinite && NOT_FINITE.includes(text)) return text;
      if (precision === undefined && scale === undefined && !range && PLAIN_DECIMAL.test(text)) return text;
      const number = parseDecimal(text);
      if (!number) throw expected('a decimal with a point and no separators, such as "1234.56"', value);
      if (number.digits !== '' && -number.exponent > after) {
        throw expected(after < 0 ? `a multiple of ${10 ** -after}` : `a number with at most ${after} decimals`, value);
      }
      if (number.digits !== '' && number.digits.length + number.exponent > before) {
        throw expected(`a number below 1e${before} in size`, value);
      }
      if (range && (units(number, after) < range[0] || units(number, after) > range[1])) {
        throw new Misfit('is outside the range of this money type');
      }
      return format(number, Math.max(scale ?? Math.min(number.scale, after), 0));
    },
  };
}

export interface FloatType {
  bits: 32 | 64;
  /** Takes NaN, the infinities and subnormal numbers. */
  fullRange: boolean;
}

export function floatCodec({ bits, fullRange }: FloatType): Codec {
  const round = bits === 32 ? Math.fround : Number;
  const smallestNormal = bits === 32 ? 2 ** -126 : 2 ** -1022;
  const shortest = (stored: number): number => {
    for (let digits = 1; bits === 32 && stored !== 0 && digits <= 9; digits++) {
      const candidate = Number(stored.toPrecision(digits));
      if (round(candidate) === stored) return candidate;
    }
    return stored;
  };
  return {
    kind: 'float',
    canonical: false,
    notFinite: fullRange ? NOT_FINITE : undefined,
    decode(text) {
      if (NOT_FINITE.includes(text)) return text;
      return Object.is(Number(text), -0) ? new ExactNumber('-0') : shortest(round(Number(text)));
    },
    encode(value) {
      const text = typeof value === 'number' ? String(value) : spelling(value);
      if (fullRange && NOT_FINITE.includes(text)) return text;
      const sent = parseDecimal(text);
      if (!sent) throw expected('a number with a point and no separators, such as 1234.56', value);
      const stored = round(Number(text));
      if (sent.digits === '') return Object.is(stored, -0) ? '-0' : '0';
      if (!Number.isFinite(stored) || stored === 0 || (!fullRange && Math.abs(stored) < smallestNormal)) {
        throw expected(`within the range of a ${bits}-bit float`, value);
      }
      // Other languages print more digits than JavaScript. Any spelling that the stored value agrees with fits.
      const spellings = [String(stored), stored.toPrecision(Math.min(sent.digits.length, 100))];
      if (Number(text) !== shortest(stored) || sent.digits.length > 17) {
        if (!spellings.some((kept) => parseDecimal(kept)?.digits === sent.digits)) {
          throw new Misfit(`has more digits than a ${bits}-bit float keeps; the nearest is ${shortest(stored)}`);
        }
      }
      return String(shortest(stored));
    },
  };
}
