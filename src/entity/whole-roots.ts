import { rootOf } from '../api/path-text.js';
import { notFound, type Path } from '../model/path.js';
import { groupBy, itemAt, zip } from '../support/lists.js';
import type { EntityTree } from './entity-tree.js';
import type { Row } from './row.js';
import { TryAgain } from './try-again.js';
import { type Work, workOn } from './work.js';

/** The root's children were read without locks. This replaces some of them by the same rows as read under their locks. */
function graft(root: Row, parts: Row[]): void {
  const twins = parts.map((part) => {
    const twin = root.find(part.path.steps.slice(1));
    if (twin && JSON.stringify(twin.storedKey) === JSON.stringify(part.storedKey)) return twin;
    throw new TryAgain(`${part.path.text} has moved since it was locked.`);
  });
  for (const [twin, part] of zip(twins, parts)) twin.parent?.replaceChild(twin, part);
}

/**
 * Reads root entities for a hook, which sees the whole entity when only a part is saved. Each root's own row is locked
 * before the rest is read. So saves of sibling parts run one after another, and each hook sees what the last one wrote.
 */
export async function readWholeRoots(tree: EntityTree, work: Work, paths: Path[]): Promise<Row[]> {
  const [locked, read] = await work.transaction.inOrder(
    () => Promise.all(paths.map((path) => tree.at(path.type).row.lock(workOn(work, path, true)))),
    () => Promise.all(paths.map((path) => tree.read(work, path, 'none'))),
  );
  return paths.map((path, index) => {
    const [root, whole] = [locked[index]?.[0], read[index]];
    if (!root || !whole) throw notFound(path);
    for (const child of whole.children.flat()) root.addChild(child);
    return root;
  });
}

/** Reads the whole root entities around parts that are locked already. The result contains those very rows. */
export async function wholeRootsAround(tree: EntityTree, work: Work, parts: Row[]): Promise<Row[]> {
  const groups = [...groupBy(parts, (part) => rootOf(part.path.text)).values()];
  const paths = groups.map((group) => itemAt(group, 0).path.prefix(1));
  const roots = await readWholeRoots(tree, work, paths);
  for (const [root, group] of zip(roots, groups)) graft(root, group);
  return roots;
}
