import { EntityLockError, shortened } from '../../api/error.js';
import { stringifyJson } from '../../api/exact-json.js';
import type { FilterValue, Json, LookUpResult } from '../../api/types.js';
import type { Find, Test } from '../../dialects/find-sql.js';
import type { Work } from '../../entity/work.js';
import {
  allTypes,
  type EntityType,
  isComparable,
  type Model,
  names,
  type SortTerm,
  type Target,
} from '../../model/entity-type.js';
import { groupBy, itemAt, zip } from '../../support/lists.js';
import { nearest } from '../../model/names.js';
import { parseType } from '../../model/path.js';
import { type Cell, encodeUntyped, Misfit } from '../../model/values/codec.js';
import { distinct, encodeValue, visibleTargets, wordsOf } from './list-request.js';
import { badCursor, encodeFor, pack, refusingMalformed, unpack } from './paging.js';
import { readPage } from './read-page.js';

type Item = LookUpResult['items'][number];

export interface CheckedLookUp {
  q?: string;
  values?: FilterValue[];
  limit: number;
  after?: string;
}

export interface Reference {
  root: EntityType;
  targets: Target[];
}

export function findReference(model: Model, place: string, columnName: string): Reference {
  const root = parseType(model, itemAt(place.split('/'), 0));
  const type = allTypes(model).find(({ id }) => id === place);
  const column = type?.columnsByName.get(columnName);
  const targets = column && type?.targets.get(column);
  if (targets) return { root, targets };
  const hint = nearest(columnName, names([...(type?.targets.keys() ?? [])]));
  throw new EntityLockError(
    'not-found',
    `The model has no reference "${shortened(columnName, 200)}" at ${shortened(place, 200)}.${hint}`,
  );
}

const textOf = (value: Json): string => (typeof value === 'string' ? value : stringifyJson(value));

/** A target's rows in the order of their labels. Each has the key and then the label's columns. */
function findOf(
  { viewer }: Work,
  root: EntityType,
  target: Target,
  tests: Test[],
  texts: string[],
  limit: number,
): Find {
  const { value, label } = target;
  const visible = visibleTargets(viewer, root, target);
  return {
    ...visible,
    columns: [value, ...label],
    tests: [...visible.tests, { column: value, is: 'not null' }, ...tests],
    search: { columns: label, texts },
    order: orderOf(target),
    limit,
  };
}

function orderOf({ value, label }: Target): SortTerm[] {
  return distinct([...label.filter(isComparable), value].map((column) => ({ column, descending: false })));
}

function decode({ value, label }: Target, cells: Cell[]): Json[] {
  return zip([value, ...label], cells).map(([{ codec }, cell]) => (cell === null ? null : codec.decode(cell)));
}

function itemOf(target: Target, cells: Cell[]): Item {
  const [value = null, ...parts] = decode(target, cells);
  const shown = parts.filter((part) => part !== null && part !== '');
  return { value, label: shown.map(textOf).join(' ') || textOf(value) };
}

async function readItems(work: Work, root: EntityType, target: Target, test: Test, limit: number): Promise<Item[]> {
  const { rows } = await work.transaction.execute(work.statements.find(findOf(work, root, target, [test], [], limit)));
  return rows.map((cells) => itemOf(target, cells));
}

const byValue = (items: Item[]): Item[][] => [...groupBy(items, ({ value }) => textOf(value)).values()];

function asKey({ value: column }: Target, text: string): string | undefined {
  try {
    return (column.codec.expansion?.(text) ?? 0) > 1000 ? undefined : encodeUntyped(column.codec, text);
  } catch (error) {
    if (error instanceof Misfit) return undefined;
    throw error;
  }
}

/** A cursor is the index of a target and then, unless the page starts at its first row, the values of the row before. */
function cursorAt(at: number, target: Target, cells: Cell[] | undefined): string {
  if (!cells) return pack([at]);
  const [columns, values] = [[target.value, ...target.label], decode(target, cells)];
  return pack([at, ...orderOf(target).map(({ column }) => values[columns.indexOf(column)] ?? null)]);
}

function parseCursor(targets: Target[], text: string): [at: number, start: Cell[] | undefined] {
  return refusingMalformed(() => {
    const [at, ...values] = unpack(text);
    const target = typeof at === 'number' ? targets[at] : undefined;
    if (!target) throw badCursor();
    return [Number(at), values.length > 0 ? encodeFor(orderOf(target), values) : undefined];
  });
}

async function labelsOfKeys(work: Work, { root, targets }: Reference, keys: FilterValue[]): Promise<Item[]> {
  const found = targets.map(async (target) => {
    const values = keys.map((key) => encodeValue(target.value, key, 'value'));
    return keys.length > 0
      ? readItems(work, root, target, { column: target.value, is: 'one of', values }, work.maxRows)
      : [];
  });
  // To a back end, a key that is unique only within a tenant can mean several rows. It then has no label.
  return byValue((await Promise.all(found)).flat()).flatMap((same) => (same.length === 1 ? same : []));
}

/** The row whose key is `q` comes first. Then come the rows of each target whose labels have all the words of `q`. */
export async function lookUp(
  work: Work,
  reference: Reference,
  { q = '', values, limit, after }: CheckedLookUp,
  maxRowBytes: number,
): Promise<LookUpResult> {
  if (values) return { items: await labelsOfKeys(work, reference, values), more: false };
  const { root, targets } = reference;
  const words = wordsOf(q);
  const keyTests = (target: Target, is: 'eq' | 'ne'): Test[] => {
    const value = words.length > 0 ? asKey(target, q.trim()) : undefined;
    return value === undefined ? [] : [{ column: target.value, is, value }];
  };
  const [first, start] = after === undefined ? [0, undefined] : parseCursor(targets, after);
  const exact =
    after === undefined
      ? targets.flatMap((target) => keyTests(target, 'eq').map((test) => readItems(work, root, target, test, 1)))
      : [];
  const items = (await Promise.all(exact)).flat().slice(0, 1);

  let next: string | undefined;
  for (let at = first; at < targets.length && next === undefined; at++) {
    const target = itemAt(targets, at);
    const find = findOf(work, root, target, keyTests(target, 'ne'), words, limit - items.length);
    const { rows, more } = await readPage(work, find, at === first ? start : undefined, maxRowBytes);
    items.push(...rows.map((cells) => itemOf(target, cells)));
    if (more) next = cursorAt(at, target, rows.at(-1));
  }
  const unique = byValue(items).map((same) => itemAt(same, 0));
  return next === undefined ? { items: unique, more: false } : { items: unique, more: true, next };
}
