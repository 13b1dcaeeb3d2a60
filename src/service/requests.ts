import { z } from 'zod';
import { EntityLockError, pointerTo, shortened } from '../api/error.js';
import { ExactNumber, isJsonObject, isPlainObject } from '../api/exact-json.js';
import type { ColumnFilter, Data, FilterValue } from '../api/types.js';
import { nearest } from '../model/names.js';
import { MAX_TTL_SECONDS } from './settings.js';

const MAX_PATH_LENGTH = 16_000;
const MAX_PROBLEMS = 5;

/** Strict, because a misspelt `keepLock` or `version` would otherwise be dropped without a word. */
function object<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => {
      const [key] = issue.code === 'unrecognized_keys' ? issue.keys : [];
      return key === undefined
        ? undefined
        : `"${shortened(key, 200)}" is not a field here.${nearest(key, Object.keys(shape))}`;
    },
  });
}

/** Stops at the first few elements that are malformed. `z.array` would describe every one of a million. */
function list<Item>(item: z.ZodType<Item>, least = 0): z.ZodType<Item[]> {
  return z
    .array(z.unknown())
    .min(least)
    .transform((elements, context) => {
      const items: Item[] = [];
      for (const [index, element] of elements.entries()) {
        const result = item.safeParse(element);
        if (result.success) items.push(result.data);
        for (const { message, path } of result.error?.issues ?? [])
          context.issues.push({ code: 'custom', message, path: [index, ...path], input: element });
        if (context.issues.length >= MAX_PROBLEMS) break;
      }
      return items;
    });
}

const text = (longest: number): z.ZodString =>
  z
    .string()
    .max(longest)
    .refine((value) => !/[\0\p{Surrogate}]/u.test(value), 'must be Unicode text without U+0000');

const filled = (longest: number): z.ZodString =>
  text(longest).refine((value) => value.trim() !== '', 'must not be empty');

/** A whole number, which a client in another language may have written as `30.0`. */
const whole = (least: number, most: number): z.ZodType<number> =>
  z.preprocess((value) => (value instanceof ExactNumber ? Number(value.text) : value), z.int().min(least).max(most));

const path = filled(MAX_PATH_LENGTH);
const data = z.custom<Data>(isJsonObject, 'must be an object');
const page = { limit: whole(1, 1000).default(100), after: text(MAX_PATH_LENGTH).optional() };

const filterValue = z.custom<FilterValue>(
  (value) =>
    ['number', 'boolean'].includes(typeof value) ||
    value instanceof ExactNumber ||
    text(MAX_PATH_LENGTH).safeParse(value).success,
  'must be text, a number or a boolean',
);
const asList = (value: unknown): unknown => (Array.isArray(value) ? value : [value]);
const compared = z.preprocess(asList, list(filterValue)).optional();
const columnFilter: z.ZodType<ColumnFilter> = z.preprocess(
  (value) => (value === null ? { null: true } : isPlainObject(value) ? value : { eq: value }),
  object({
    eq: compared,
    ne: compared,
    lt: compared,
    lte: compared,
    gt: compared,
    gte: compared,
    contains: z.preprocess(asList, list(text(200))).optional(),
    null: z.boolean('must be true or false').optional(),
  }),
);
/** A map, since an object would lose a column called `__proto__`. */
const filter = z
  .preprocess(
    (value) => (isPlainObject(value) ? new Map(Object.entries(value)) : value),
    z.map(z.string(), columnFilter, 'must be an object'),
  )
  .transform((byColumn) => [...byColumn])
  .default([]);
const q = text(200).optional();
const sort = z.array(filled(200)).max(10).default([]);

const lockOptions = {
  mode: z.enum(['exclusive', 'shared']).default('exclusive'),
  waitMs: whole(0, 60_000).default(0),
  read: z.boolean().default(true),
};

const change = object({
  path,
  data: data.optional(),
  delete: z.boolean().optional(),
  version: z.string().optional(),
}).refine((given) => (given.data === undefined) === (given.delete === true), 'needs either "data" or "delete": true');

export const schemas = {
  session: object({
    user: filled(256),
    ttlSeconds: whole(1, MAX_TTL_SECONDS).optional(),
    page: z.boolean().optional(),
  }),
  lock: object({
    paths: list(path, 1),
    ...lockOptions,
    takeOver: z.literal('own').optional(),
  }),
  lockNext: object({
    next: object({ type: filled(200), filter, sort, limit: whole(1, 1000).default(1) }),
    ...lockOptions,
    paths: z.undefined('cannot be given together with "next"').optional(),
  }),
  // Earlier releases passed over a heartbeat's body, so unknown fields are no error.
  heartbeat: z.object({ leaving: z.boolean().optional() }),
  save: object({ changes: list(change), keepLock: z.boolean().default(false) }),
  // What GET returned may be sent back whole. The version that counts is the one in If-Match.
  write: z.object({ data }),
  add: object({ child: filled(1000), data }),
  break: object({ reason: filled(1000) }),
  releaseRequest: object({ message: text(1000).optional() }),
  list: object({ ...page, filter, sort, q, timeZone: filled(100).optional() }),
  lookUp: object({
    q,
    values: z.array(filterValue).max(200).optional(),
    limit: whole(1, 200).default(20),
    after: page.after,
  }),
  lockQuery: object({
    ...page,
    path: z.preprocess(asList, z.array(path).max(100)).optional(),
    user: filled(256).optional(),
  }),
};

/** @throws `bad-request`, naming what is malformed. */
export function parseRequest<Value>(schema: z.ZodType<Value>, request: unknown): Value {
  const result = schema.safeParse(request);
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, MAX_PROBLEMS).map((issue) => {
    const pointer = issue.path.reduce<string>((parent, key) => pointerTo(parent, String(key)), '');
    return `${pointer || 'The request'}: ${issue.message}`;
  });
  throw new EntityLockError('bad-request', problems.join('; '));
}
