import { type CatalogueColumn, isIndexed, type Table } from '../../model/catalogue.js';
import { type EntityType, names } from '../../model/entity-type.js';
import { comparesAlike } from '../path-sql.js';

/** The WITH clause that follows a table's alias, if there are hints. */
export function hinted(hints: string[]): string {
  return hints.length > 0 ? ` WITH (${hints.join(', ')})` : '';
}

/** Forces a seek, since a scan would wait for rows that others are writing. Without an index the hint would be an error. */
export function seekBy(table: Table, columns: CatalogueColumn[]): string[] {
  return isIndexed(table, names(columns)) ? ['FORCESEEK'] : [];
}

/** For a type that is joined to its parent; for a root, one that is found by its key. */
export function seekDown({ link, table, key }: EntityType): string[] {
  if (!link) return seekBy(table, key);
  const columns = link.pairs.map((pair) => pair.own);
  return comparesAlike(link) ? seekBy(table, columns) : [];
}

/** For an ancestor of `from` that is joined to its child. */
export function seekUp(ancestor: EntityType, from: EntityType): string[] {
  const { link } = from;
  if (!link) return [];
  if (link.parent !== ancestor) return seekUp(ancestor, link.parent);
  const columns = link.pairs.map((pair) => pair.referenced);
  return comparesAlike(link) ? seekBy(ancestor.table, columns) : [];
}
