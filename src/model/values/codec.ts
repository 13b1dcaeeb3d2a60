import { stringifyJson } from '../../api/exact-json.js';
import type { Json, ValueKind } from '../../api/types.js';

/** A value as it travels to and from the database. Text, because drivers round numbers and shift times. */
export type Cell = string | null;

/** Converts one column type between the database's text and JSON. It never sees NULL. */
export interface Codec {
  readonly kind: ValueKind;
  /** Two values are equal in the database exactly when {@link encode} gives the same text for both. */
  readonly canonical: boolean;
  /** The labels of an enum. */
  readonly values?: string[];
  /** The texts that stand for a float's values that JSON lacks. */
  readonly notFinite?: string[];
  /** Of an array. */
  readonly element?: Codec;
  decode(text: string): Json;
  /** @throws Misfit if the column would not keep the value as it is. */
  encode(value: Json): string;
  /**
   * At most how many characters longer the value is when it is read back, as `1e9` is. It builds nothing of that
   * length, and takes a value that does not fit too. Absent where values hardly grow.
   */
  expansion?(value: Json): number;
  /** Whether a value that differs from what was read would still be stored as that. It takes one that does not fit too. */
  same?(given: Json, read: Json): boolean;
  /** Only the database can say whether two texts are stored alike, as `[1,4]` and `[1,5)` are. */
  readonly respelled?: boolean;
  /** True for encoded text of which only the database can say whether the column keeps it. */
  needsDatabaseCheck?(text: string): boolean;
}

/** A value does not fit its column. The message completes a sentence about the value. */
export class Misfit extends Error {}

export function expected(form: string, value: Json): Misfit {
  const text = stringifyJson(value) ?? String(undefined);
  return new Misfit(`must be ${form}, not ${text.length > 60 ? `${text.slice(0, 57)}...` : text}`);
}

/** The encoded text, or undefined if there is no value or it does not fit. */
export function tryEncode(codec: Codec, value: Json | undefined): string | undefined {
  try {
    return value == null ? undefined : codec.encode(value);
  } catch (error) {
    if (error instanceof Misfit) return undefined;
    throw error;
  }
}

/** Whether two texts from the database stand for one value of the column. */
export function storedAlike(codec: Codec, first: Cell | undefined, second: Cell | undefined): boolean {
  if (codec.kind !== 'json' || first == null || second == null) return first === second;
  return codec.same?.(codec.decode(first), codec.decode(second)) ?? first === second;
}

/**
 * The text that {@link Codec.encode} would give for a stored value, so that the two can be compared.
 * @param decoded The value, if the caller has decoded it already.
 */
export function reencode(codec: Codec, stored: string, decoded?: Json): string {
  if (codec.canonical) return stored;
  try {
    return codec.encode(decoded ?? codec.decode(stored));
  } catch (error) {
    if (error instanceof Misfit) return stored;
    throw error;
  }
}

const BOOLEANS = new Map(Object.entries({ true: true, 1: true, false: false, 0: false }));

/** Encodes text from a model file or a claim, which have no types. SQL Server's users write a bit as a digit. */
export function encodeUntyped(codec: Codec, text: string): string {
  if (text.includes('\0')) throw new Misfit('holds the character U+0000');
  return codec.encode(codec.kind === 'boolean' ? (BOOLEANS.get(text.toLowerCase()) ?? text) : text);
}
