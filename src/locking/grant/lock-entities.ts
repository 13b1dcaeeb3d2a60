import type { EntityState } from '../../api/types.js';
import { DatabaseError } from '../../database/database-error.js';
import type { Transaction } from '../../database/transaction.js';
import type { EntityStore } from '../../entity/entity-store.js';
import { Roots } from '../../entity/roots.js';
import type { Row } from '../../entity/row.js';
import { notFound, outermost } from '../../model/path.js';
import type { PendingLock } from '../strategy.js';

/**
 * Row-locks every entity of a request, in one round trip.
 * @param wait Wait up to the lock time-out for rows that are held, instead of failing at once.
 * @returns The entities in the order of the request.
 */
export async function lockEntities(
  store: EntityStore,
  transaction: Transaction,
  { targets, viewer, mode, read }: PendingLock,
  wait = false,
): Promise<Row[]> {
  const work = store.work(transaction, viewer);
  work.keysOnly = !read;
  const paths = targets.map((path) => store.upToDate(path));
  // The request has waited through a migration. It must begin again, or its lock would have the old name.
  if (paths.some(({ text }, at) => text !== targets[at]?.text))
    throw new DatabaseError('schema-changed', 'The type of a key has changed.');
  const locked = await Promise.all(outermost(paths).map((path) => store.tree.lock(work, path, mode, wait)));
  const roots = new Roots(locked.filter((row) => row !== undefined));
  return paths.map((path) => {
    // Rows are found by the stored spelling. One whose key was respelled meanwhile would get a lock of another name.
    const row = roots.find(path);
    if (!row) throw notFound(path);
    return row;
  });
}

/** What the holder is handed of the rows that {@link lockEntities} returned. */
export function statesOf({ read }: PendingLock, rows: Row[]): EntityState[] {
  return read ? rows.map((row) => row.toState()) : [];
}
