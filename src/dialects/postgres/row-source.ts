import type { CatalogueColumn } from '../../model/catalogue.js';
import type { Cell } from '../../model/values/codec.js';
import { columnEquals } from '../path-sql.js';
import { arrayText } from './quote.js';

/** Rows as one array parameter a column, and the table `v (c0, c1, …, n)` that reads them; `n` counts from 1. */
export function unnest(width: number): string {
  const places = Array.from({ length: width }, (_, index) => index);
  const arrays = places.map((index) => `$${index + 1}::text[]`).join(', ');
  return `unnest(${arrays}) WITH ORDINALITY AS v (${places.map((index) => `c${index}`).join(', ')}, n)`;
}

/** The parameters of {@link unnest}. */
export function transposed(rows: Cell[][]): string[] {
  return (rows[0] ?? []).map((_, index) => arrayText(rows.map((row) => row[index] ?? null)));
}

export const fromUnnest = (index: number): string => `v.c${index}`;
export const fromParameter = (index: number): string => `$${index + 1}`;

/** Matches the rows of `t` with the first values of a source. */
export function equal(columns: CatalogueColumn[], source: (index: number) => string): string {
  return columns.map((column, index) => columnEquals('t', column, column.sql.write(source(index)))).join(' AND ');
}
