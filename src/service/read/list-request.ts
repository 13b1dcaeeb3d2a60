import { EntityLockError, shortened } from '../../api/error.js';
import type { ColumnFilter, FilterValue } from '../../api/types.js';
import type { Find, Test } from '../../dialects/find-sql.js';
import { splitSort } from '../../model/build/build-list.js';
import { type Column, type EntityType, isComparable, names, type SortTerm } from '../../model/entity-type.js';
import { nearest } from '../../model/names.js';
import { encodeUntyped, Misfit } from '../../model/values/codec.js';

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

export function encodeValue({ name, codec }: Column, value: FilterValue, part: string): string {
  try {
    if ((codec.expansion?.(value) ?? 0) > 1000) throw new Misfit('is too long when written out');
    return encodeUntyped(codec, String(value));
  } catch (error) {
    throw error instanceof Misfit ? badQuery(`${part}: the value for ${name} ${error.message}.`) : error;
  }
}

export function testsOf(type: EntityType, filter: [string, ColumnFilter][]): Test[] {
  const tests = filter.flatMap(([name, { null: isNull, ...comparisons }]): Test[] => {
    const given = Object.entries(comparisons) as [
      Exclude<keyof ColumnFilter, 'null'>,
      FilterValue | FilterValue[] | undefined,
    ][];
    const compared = given.flatMap(([is, values = []]) => [values].flat().map((value) => ({ is, value })));
    const column = columnNamed(type, name, 'filter', compared.length > 0);
    return [
      ...compared.map(({ is, value }) => ({ column, is, value: encodeValue(column, value, 'filter') })),
      ...(isNull === undefined ? [] : [{ column, is: isNull ? 'null' : 'not null' } as const]),
    ];
  });
  if (tests.length > MAX_TESTS) throw badQuery(`filter: a list takes at most ${MAX_TESTS} tests.`);
  return tests;
}

/** Each column once. SQL Server refuses a second mention. */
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

export function searchOf({ list, columns }: EntityType, q: string | undefined): Find['search'] {
  const searched = list?.search.length ? list.search : columns.filter(({ codec }) => codec.kind === 'text');
  return { columns: searched, texts: q ? [q] : [] };
}
