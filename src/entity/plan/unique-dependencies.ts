import type { IndexFormula } from '../../dialects/constraint-statements.js';
import { type CatalogueColumn, columnsIn, type Index, type Table } from '../../model/catalogue.js';
import { type Column, type EntityType, foreignKeyOf, names } from '../../model/entity-type.js';
import { groupBy } from '../../support/lists.js';
import type { Cell } from '../../model/values/codec.js';
import { plannedValue } from '../planned-value.js';
import type { Work } from '../work.js';
import type { Dependency, Way } from './dependency.js';
import { hasFreeValues } from './free-values.js';
import { type Action, affects, type RowWrite } from './row-write.js';

/** A row's values in an index's columns, before or after its write. */
interface State {
  write: RowWrite;
  after: boolean;
  tuple: Cell[];
}

/** The type's column, if its values are known: it is visible, or one whose value the model fixes. */
function knownColumn(type: EntityType, name: string): Column | undefined {
  return (
    type.columnsByName.get(name) ?? [...type.where.keys(), type.softDelete].find((column) => column?.name === name)
  );
}

function valueOf({ row, computed }: RowWrite, name: string, after: boolean): Cell | undefined {
  const { type } = row;
  const column = knownColumn(type, name);
  if (!column || (after && computed.some((each) => each.column === column))) return undefined;
  const value =
    after && (row.changes?.has(column) || type.columnsByName.has(name))
      ? plannedValue(row, column)
      : row.storedValue(column);
  if (value !== undefined || column !== type.softDelete) return value === undefined ? type.where.get(column) : value;
  return column.codec.kind === 'boolean' ? column.codec.encode(false) : null;
}

/** The index without the parts that read a hidden column. More rows may seem to collide then, but never fewer. */
function formulaOf(table: Table, index: Index, types: EntityType[]): IndexFormula {
  const known = (sql: string): boolean =>
    columnsIn(table, sql).every(({ name }) => types.every((type) => knownColumn(type, name)));
  const parts = index.parts.filter(known);
  const predicate = index.predicate !== null && known(index.predicate) ? index.predicate : null;
  return { parts, predicate, nullsEqual: index.nullsEqual, columns: columnsIn(table, [...parts, predicate].join(' ')) };
}

/** For each state, a text that is the same for those that collide; undefined for one that collides with none. */
async function entriesOf(
  { transaction, statements }: Work,
  formula: IndexFormula,
  states: State[],
): Promise<(Cell | undefined)[]> {
  const isPlain = (part: string): boolean =>
    formula.columns.some(({ name, sql, codec }) => codec.canonical && (part === name || part === sql.name));
  if (formula.predicate === null && formula.parts.every(isPlain)) {
    return states.map(({ tuple }) => (formula.nullsEqual || !tuple.includes(null) ? JSON.stringify(tuple) : undefined));
  }
  const { rows } = await transaction.execute(
    statements.indexEntries(
      formula,
      states.map(({ tuple }) => tuple),
    ),
  );
  const entries = new Map(rows.map(([place, rank]) => [Number(place), rank]));
  return states.map((_, place) => entries.get(place));
}

/** How a row can step aside in an index. Null is preferred, since it passes most checks, and so is a column that changes anyway. */
function wayOut(
  { action, row: { type }, columns: written }: RowWrite,
  index: Index,
  inParts: CatalogueColumn[],
  inPredicate: CatalogueColumn[],
): Way | undefined {
  const { referenced, referring } = type.relations;
  // References to a row that is being deleted may follow it to another value. They must not be cleared before the delete.
  const harmless = ({ name }: Column): boolean =>
    referenced.get(name)?.every((key) => action === 'delete' && !key.onUpdate.startsWith('set')) ?? true;
  const usable = (read: CatalogueColumn[]): Column[] =>
    read
      .flatMap(({ name }) => type.columnsByName.get(name) ?? [])
      .filter((column) => column.writable && !type.key.includes(column) && !foreignKeyOf(type).includes(column))
      .filter((column) => !type.where.has(column) && column !== type.softDelete)
      .filter((column) => written.includes(column) || harmless(column));
  const flags = inPredicate.length === 1 ? usable(inPredicate).filter(({ codec }) => codec.kind === 'boolean') : [];
  // A reference that cascades to null would stay null.
  const followed = ({ name }: Column): boolean =>
    referenced.get(name)?.some((key) => key.onUpdate === 'cascade') ?? false;
  const ways = (columns: Column[]): Way[] => [
    ...columns
      .filter((column) => column.nullable && !index.nullsEqual && index.columns.includes(column.name))
      .filter((column) => !followed(column))
      .map((column): Way => ({ kind: 'clear', columns: [column] })),
    ...columns
      .filter((column) => flags.includes(column) || (hasFreeValues(column) && !referring.has(column.name)))
      .map((column): Way => ({ kind: 'move', column, index })),
  ];
  const all = [...usable(inParts), ...flags];
  const preferred = [
    all.filter((column) => written.includes(column)),
    all.filter(({ name }) => !referenced.has(name)),
    all,
  ];
  return preferred.flatMap(ways)[0];
}

