// The kinds of value in a model file, each with the spellings that it accepts and its message for all others.
import { z } from 'zod';
import { nearest } from '../names.js';

export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const isAbsent = (value: unknown): boolean => value == null || value === '';

/** A setting that may be left out, or left empty. */
export function optional<Value>(type: z.ZodType<Value>): z.ZodOptional<z.ZodType<Value | undefined>> {
  return z.preprocess((value) => (isAbsent(value) ? undefined : value), type.optional()).optional();
}

const expectedName = ({ path = [] }: { path?: PropertyKey[] }): string =>
  `expected a name for "${path.findLast((key) => typeof key === 'string')}".`;

/** YAML reads a name in SQL Server's brackets as a list of one. */
export const name: z.ZodType<string> = z.preprocess(
  (value): unknown => (Array.isArray(value) && value.length === 1 ? value[0] : value),
  z.string({ error: expectedName }).min(1, { error: expectedName }),
);

const FLAGS = new Map(Object.entries({ true: true, yes: true, false: false, no: false }));

export const flag: z.ZodType<boolean> = z.preprocess(
  (value) => (typeof value === 'string' ? FLAGS.get(value.toLowerCase()) : value),
  z.boolean('expected true or false.'),
);

/** A single item needs no list around it. */
export function list<Item>(array: z.ZodType<Item[]>): z.ZodType<Item[]> {
  return z.preprocess((value): unknown => (Array.isArray(value) ? value : isAbsent(value) ? [] : [value]), array);
}

/** Checks a map's keys before its values, since a misspelt key is the cause of the missing one. */
function withKeys<Value>(map: z.ZodType<Value>, refusal: (key: string) => string | undefined): z.ZodType<Value> {
  return z.preprocess((value, context) => {
    if (!isMap(value)) return value;
    for (const key of Object.keys(value)) {
      const message = refusal(key);
      if (message === undefined) continue;
      context.addIssue({ code: 'custom', path: [key], message });
      break;
    }
    return value;
  }, map);
}

/** A map with fixed keys. */
export function settings<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const known = Object.keys(shape);
  return withKeys(z.object(shape, `expected a map with the key "${known[0]}" here.`), (key) =>
    known.includes(key) ? undefined : `"${key}" is not a setting here.${nearest(key, known)}`,
  );
}

/** A map whose keys the author chooses. `refusal` says what is wrong with a key, if anything. */
export function namedMap<Value>(
  value: z.ZodType<Value>,
  refusal: (key: string) => string | undefined,
): z.ZodType<Record<string, Value>> {
  const map = z.record(z.string(), value, 'expected a map of names here.');
  // zod takes only a plain object for a record, and a program may pass an instance of a class.
  return withKeys(
    z.preprocess((given) => (isMap(given) ? { ...given } : given), map),
    refusal,
  );
}
