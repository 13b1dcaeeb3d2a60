import type { Path } from '../model/path.js';
import { referencedByChildren } from './planned-value.js';
import { Roots } from './roots.js';
import type { Row } from './row.js';

/**
 * The rows that a save has in hand, by where they lie. Its own rows are those of the entities that it has locked or
 * creates. The rows above those may be written for their pointers and `maintained` columns. A hook sees the whole root
 * entity, so then there are also rows beside the save's own, which other sessions may hold.
 */
export class Extent {
  /** The entities to read back after the writes: the roots, then any new entity of its own that lies below one. */
  readonly results: Row[];
  private readonly tops: Set<Row>;
  private readonly above = new Set<Row>();
  private stored: Roots | undefined;

  /**
   * @param own The top row of each of the save's own entities.
   * @param roots The entities that are staged: the own ones, or for a hook the root entities around them.
   * @param ancestors The rows above `roots`.
   */
  constructor(
    readonly own: Row[],
    readonly roots: Row[],
    readonly ancestors: Row[],
  ) {
    this.results = [...new Set([...roots, ...own.filter((row) => !row.cells)])];
    this.tops = new Set(own);
    for (const top of own) for (let row = top.parent; row; row = row.parent) this.above.add(row);
  }

  isOwn(row: Row): boolean {
    return this.tops.has(row) || (row.parent !== undefined && this.isOwn(row.parent));
  }

  isAbove(row: Row): boolean {
    return this.above.has(row);
  }

  /** The stored row at a path, if the save has it in hand. */
  find(path: Path): Row | undefined {
    this.stored ??= new Roots(this.roots.filter((root) => root.cells));
    return this.stored.find(path) ?? this.ancestors.find((row) => row.path.text === path.text);
  }
}

/** Whether a change to these columns of a row could give it, or a row below it, another path. */
export function renames({ type }: Row, columns: string[]): boolean {
  const naming = [
    ...type.key,
    ...type.where.keys(),
    ...(type.softDelete ? [type.softDelete] : []),
    ...(type.link?.pairs.map(({ own }) => own) ?? []),
    ...referencedByChildren(type),
  ];
  return naming.some(({ name }) => columns.includes(name));
}
