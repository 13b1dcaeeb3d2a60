import type { Json } from '../../api/types.js';
import { type Codec, expected, Misfit } from './codec.js';
import { exponentDigits } from './numbers.js';

export interface TextType {
  maxLength?: number;
  /** What `maxLength` counts. Default: code points. */
  unit?: 'utf16';
  allowsNul?: boolean;
  /** The database fills a shorter value up with spaces. */
  padded?: boolean;
  /** The database compares this type byte for byte. */
  canonical?: boolean;
  needsDatabaseCheck?: (text: string) => boolean;
}

/** Refuses what UTF-8 cannot carry, and U+0000 where the engine cannot store it. */
function checkCharacters(text: string, allowsNul = false): void {
  if (/\p{Surrogate}/u.test(text)) throw new Misfit('holds half of a surrogate pair, which is not Unicode text');
  if (!allowsNul && text.includes('\0')) throw new Misfit('holds the character U+0000, which this column cannot store');
}

function codePoints(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; count++) at += (text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1;
  return count;
}

function withoutPadding(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ') end--;
  return text.slice(0, end);
}

const samePadded = (given: Json, read: Json): boolean =>
  typeof given === 'string' && typeof read === 'string' && withoutPadding(given) === withoutPadding(read);

export function textCodec(type: TextType): Codec {
  const { maxLength = Infinity, unit, allowsNul, padded, canonical, needsDatabaseCheck } = type;
  const padding = (value: Json): number => (typeof value === 'string' ? Math.max(maxLength - value.length, 0) : 0);
  const pads = padded && maxLength < Infinity;
  const lengthOf = (text: string): number => (unit || text.length <= maxLength ? text.length : codePoints(text));
  return {
    kind: 'text',
    canonical: canonical ?? false,
    needsDatabaseCheck,
    expansion: pads ? padding : undefined,
    same: pads ? samePadded : undefined,
    decode: (text) => text,
    encode(value) {
      if (typeof value !== 'string') throw expected('a string', value);
      checkCharacters(value, allowsNul);
      // Someone who types into a value that was read still has its padding at the end.
      const text = pads && lengthOf(value) > maxLength ? withoutPadding(value) : value;
      const length = lengthOf(text);
      if (length > maxLength) throw new Misfit(`is ${length} characters long; the column takes ${maxLength}`);
      return text;
    },
  };
}

/** A type that only the database understands, in the database's own spelling. */
export function opaqueCodec(needsDatabaseCheck?: (text: string) => boolean): Codec {
  // A range or a composite may hold numbers, whose spelling quotes and backslashes can interrupt.
  const expansion = (value: Json): number =>
    typeof value === 'string' ? exponentDigits(value.replace(/["\\]/g, '')) : 0;
  return { ...textCodec({ needsDatabaseCheck }), kind: 'other', expansion };
}

export function enumCodec(values: string[]): Codec {
  return {
    kind: 'enum',
    canonical: true,
    values,
    decode: (text) => text,
    encode(value) {
      if (typeof value === 'string' && values.includes(value)) return value;
      throw expected(`one of ${values.map((label) => JSON.stringify(label)).join(', ')}`, value);
    },
  };
}

/** @param storedCase The letter case in which the engine prints a UUID. JSON always has lower case. */
export function uuidCodec(storedCase: 'lower' | 'upper'): Codec {
  return {
    kind: 'uuid',
    canonical: true,
    decode: (text) => text.toLowerCase(),
    encode(value) {
      const digits = typeof value === 'string' ? value.replace(/^\{(.*)\}$/, '$1') : '';
      const groups = /^([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})$/i.exec(digits);
      if (!groups) throw expected('a UUID such as "123e4567-e89b-12d3-a456-426614174000"', value);
      const text = groups.slice(1).join('-');
      return storedCase === 'upper' ? text.toUpperCase() : text.toLowerCase();
    },
  };
}

export function booleanCodec(yes: string, no: string): Codec {
  return {
    kind: 'boolean',
    canonical: true,
    decode: (text) => text === yes,
    encode(value) {
      if (value === true || value === 'true') return yes;
      if (value === false || value === 'false') return no;
      throw expected('true or false', value);
    },
  };
}

export interface BinaryType {
  /** What the engine puts before the hexadecimal digits. */
  prefix: string;
  maxBytes?: number;
  /** The engine would pad a shorter value. */
  fixed?: boolean;
}

export function binaryCodec({ prefix, maxBytes = Infinity, fixed }: BinaryType): Codec {
  return {
    kind: 'binary',
    canonical: false,
    decode: (text) => Buffer.from(text.slice(prefix.length), 'hex').toString('base64'),
    encode(value) {
      const bytes = Buffer.from(typeof value === 'string' ? value : '', 'base64');
      // Buffer skips what is not base64, so only the way back shows that nothing was dropped.
      if (value !== bytes.toString('base64')) throw expected('padded base64, such as "AQID/w=="', value);
      if (bytes.length > maxBytes || (fixed && bytes.length !== maxBytes)) {
        throw new Misfit(`is ${bytes.length} bytes long; the column takes ${fixed ? 'exactly ' : ''}${maxBytes}`);
      }
      return prefix + bytes.toString('hex');
    },
  };
}
