import { EntityLockError } from '../../api/error.js';
import { type EntityType, type Link, names, rootType } from '../../model/entity-type.js';
import { groupBy } from '../../support/lists.js';
import type { Write } from '../plan/schedule.js';
import { plannedValue } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { duplicate } from './explain-refusal.js';

/** Whether a key of this type can look free although a row has it: a softly deleted one, or another tenant's. */
const mayHideParents = (type: EntityType): boolean =>
  type.softDelete !== undefined || type.table.rowSecurity !== undefined || rootType(type).scope.size > 0;

const isUndeclared = (link: Link | undefined): link is Link =>
  link !== undefined && !link.viaParent && !link.key?.enforced;

async function requireNoStrays(work: Work, child: EntityType, link: Link, added: Row[], deleted: Row[]): Promise<void> {
  const { parent, pairs } = link;
  const columns = pairs.map(({ referenced }) => referenced);
  // A policy may hide a parent that has this key and no children yet. The two would then share every child.
  const perTenant = parent.scope.size > 0 && [...parent.scope.keys()].every((column) => columns.includes(column));
  if (parent.keyIndex === undefined && parent.table.rowSecurity && !child.table.rowSecurity && !perTenant) {
    throw new EntityLockError(
      'forbidden',
      `The row security policies of ${parent.table.name} may hide a row with the same ${names(columns).join(', ')}, which would share its ${child.name}. Give these columns a unique index.`,
    );
  }
  // The children of a row that the save replaces go with it.
  const replaced = new Set(deleted.map((row) => JSON.stringify(columns.map((column) => row.storedValue(column)))));
  const tuples = added
    .map((row) => columns.map((column) => plannedValue(row, column)))
    .filter((tuple) => tuple.every((part) => typeof part === 'string'))
    .filter((tuple) => !replaced.has(JSON.stringify(tuple)));
  if (tuples.length === 0) return;
  const wanted = { table: child.table, pairs, tuples, columns: [], limit: 1 };
  const { rows } = await work.transaction.execute(work.statements.referrersAt({ ...child, link: undefined }, wanted));
  if (rows.length > 0) throw duplicate(parent, columns, added.length === 1 ? added[0] : undefined);
}

/**
 * Where no foreign key backs a link, children outlast a parent that is softly deleted, and may belong to one that a
 * policy hides. A new row with that parent's key would take them over, perhaps from another tenant, so it is refused.
 * This queues its statements at once. They must go ahead of the writes, and its answer be awaited before the commit.
 */
export async function requireNoAdoption(work: Work, writes: Write[]): Promise<void> {
  const exposed = writes.filter(
    ({ type }) => type.children.some(({ link }) => isUndeclared(link)) && mayHideParents(type),
  );
  const checks = [...groupBy(exposed, ({ type }) => type)].flatMap(([type, ofType]) => {
    const rowsOf = (action: Write['action']): Row[] =>
      ofType.flatMap((write) => (write.action === action ? write.rows.map(({ row }) => row) : []));
    const added = rowsOf('insert');
    return type.children.flatMap((child) =>
      added.length > 0 && isUndeclared(child.link)
        ? requireNoStrays(work, child, child.link, added, rowsOf('delete'))
        : [],
    );
  });
  await Promise.all(checks);
}
