import { randomUUID } from 'node:crypto';
import { pointerTo } from '../../api/error.js';
import type { Column } from '../../model/entity-type.js';
import { Misfit } from '../../model/values/codec.js';
import type { Row } from '../row.js';
import { Review } from '../work.js';
import { followKey, followParent, pointAtPart } from './fill-links.js';

/** Stages what the model adds to a request: `where`, `softDelete`, `maintained`, and the columns of links. */
class ColumnFiller {
  readonly review = new Review();

  constructor(private readonly user: string | null) {}

  /** @returns Whether the save changes the row or any below it. */
  fill(row: Row): boolean {
    const { fate, type } = row;
    if (!row.cells && fate !== 'kept') return false;
    if (fate === 'marked') this.mark(row);
    else if (!row.cells) this.fillNew(row);
    else if (fate === 'kept') followParent(row);

    let changed = fate !== 'kept' || !row.cells;
    if (fate !== 'marked')
      for (const rows of row.children) for (const child of rows) changed = this.fill(child) || changed;
    if (fate === 'kept') for (const child of type.children) pointAtPart(row, child, this.review);
    changed ||= Boolean(row.changes?.size);
    if (changed && fate !== 'deleted') this.touch(row);
    return changed;
  }

  touch(row: Row): void {
    if (row.touched) return;
    row.touched = true;
    for (const [column, role] of row.type.maintained) if (role === 'updatedBy') this.setUser(row, column);
  }

  private mark(row: Row): void {
    const { softDelete } = row.type;
    row.changes = undefined;
    if (softDelete?.codec.kind === 'boolean') row.set(softDelete, softDelete.codec.encode(true));
  }

  private fillNew(row: Row): void {
    const { where, softDelete, maintained } = row.type;
    followKey(row);
    for (const [column, value] of where) if (column.writable) row.set(column, value);
    if (softDelete) row.set(softDelete, softDelete.codec.kind === 'boolean' ? softDelete.codec.encode(false) : null);
    for (const [column, role] of maintained) {
      if (role === 'createdBy') this.setUser(row, column);
      if (role === 'counter' && !column.hasDefault) row.set(column, column.codec.encode(0));
      if (role === 'uuid' && row.value(column) === undefined) this.set(row, column, randomUUID(), 'a new UUID');
    }
  }

  private setUser(row: Row, column: Column): void {
    if (this.user !== null) return this.set(row, column, this.user, 'the user');
    if (!row.cells && column.hasDefault) return;
    if (column.nullable) return row.set(column, null);
    this.refuse(row, column, 'takes the user, and this request has none; send it with a session');
  }

  private set(row: Row, column: Column, value: string, what: string): void {
    try {
      row.set(column, column.codec.encode(value));
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      this.refuse(row, column, `takes ${what}, which ${error.message}`);
    }
  }

  private refuse(row: Row, column: Column, detail: string): void {
    this.review.refuse(pointerTo(row.nearestPointer, column.name), detail);
  }
}

/**
 * Each entity was read with its own copy of the rows above it. This makes them share one, so that each is written once.
 * @returns The rows above the roots.
 */
function shareAncestors(roots: Row[]): Row[] {
  const ancestors = new Map<string, Row>();
  for (const root of roots) {
    for (let row = root; row.parent; row = row.parent) {
      const known = ancestors.get(row.parent.path.text);
      row.parent = known ?? row.parent;
      row.parent.childrenOf(row.type).push(row);
      if (known) break;
      ancestors.set(row.parent.path.text, row.parent);
    }
  }
  return [...ancestors.values()];
}

/**
 * Fills in the columns that the model maintains. It is the last step of staging, after the request and the hooks.
 * @returns The rows above the roots, of which only the keys are known. A save may change them too.
 */
export function fillColumns(roots: Row[], user: string | null): Row[] {
  const ancestors = shareAncestors(roots);
  const filler = new ColumnFiller(user);
  for (const root of roots) {
    if (!filler.fill(root) || !root.parent) continue;
    pointAtPart(root.parent, root.type, filler.review);
    for (let above: Row | undefined = root.parent; above; above = above.parent) filler.touch(above);
  }
  filler.review.conclude();
  return ancestors;
}
