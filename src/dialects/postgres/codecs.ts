import { type Codec, expected, Misfit } from '../../model/values/codec.js';
import { jsonbCodec, jsonCodec } from '../../model/values/json.js';
import { decimalCodec, floatCodec, integerCodec, signedRange } from '../../model/values/numbers.js';
import { type DurationType, durationCodec } from '../../model/values/duration.js';
import { dateCodec, dateTimeCodec, timeCodec } from '../../model/values/temporal.js';
import { binaryCodec, booleanCodec, enumCodec, opaqueCodec, textCodec, uuidCodec } from '../../model/values/text.js';
import { itemAt } from '../../support/lists.js';
import { arrayCodec, fromSpelling } from './array-codec.js';
import { BOUNDS, parseArray, parseBounds, parseComposite } from './literals.js';
import type { PostgresType } from './type-catalogue.js';

export interface TypeContext {
  /** The collation compares bytes. */
  deterministic: boolean;
  moneyScale: number;
}

/** Throws a {@link Misfit} for text in the server's own spelling that the server would alter, or have to guess at. */
type Check = (text: string) => unknown;

const checked = (codec: Codec, check: Check): Codec => ({
  ...codec,
  encode(value) {
    const text = codec.encode(value);
    check(text);
    return text;
  },
});

/** An interval's modifier has a bit for each unit that it keeps, above sixteen bits for the precision. */
function durationType(modifier: number): DurationType {
  const bits = { second: 12, minute: 11, hour: 10, day: 3, month: 1 } as const;
  const units = Object.keys(bits) as (keyof typeof bits)[];
  const smallest = units.find((unit) => (modifier >> 16) & (1 << bits[unit])) ?? 'year';
  return { smallest, precision: Math.min(modifier & 0xffff, 6) };
}

function builtInCodec({ name, modifier }: PostgresType, context: TypeContext): Codec | undefined {
  const time = { precision: modifier < 0 ? 6 : modifier, extended: true };
  const maxLength = modifier < 0 ? undefined : modifier - 4;
  switch (name) {
    case 'int2':
    case 'int4':
    case 'int8':
      return integerCodec(signedRange(Number(name.slice(3)) * 8));
    case 'numeric': {
      const packed = modifier - 4;
      const digits = modifier < 0 ? {} : { precision: packed >> 16, scale: ((packed & 0x7ff) ^ 0x400) - 0x400 };
      return decimalCodec({ ...digits, allowsNotFinite: true });
    }
    case 'money':
      return decimalCodec({ precision: 19, scale: context.moneyScale, range: signedRange(64) });
    case 'float4':
    case 'float8':
      return floatCodec({ bits: name === 'float4' ? 32 : 64, fullRange: true });
    case 'bool':
      return booleanCodec('t', 'f');
    case 'text':
    case 'varchar':
      return textCodec({ maxLength, canonical: context.deterministic });
    case 'bpchar':
      return textCodec({ maxLength, padded: true });
    // The input of these two cuts what is too long.
    case 'name':
      return checked(textCodec({}), (text) => {
        if (Buffer.byteLength(text) > 63) throw new Misfit('is longer than the 63 bytes that a name takes');
      });
    case 'char':
      return checked(textCodec({}), (text) => {
        if (!/^(?:\p{ASCII}?|\\[23][0-7]{2})$/u.test(text)) throw expected('one ASCII character', text);
      });
    case 'uuid':
      return uuidCodec('lower');
    case 'bytea':
      return binaryCodec({ prefix: '\\x' });
    case 'json':
      return jsonCodec;
    case 'jsonb':
      return jsonbCodec;
    case 'date':
      return dateCodec(time);
    case 'time':
      return timeCodec(time);
    case 'timetz':
      return timeCodec({ ...time, zone: 'offset' });
    case 'timestamp':
      return dateTimeCodec(time);
    case 'timestamptz':
      return dateTimeCodec({ ...time, zone: 'utc' });
    case 'interval':
      return durationCodec(durationType(modifier));
    default:
      return undefined;
  }
}