/** A row takes an entry of the index after the row that has it has given it up. */
async function dependenciesIn(work: Work, table: Table, index: Index, writes: RowWrite[]): Promise<Dependency[]> {
  const formula = formulaOf(table, index, [...new Set(writes.map(({ row }) => row.type))]);
  const stateOf = (write: RowWrite, after: boolean): State[] => {
    const tuple = formula.columns.map(({ name }) => valueOf(write, name, after));
    return write.action === (after ? 'delete' : 'insert') || !tuple.every((value) => value !== undefined)
      ? []
      : [{ write, after, tuple }];
  };
  const states = [
    ...writes.flatMap((write) => stateOf(write, false)),
    ...writes.flatMap((write) => stateOf(write, true)),
  ];
  if (formula.parts.length === 0 || formula.columns.length === 0 || states.length === 0) return [];

  const entries = await entriesOf(work, formula, states);
  const [inParts, inPredicate] = [columnsIn(table, formula.parts.join(' ')), columnsIn(table, formula.predicate ?? '')];
  const holders = new Map<string, RowWrite>();
  return states.flatMap(({ write, after }, place): Dependency[] => {
    const entry = entries[place];
    if (entry == null) return [];
    if (!after) holders.set(entry, write);
    const first = holders.get(entry);
    return first && first !== write
      ? [{ first, then: write, constraint: index.name, way: wayOut(first, index, inParts, inPredicate) }]
      : [];
  });
}

const columnsOfIndex = new WeakMap<Index, string[]>();

function readBy(table: Table, index: Index): string[] {
  const columns = columnsOfIndex.get(index) ?? names(columnsIn(table, [...index.parts, index.predicate].join(' ')));
  columnsOfIndex.set(index, columns);
  return columns;
}

/**
 * Finds the order that unique indexes need. Deletes, then updates, then inserts suits them all, so an index matters
 * only where two updates change it, or where foreign keys have changed that order.
 * @returns `defers` is set if a deferrable index is involved. It needs no order, provided that its check is deferred.
 */
export async function uniqueDependencies(
  work: Work,
  writes: RowWrite[],
  reordered: boolean,
): Promise<{ found: Dependency[]; defers: boolean }> {
  const searches: Promise<Dependency[]>[] = [];
  let defers = false;
  for (const [table, ofTable] of groupBy(writes, ({ row }) => row.type.table)) {
    for (const index of ofTable.length > 1 ? table.indexes : []) {
      if (!index.unique) continue;
      // No write changes a key, so the key's index matters only where a new row may replace a deleted one.
      const has = (wanted: Action): boolean => ofTable.some(({ action }) => action === wanted);
      if (ofTable.every(({ row }) => row.type.keyIndex === index.name) && !(has('delete') && has('insert'))) continue;
      const columns = readBy(table, index);
      const involved = ofTable.filter((write) => affects(write, columns));
      const unordered = reordered ? involved : involved.filter(({ action, row }) => action === 'update' && !row.gone);
      if (unordered.length < 2) continue;
      if (index.deferrable) defers = true;
      else searches.push(dependenciesIn(work, table, index, involved));
    }
  }
  return { found: (await Promise.all(searches)).flat(), defers };
}
