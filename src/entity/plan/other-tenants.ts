/*
 * The database's referential actions ignore `scope`, `softDelete`, `where` and row security alike. These checks keep a
 * save's actions away from other tenants' rows, and refuse the save where the service cannot see what they would reach.
 */
import { EntityLockError } from '../../api/error.js';
import type { Referrers } from '../../dialects/constraint-statements.js';
import { changesReferrers, type Table } from '../../model/catalogue.js';
import { type Cascade, type EntityType, lineage, names, rootType, subtree } from '../../model/entity-type.js';
import { encodedKey } from '../../model/path.js';
import type { Cell } from '../../model/values/codec.js';
import { groupBy } from '../../support/lists.js';
import type { Work } from '../work.js';
import { changedBy, setOff } from './actions.js';

/** The referring rows that lie in one place, as `referrersAt` gives them. */
export interface Placed {
  type: EntityType;
  rows: Cell[][];
}

export function notCovered(what: string): EntityLockError {
  const message = `Through a foreign key, this save would change ${what} that your credentials do not cover.`;
  return new EntityLockError('forbidden', message);
}

function cannotTell(constraint: string, { name, rowSecurity }: Table): EntityLockError {
  return new EntityLockError(
    'forbidden',
    `The constraint ${constraint} could change rows that the row security policies of ${name} (${rowSecurity?.policies.join(', ')}) hide, and those may be another tenant's. Put the column of the model's scope into that foreign key, or take away its action.`,
  );
}

/** The columns of a referring table that a key ties to the tenant's columns; none unless it ties all of them. */
function carried(tenant: string[], pairs: Cascade['pairs']): string[] {
  const own = pairs.filter(({ referenced }) => tenant.includes(referenced.name)).map((pair) => pair.own.name);
  return own.length === tenant.length ? own : [];
}

function tenantColumns({ link, scope }: EntityType): string[] {
  return link ? carried(tenantColumns(link.parent), link.pairs) : names([...scope.keys()]);
}

/**
 * Refuses a write whose actions lead through a table with row security, where they could reach rows that the trace
 * cannot see. Keys that carry the tenant's columns all the way reach only that tenant's rows, so they pass.
 * @param changed The columns that the write changes; undefined for a delete.
 */
export function requireTraceable(type: EntityType, changed: string[] | undefined): void {
  const followed = new Set<string>();
  const follow = (cascades: Cascade[], columns: string[] | undefined, tenant: string[], hiding?: Table): void => {
    for (const cascade of setOff(cascades, columns)) {
      const { key, table, pairs, places, onward } = cascade;
      const [hides, own] = [hiding ?? (table.rowSecurity && table), carried(tenant, pairs)];
      if (hides && places.length > 0 && own.length === 0) throw cannotTell(key.name, hides);
      // Keys can run in a circle.
      const step = JSON.stringify([key.tableId, key.name, !columns, own, !hides]);
      if (followed.has(step)) continue;
      followed.add(step);
      follow(onward, changedBy(cascade, columns), own, hides);
    }
  };
  follow(type.relations.cascades, changed, tenantColumns(type));

  // Hidden children belong to their root's tenant. Under a root that is common to all, they may be anybody's.
  if (changed || rootType(type).scope.size > 0 || lineage(type).some(({ table }) => table.rowSecurity)) return;
  for (const { link, table } of subtree(type).slice(1)) {
    if (table.rowSecurity && link?.key && !link.viaParent && changesReferrers(link.key.onDelete))
      throw cannotTell(link.key.name, table);
  }
}

/** The place with the rows that are softly deleted or outside its `where`. A polymorphic link needs its `where`. */
export function withUnseenRows(type: EntityType): EntityType {
  const { link } = type;
  return {
    ...type,
    softDelete: undefined,
    where: link && !link.key ? type.where : new Map<never, never>(),
    link: link && { ...link, parent: withUnseenRows(link.parent) },
  };
}

/** @param from The index of the cell at which the root's key begins in each row. */
async function requireInScope(work: Work, { type, rows }: Placed, from: number): Promise<void> {
  const { transaction, statements, viewer } = work;
  const root = rootType(type);
  if (!viewer.limited || root.scope.size === 0 || rows.length === 0) return;
  if (!viewer.mayUse(root)) throw notCovered('a row');
  const keys = rows.map((cells) => encodedKey(root, cells.slice(from, from + root.key.length)));
  const distinct = [...groupBy(keys, (key) => JSON.stringify(key)).values()].flatMap((same) => same.slice(0, 1));
  const owners = await transaction.execute(statements.scopes(root, viewer.scopeOf(root), distinct));
  if (owners.rows.some(([, inScope]) => inScope !== '1')) throw notCovered('a row');
}

/**
 * Refuses a save unless every row that one of its actions reaches is the viewer's own, or is nobody's.
 * @param wanted Its columns tell the rows apart.
 * @param all Every row that the action reaches, and `visible` those of them that are part of an entity.
 */
export async function requireOwnRows(
  work: Work,
  { key, places }: Cascade,
  wanted: Referrers,
  all: Cell[][],
  visible: Placed[],
): Promise<void> {
  const hiding = places.flatMap(lineage).find(({ table }) => table.rowSecurity);
  if (!work.viewer.limited && !hiding) return;
  const width = wanted.columns.length;
  const idOf = (cells: Cell[]): string => JSON.stringify(cells.slice(0, width));
  const idsIn = (found: Placed[]): Set<string> => new Set(found.flatMap(({ rows }) => rows.map(idOf)));
  const seen = idsIn(visible);
  const lookFurther = all.length > visible.reduce((sum, { rows }) => sum + rows.length, 0);
  const unseen = await Promise.all(
    (lookFurther ? places.map(withUnseenRows) : []).map(async (type): Promise<Placed> => {
      const { rows } = await work.transaction.execute(work.statements.referrersAt(type, wanted));
      // Without an index, a softly deleted row can have the key of a live one.
      return { type, rows: type.keyIndex === undefined ? rows : rows.filter((cells) => !seen.has(idOf(cells))) };
    }),
  );
  const placed = idsIn([...visible, ...unseen]);
  // A row that hangs under no root may have one that a policy hides.
  if (hiding && all.some((cells) => !placed.has(idOf(cells)))) throw cannotTell(key.name, hiding.table);
  await Promise.all([...visible, ...unseen].map((each) => requireInScope(work, each, width)));
}
