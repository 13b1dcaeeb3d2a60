import type { EntityConfig, Place } from '../file/config.js';
import { type Column, type EntityType, isComparable, type ListSettings } from '../entity-type.js';
import type { ModelNames } from './model-names.js';

export const isSearchable = ({ codec }: Column): boolean => codec.kind !== 'binary';

/** `-issued_on` as its column's name, and whether it descends. */
export function splitSort(term: string): [name: string, descending: boolean] {
  return [term.replace(/^[-+]/, ''), term.startsWith('-')];
}

export function buildList(
  type: EntityType,
  config: NonNullable<EntityConfig['list']>,
  place: Place,
  named: ModelNames,
): ListSettings {
  function column(name: string, at: Place, fits: (column: Column) => boolean, verb: string): Column {
    const found = named.visible(type, named.column(type.table, name, at).name, at, 'the list');
    if (fits(found)) return found;
    throw named.mistake(at, `a list cannot ${verb} ${found.typeName} values.`);
  }

  const { columns = [], search = [], sort = [] } = config;
  return {
    columns: columns.map((name, at) => column(name, [...place, 'columns', at], () => true, 'show')),
    search: search.map((name, at) => column(name, [...place, 'search', at], isSearchable, 'search')),
    sort: sort.map(splitSort).map(([name, descending], at) => ({
      column: column(name, [...place, 'sort', at], isComparable, 'be sorted by'),
      descending,
    })),
  };
}
