// A foreign key accepts any row of its table. To a tenant, another tenant's row does not exist, so a reference to one is
// refused in the same words as a reference to no row.
import { invalid } from '../../api/error.js';
import type { ForeignKey } from '../../model/catalogue.js';
import {
  allTypes,
  type Column,
  type EntityType,
  type Model,
  NOT_READ,
  partBehind,
  rootType,
} from '../../model/entity-type.js';
import type { Cell } from '../../model/values/codec.js';
import { groupBy, itemAt } from '../../support/lists.js';
import { findBy } from '../find-by.js';
import { withUnseenRows } from '../plan/other-tenants.js';
import type { Write } from '../plan/schedule.js';
import { plannedValue } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { noTarget } from './constraint-sentence.js';
import { isFilledIn, pointersTo } from './explain-refusal.js';

/** The columns of these names, hidden ones too. */
function columnsAt({ table, columnsByName }: EntityType, wanted: string[]): Column[] {
  return wanted.flatMap((name) => {
    const hidden = table.columns.filter((column) => column.name === name);
    return columnsByName.get(name) ?? hidden.map((column) => ({ ...column, position: NOT_READ, readOnly: true }));
  });
}

/** The indexes of the tuples that a row of this place has, under a root of the viewer's. One round trip for each level. */
async function ownAt(work: Work, type: EntityType, by: Column[], tuples: Cell[][]): Promise<number[]> {
  const { link } = type;
  if (!link) {
    const found = await findBy(work, type, by, tuples, [...type.scope.keys()], work.viewer.scopeOf(type));
    return found.filter(({ asExpected }) => asExpected).map(({ index }) => index);
  }
  const [own, referenced] = [link.pairs.map((pair) => pair.own), link.pairs.map((pair) => pair.referenced)];
  const found = await findBy(work, type, by, tuples, own);
  const parents = found.map(({ values }) => values);
  return (await ownAt(work, link.parent, referenced, parents)).map((at) => itemAt(found, at).index);
}

/** The searches that find the viewer's own among a key's targets; undefined if the targets are common to all. */
function searchesFor(
  work: Work,
  model: Model,
  type: EntityType,
  key: ForeignKey,
): ((tuples: Cell[][]) => Promise<number[]>)[] | undefined {
  const { viewer } = work;
  const places = allTypes(model).filter(({ table }) => table.id === key.referencedTableId);
  if (places.length > 0) {
    if (places.every((place) => rootType(place).scope.size === 0)) return undefined;
    return places
      .filter((place) => viewer.mayUse(rootType(place)))
      .map((place) => {
        // A common place keeps its `where`, which is all that tells its rows from the tenants'.
        const searched = rootType(place).scope.size > 0 ? withUnseenRows(place) : { ...place, softDelete: undefined };
        return (tuples) => ownAt(work, searched, columnsAt(place, key.referencedColumns), tuples);
      });
  }
  // A table outside the model belongs to tenants where the model's `references` say so, as in a look-up.
  const target = [...type.targets.values()]
    .flat()
    .find((each) => each.type.table.id === key.referencedTableId && each.scoped.length > 0);
  if (!target) return undefined;
  const scope = viewer.scopeOf(rootType(type));
  const [columns, values] = [target.scoped.map(([column]) => column), target.scoped.map(([, at]) => itemAt(scope, at))];
  const search = async (tuples: Cell[][]): Promise<number[]> => {
    const found = await findBy(
      work,
      target.type,
      columnsAt(target.type, key.referencedColumns),
      tuples,
      columns,
      values,
    );
    return found.filter(({ asExpected }) => asExpected).map(({ index }) => index);
  };
  return [search];
}

async function requireOwnTargets(
  work: Work,
  model: Model,
  rows: Row[],
  key: ForeignKey,
  target: string,
): Promise<void> {
  const { type } = itemAt(rows, 0);
  // A scope column may be hidden, and a new row has its value all the same.
  const columns = columnsAt(type, key.columns).map(
    (own) => [...type.scope.keys()].find(({ name }) => name === own.name) ?? own,
  );
  const chosen = columns.filter((column) => !isFilledIn(type, column) && !partBehind(type, column));
  const referring = rows
    .filter((row) => chosen.some((column) => row.changes?.has(column)))
    .map((row) => ({ row, tuple: columns.map((column) => plannedValue(row, column) ?? null) }))
    .filter(({ tuple }) => !tuple.includes(null));
  const searches = referring.length > 0 ? searchesFor(work, model, type, key) : undefined;
  if (!searches) return;
  const tuples = referring.map(({ tuple }) => tuple);
  const own = new Set((await Promise.all(searches.map((search) => search(tuples)))).flat());
  const { row } = referring.find((_, index) => !own.has(index)) ?? {};
  if (row) throw invalid(pointersTo(row, columns).map((pointer) => ({ pointer, ...noTarget(row, key, target) })));
}

/**
 * Refuses a new or changed reference to a row outside the viewer's scope. Call it behind the writes: then a target that
 * the save itself inserts is found, and the foreign key has checked that each target exists.
 */
export async function requireTargetsInScope(work: Work, model: Model, writes: Write[]): Promise<void> {
  if (!work.viewer.limited) return;
  const rows = new Set(writes.flatMap((write) => write.rows.flatMap(({ row }) => (row.gone ? [] : row))));
  const checks = [...groupBy([...rows], ({ type }) => type)].flatMap(([{ table, relations }, ofType]) =>
    relations.keys
      .filter(({ key }) => key.tableId === table.id)
      .map(({ key, other }) => requireOwnTargets(work, model, ofType, key, other)),
  );
  await Promise.all(checks);
}
