import { EntityLockError, shortened } from '../../api/error.js';
import { stringifyJson } from '../../api/exact-json.js';
import type { FilterValue, Json, LookUpResult } from '../../api/types.js';
import type { Test } from '../../dialects/find-sql.js';
import type { Work } from '../../entity/work.js';
import {
  allTypes,
  type EntityType,
  isComparable,
  lineage,
  type Model,
  names,
  type Target,
} from '../../model/entity-type.js';
import { groupBy, itemAt, zip } from '../../support/lists.js';
import { nearest } from '../../model/names.js';
import { parseType } from '../../model/path.js';
import { encodeUntyped, Misfit } from '../../model/values/codec.js';
import { distinct, encodeValue } from './list-request.js';

const MAX_WORDS = 10;

type Item = LookUpResult['items'][number];

export interface CheckedLookUp {
  q?: string;
  values?: FilterValue[];
  limit: number;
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

async function read(
  work: Work,
  root: EntityType,
  target: Target,
  tests: Test[],
  texts: string[],
  limit: number,
): Promise<Item[]> {
  const { transaction, statements, viewer } = work;
  const { type, value, label, scoped } = target;
  const own = viewer.scopeOf(root);
  const inScope =
    own.length > 0 ? scoped.map(([column, at]): Test => ({ column, is: 'eq', value: itemAt(own, at) })) : [];
  const columns = [value, ...label];
  const sorted = [...label.filter(isComparable), value];
  const { rows } = await transaction.execute(
    statements.find({
      type,
      columns,
      scope: viewer.scopeOf(itemAt(lineage(type), 0)),
      tests: [...inScope, { column: value, is: 'not null' }, ...tests],
      search: { columns: label, texts },
      order: distinct(sorted.map((column) => ({ column, descending: false }))),
      limit,
    }),
  );
  return rows.map((cells) => {
    const [key = null, ...parts] = zip(columns, cells).map(([{ codec }, cell]) =>
      cell === null ? null : codec.decode(cell),
    );
    return {
      value: key,
      label:
        parts
          .filter((part) => part !== null && part !== '')
          .map(textOf)
          .join(' ') || textOf(key),
    };
  });
}

function asKey({ value: column }: Target, text: string): Test[] | undefined {
  try {
    return (column.codec.expansion?.(text) ?? 0) > 1000
      ? undefined
      : [{ column, is: 'eq', value: encodeUntyped(column.codec, text) }];
  } catch (error) {
    if (error instanceof Misfit) return undefined;
    throw error;
  }
}

export async function lookUp(
  work: Work,
  { root, targets }: Reference,
  { q = '', values, limit }: CheckedLookUp,
): Promise<LookUpResult> {
  const fromAll = async (each: (target: Target) => Promise<Item[]> | Item[]): Promise<Item[]> =>
    (await Promise.all(targets.map(async (target) => each(target)))).flat();
  const byValue = (items: Item[]): Item[][] => [...groupBy(items, ({ value }) => textOf(value)).values()];
  if (values) {
    const found = await fromAll((target) => {
      const column = target.value;
      const test: Test = { column, is: 'one of', values: values.map((value) => encodeValue(column, value, 'value')) };
      return values.length > 0 ? read(work, root, target, [test], [], work.maxRows) : [];
    });
    // To a back end, a key that is unique only within a tenant can mean several rows. It then has no label.
    return {
      items: byValue(found)
        .filter((same) => same.length === 1)
        .flat(),
      more: false,
    };
  }
  const words = q.split(/\s+/).filter(Boolean).slice(0, MAX_WORDS);
  const [exact, matching] = await Promise.all([
    fromAll((target) => {
      const tests = words.length > 0 && asKey(target, q.trim());
      return tests ? read(work, root, target, tests, [], 1) : [];
    }),
    fromAll((target) => read(work, root, target, [], words, limit + 1)),
  ]);
  const items = byValue([...exact, ...matching]).map((same) => itemAt(same, 0));
  return { items: items.slice(0, limit), more: items.length > limit };
}
