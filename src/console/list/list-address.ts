import type { ListQuery } from '../../client/index.js';

export const TESTS = ['eq', 'ne', 'lt', 'lte', 'gt', 'gte', 'contains', 'null'] as const;
export type Test = (typeof TESTS)[number];

export interface Filter {
  column: string;
  test: Test;
  /** As the API spells it, so that an address means the same in every locale. */
  value: string;
}

/** All that decides what a list page shows. It is kept in the page's address, in the API's own parameters. */
export interface ListAddress {
  q: string;
  filters: Filter[];
  sort: string[];
  /** Those of all pages up to this one, because the API pages only forwards. */
  cursors: string[];
}

export function readAddress(query: string): ListAddress {
  const parameters = new URLSearchParams(query);
  const filters = [...parameters].flatMap(([name, value]) => {
    const [, column, written = 'eq'] = /^filter\[(.+?)\](?:\[(\w+)\])?$/s.exec(name) ?? [];
    const test = TESTS.find((each) => each === written);
    return column === undefined || test === undefined ? [] : [{ column, test, value }];
  });
  const sort = (parameters.get('sort') ?? '').split(',').filter(Boolean);
  return { q: parameters.get('q') ?? '', filters, sort, cursors: parameters.getAll('after') };
}

export function writeAddress({ q, filters, sort, cursors }: ListAddress): string {
  const parameters = new URLSearchParams(q === '' ? {} : { q });
  for (const { column, test, value } of filters) {
    parameters.append(test === 'eq' ? `filter[${column}]` : `filter[${column}][${test}]`, value);
  }
  if (sort.length > 0) parameters.append('sort', sort.join(','));
  for (const cursor of cursors) parameters.append('after', cursor);
  return parameters.toString().replace(/%(?:5B|5D|2C)/g, decodeURIComponent);
}

export function queryOf({ q, filters, sort, cursors }: ListAddress): ListQuery {
  const columns = new Map<string, Filter[]>();
  for (const filter of filters) columns.set(filter.column, [...(columns.get(filter.column) ?? []), filter]);
  const testsOf = (own: Filter[]): object =>
    Object.fromEntries(
      own.map(({ test, value }) => [
        test,
        test === 'null' ? value === 'true' : own.filter((each) => each.test === test).map((each) => each.value),
      ]),
    );
  return {
    q: q.trim() || undefined,
    filter: Object.fromEntries([...columns].map(([column, own]) => [column, testsOf(own)])),
    sort: sort.length > 0 ? sort : undefined,
    after: cursors.at(-1),
  };
}
