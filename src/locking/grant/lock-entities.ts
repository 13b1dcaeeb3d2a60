import type { LockMode } from '../../api/types.js';
import type { EntityStore } from '../../entity/entity-store.js';
import { Roots } from '../../entity/roots.js';
import type { Row } from '../../entity/row.js';
import type { Work } from '../../entity/work.js';
import { notFound, outermost, type Path } from '../../model/path.js';

/**
 * Row-locks every entity of a request without waiting, in one round trip.
 * @returns The entities in the order of `paths`.
 */
export async function lockEntities(store: EntityStore, work: Work, asked: Path[], mode: LockMode): Promise<Row[]> {
  const paths = asked.map((path) => store.upToDate(path));
  const locked = await Promise.all(outermost(paths).map((path) => store.tree.lock(work, path, mode, false)));
  const roots = new Roots(locked.filter((row) => row !== undefined));
  return paths.map((path) => {
    // By the stored spelling: a row whose key was respelled since it was resolved would have a lock of another name.
    const row = roots.find(path);
    if (!row) throw notFound(path);
    return row;
  });
}
