import { changesReferrers } from '../../model/catalogue.js';
import type { EntityType, Link } from '../../model/entity-type.js';
import { groupBy } from '../../support/lists.js';
import { encodedKey } from '../../model/path.js';
import type { Write } from '../plan/schedule.js';
import type { Row } from '../row.js';
import { TryAgain } from '../try-again.js';
import type { Work } from '../work.js';

/** With many more row locks in one statement, SQL Server would lock the whole table. */
const PARENTS_AT_ONCE = 1000;

type Child = EntityType & { link: Link };

function followsDelete(type: EntityType): type is Child {
  const { link } = type;
  return link?.key !== undefined && !link.viaParent && changesReferrers(link.key.onDelete);
}

async function requireNoMore({ transaction, statements }: Work, child: Child, parents: Row[]): Promise<void> {
  const { pairs } = child.link;
  const tuples = parents
    .map((row) => pairs.map(({ referenced }) => row.storedValue(referenced)))
    .filter((tuple) => tuple.every((part) => typeof part === 'string'));
  if (tuples.length === 0) return;
  const seen = parents.flatMap((row) => row.childrenOf(child)).filter((row) => row.cells).length;
  const wanted = { table: child.table, pairs, tuples, columns: [], limit: seen + 1 };
  const { rows } = await transaction.execute(statements.referrersAt(child, wanted));
  // A new try reads the row, and its version check refuses the save.
  if (rows.length > seen) throw new TryAgain(`A row of ${child.name} came in during the save.`);
}

/**
 * A row's lock does not stop others from inserting children. The parent's delete would cascade to such a child, which
 * the user has never seen. So a parent that is to be deleted gets a stronger lock, and its children are counted again.
 * This queues its statements at once. They must go ahead of the writes, and its answer be awaited before the commit.
 */
export async function requireNoUnseenChildren(work: Work, writes: Write[]): Promise<void> {
  const deleted = writes
    .filter(({ action, type }) => action === 'delete' && type.children.some(followsDelete))
    .flatMap(({ rows }) => rows.map(({ row }) => row));
  const checks: Promise<void>[] = [];
  for (const [type, rows] of groupBy(deleted, (row) => row.type)) {
    const pairs = type.key.map((column) => ({ own: column, referenced: column }));
    while (rows.length > 0) {
      const parents = rows.splice(0, PARENTS_AT_ONCE);
      const tuples = parents.map((row) => encodedKey(type, row.storedKey));
      const own = { table: type.table, pairs, tuples, columns: [], limit: work.maxRows };
      work.transaction.defer(work.statements.referrers(own, true));
      checks.push(...type.children.filter(followsDelete).map((child) => requireNoMore(work, child, parents)));
    }
  }
  await Promise.all(checks);
}
