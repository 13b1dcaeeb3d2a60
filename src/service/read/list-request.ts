import { EntityLockError, shortened } from '../../api/error.js';
import type { ColumnFilter, FilterValue } from '../../api/types.js';
import type { Find, Labels, Selection, Test } from '../../dialects/find-sql.js';
import { splitSort } from '../../model/build/build-list.js';
import {
  type Column,
  type EntityType,
  isComparable,
  names,
  rootType,
  type SortTerm,
  type Target,
} from '../../model/entity-type.js';
import { nearest } from '../../model/names.js';
import { encodeUntyped, Misfit } from '../../model/values/codec.js';
import type { Viewer } from '../../model/viewer.js';
import { itemAt } from '../../support/lists.js';
import { calendarOf, dayTests, isDayOf } from './whole-day.js';

const MAX_TESTS = 100;

export function badQuery(message: string): EntityLockError {
  return new EntityLockError('bad-request', message);
}

/** A hidden column is answered as one that does not exist. */
function columnNamed(type: EntityType, name: string, part: string, compared: boolean): Column {
  const column = type.columnsByName.get(name);
  if (!column)
    throw badQuery(
      `${part}: ${type.name} has no column "${shortened(name, 200)}".${nearest(name, names(type.columns))}`,
    );
  if (compared && !isComparable(column))
    throw badQuery(`${part}: ${name} has the type ${column.typeName}, whose values cannot be compared.`);
  return column;
}

function refusingMisfits<Value>({ name }: Column, part: string, encode: () => Value): Value {
  try {
    return encode();
  } catch (error) {
    throw error instanceof Misfit ? badQuery(`${part}: the value for ${name} ${error.message}.`) : error;
  }
}

export function encodeValue(column: Column, value: FilterValue, part: string): string {
  return refusingMisfits(column, part, () => {
    if ((column.codec.expansion?.(value) ?? 0) > 1000) throw new Misfit('is too long when written out');
    return encodeUntyped(column.codec, String(value));
  });
}

function containsTests(column: Column, texts: string[]): Test[] {
  if (texts.length > 0 && column.codec.kind !== 'text')
    throw badQuery(`filter: "contains" is for text, and ${column.name} has the type ${column.typeName}.`);
  // The engines disagree on whether a text contains the empty one.
  return texts.map((value): Test => (value === '' ? { column, is: 'not null' } : { column, is: 'contains', value }));
}

function calendarNamed(timeZone: string): Intl.DateTimeFormat {
  try {
    return calendarOf(timeZone);
  } catch {
    throw badQuery(`timeZone: "${timeZone}" is not a time zone. Give a name such as Europe/Berlin or UTC.`);
  }
}

/** @param timeZone If it is given, a date on a timestamp column stands for its whole day. */
export function testsOf(type: EntityType, filter: [string, ColumnFilter][], timeZone?: string): Test[] {
  const count = filter
    .flatMap(([, tests]) => Object.values<unknown>({ ...tests }).flat())
    .filter((value) => value !== undefined).length;
  if (count > MAX_TESTS) throw badQuery(`filter: a list takes at most ${MAX_TESTS} tests.`);
  const calendar = timeZone === undefined ? undefined : calendarNamed(timeZone);
  return filter.flatMap(([name, { null: isNull, contains = [], ...comparisons }]): Test[] => {
    const given = Object.entries(comparisons) as [keyof typeof comparisons, FilterValue | FilterValue[] | undefined][];
    const compared = given.flatMap(([is, values = []]) => [values].flat().map((value) => ({ is, value })));
    const column = columnNamed(type, name, 'filter', compared.length > 0);
    return [
      ...compared.flatMap(({ is, value }): Test[] =>
        calendar && isDayOf(column, value)
          ? refusingMisfits(column, 'filter', () => dayTests(column, is, value, calendar))
          : [{ column, is, value: encodeValue(column, value, 'filter') }],
      ),
      ...containsTests(column, [contains].flat()),
      ...(isNull === undefined ? [] : [{ column, is: isNull ? 'null' : 'not null' } as const]),
    ];
  });
}

/** Keeps the first term of each column, since SQL Server refuses a second. */
export function distinct(terms: SortTerm[]): SortTerm[] {
  return terms.filter(({ column }, at) => terms.findIndex((other) => other.column === column) === at);
}

/** The order asked for, or else the model's, and then the key, which leaves no ties. */
export function orderOf(type: EntityType, sort: string[]): SortTerm[] {
  const asked = sort
    .map(splitSort)
    .map(([name, descending]) => ({ column: columnNamed(type, name, 'sort', true), descending }));
  const byKey = type.key.map((column) => ({ column, descending: false }));
  return distinct([...(asked.length > 0 ? asked : (type.list?.sort ?? [])), ...byKey]);
}

export function wordsOf(q = ''): string[] {
  return [...new Set(q.split(/\s+/).filter(Boolean))];
}

/** The rows of a reference's target that the viewer may see. */
export function visibleTargets(viewer: Viewer, referring: EntityType, { type, scoped }: Target): Selection {
  const own = viewer.scopeOf(referring);
  const tests =
    own.length > 0 ? scoped.map(([column, at]): Test => ({ column, is: 'eq', value: itemAt(own, at) })) : [];
  return { type, scope: viewer.scopeOf(rootType(type)), tests };
}

/** The labels of the references that a list shows or searches. Without `list.columns`, that is all of them. */
function labelsOf(viewer: Viewer, type: EntityType): Labels[] {
  const { list } = type;
  const scope = [...type.scope.keys()];
  const isShown = (column: Column): boolean =>
    !list?.columns.length || [...list.columns, ...list.search].includes(column);
  return [...type.targets]
    .flatMap(([column, targets]) => (isShown(column) ? targets.map((target) => ({ column, target })) : []))
    .filter(({ target }) => viewer.mayUse(rootType(target.type)))
    .map(({ column, target }) => ({
      ...visibleTargets(viewer, type, target),
      columns: target.label,
      // A key may be unique only within a tenant, and a back end sees the rows of all tenants.
      pairs: [
        [column, target.value],
        ...target.scoped.map(([other, at]): [Column, Column] => [itemAt(scope, at), other]),
      ],
    }));
}

export function searchOf(viewer: Viewer, type: EntityType, q: string | undefined): Find['search'] {
  const { list, columns } = type;
  const texts = wordsOf(q);
  const searched = list?.search.length ? list.search : columns.filter(({ codec }) => codec.kind === 'text');
  return { columns: searched, labels: texts.length > 0 ? labelsOf(viewer, type) : [], texts };
}