function fitsFloats(bits: 32 | 64): Check {
  const codec = floatCodec({ bits, fullRange: true });
  return (text) => {
    for (const [number] of text.matchAll(/(?:\d+(?:\.\d+)?|(?<!\.)\.\d+)(?:e[+-]?\d+)?/gi)) codec.encode(number);
  };
}

const unsigned = (bits: bigint): Check => {
  const codec = integerCodec([0n, 2n ** bits - 1n]);
  // The server reads a leading zero as the mark of an octal number.
  return (text) => {
    if (codec.encode(text) !== text) throw expected('a whole number in plain digits', text);
  };
};

/** The base types without a JSON form whose input would round a number, or wrap it around. */
const NUMBER_CHECKS = new Map<string, Check>([
  ...['point', 'line', 'lseg', 'box', 'path', 'polygon', 'circle', 'cube'].map(
    (name) => [name, fitsFloats(64)] as const,
  ),
  ['seg', fitsFloats(32)],
  ...['oid', 'xid', 'cid'].map((name) => [name, unsigned(32n)] as const),
  ['xid8', unsigned(64n)],
]);

function plainCodec(type: PostgresType, context: TypeContext): Codec | undefined {
  if (type.labels) return enumCodec(type.labels);
  if (type.kind !== 'base') return undefined;
  if (type.name === 'citext') return textCodec({});
  return type.schema === 'pg_catalog' ? builtInCodec(type, context) : undefined;
}

/** Inside another value, money is written as the server's locale has it. Only its decimals can be told for sure. */
function fitsMoney({ moneyScale }: TypeContext): Check {
  const tooFine = new RegExp(`${moneyScale === 0 ? '\\.' : '[.,]'}\\d{${moneyScale + 1},}\\D*$`);
  return (text) => {
    if (tooFine.test(text)) throw expected(`an amount with ${moneyScale} decimals`, text);
  };
}

/** Holds each part of a value to the rules of a column of the part's type. */
function checkOf(type: PostgresType, context: TypeContext): Check {
  if (type.schema === 'pg_catalog' && type.name === 'money') return fitsMoney(context);
  const codec = plainCodec(type, context);
  if (codec) {
    const keepsSpaces = codec.kind === 'text' || codec.kind === 'enum';
    return (text) => codec.encode(fromSpelling(codec, keepsSpaces ? text : text.trim()));
  }
  if (type.kind === 'base' || type.kind === 'enum') return NUMBER_CHECKS.get(type.name) ?? String;

  const checks = type.parts.map((part) => checkOf(part, context));
  const checkPart = (text: string | null, at = 0): null => {
    try {
      if (text !== null) itemAt(checks, at)(text);
      return null;
    } catch (error) {
      throw error instanceof Misfit ? new Misfit(`has a part that ${error.message}`) : error;
    }
  };
  return (text) => {
    if (type.kind === 'array') {
      const { delimiter } = itemAt(type.parts, 0);
      if (!parseArray(text.replace(BOUNDS, ''), checkPart, delimiter)) throw expected('an array in braces', text);
    } else if (type.kind === 'composite') {
      const fields = checks.length === 0 ? [] : parseComposite(text);
      if (fields?.length !== checks.length) throw expected(`${checks.length} fields in parentheses`, text);
      fields.forEach(checkPart);
    } else {
      const bounds = parseBounds(text);
      if (!bounds) throw expected('written as PostgreSQL writes a range, such as "[1,5)"', text);
      for (const bound of bounds) checkPart(bound);
    }
  };
}

/** A string in the server's own spelling. */
function spelledCodec(type: PostgresType, context: TypeContext): Codec {
  // Only the database knows what such a type makes of a modifier.
  const hasUnknownModifier = type.modifier >= 0 && type.kind === 'base';
  return {
    ...checked(
      opaqueCodec(() => hasUnknownModifier),
      checkOf(type, context),
    ),
    respelled: true,
  };
}

export function codecOf(type: PostgresType, context: TypeContext): Codec {
  if (type.kind !== 'array') return plainCodec(type, context) ?? spelledCodec(type, context);
  const element = itemAt(type.parts, 0);
  if (element.delimiter !== ',') return spelledCodec(type, context);
  return arrayCodec(plainCodec(element, context) ?? spelledCodec(element, context));
}
