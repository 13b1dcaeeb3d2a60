import type { ColumnDescription, EntityDescription } from '../../api/types.js';
import type { FieldText, Row, RowConflict, Unparsed } from '../row.js';
import { DraftRow } from './draft-row.js';

export interface RowOwner {
  /** False while changes are to be ignored. */
  accepts(): boolean;
  changed(): void;
}

/** Gives a page the rows of one entity as {@link Row}s, and tells the owner of each change. */
export class RowTree {
  private handles = new WeakMap<DraftRow, Handle>();

  /** @param owner Undefined for display mode. */
  constructor(
    readonly source: DraftRow,
    readonly owner?: RowOwner,
  ) {}

  get root(): Row {
    return this.handleOf(this.source, undefined);
  }

  handleOf(row: DraftRow, parent: Handle | undefined): Handle {
    const handle = this.handles.get(row) ?? new Handle(this, row, parent);
    this.handles.set(row, handle);
    return handle;
  }

  /** Gives a row, or all rows, a new identity. */
  renew(row?: DraftRow): void {
    if (row) this.handles.delete(row);
    else this.handles = new WeakMap();
  }
}

class Handle implements Row {
  readonly id: string;
  readonly type: EntityDescription;
  readonly columns: ColumnDescription[];
  readonly added: boolean;
  readonly errors: ReadonlyMap<string, string>;
  readonly #tree: RowTree;
  readonly #row: DraftRow;
  readonly #parent: Handle | undefined;

  constructor(tree: RowTree, row: DraftRow, parent: Handle | undefined) {
    [this.#tree, this.#row, this.#parent] = [tree, row, parent];
    ({ id: this.id, type: this.type, columns: this.columns, errors: this.errors } = row);
    this.added = !row.base;
  }

  get key(): string {
    return this.#row.key;
  }

  get removed(): boolean {
    return this.#row.removed;
  }

  get dirty(): boolean {
    return this.#row.dirty;
  }

  get conflict(): RowConflict | undefined {
    return this.#row.conflict;
  }

  get duplicate(): boolean {
    return this.added && this.conflict === 'changed';
  }

  rows(child: string): Row[] {
    this.#child(child);
    return this.#row.rows(child).map((row) => this.#tree.handleOf(row, this));
  }

  text(column: string): FieldText {
    return this.#row.text(this.#column(column));
  }

  stored(column: string): FieldText {
    return this.#row.stored(this.#column(column));
  }

  unparsed(column: string): Unparsed | undefined {
    return this.#row.unparsed(this.#column(column));
  }

  changed(column: string): boolean {
    return this.#row.typed.has(this.#column(column).name);
  }

  contested(column: string): boolean {
    return this.#row.contested.has(this.#column(column).name);
  }

  editable(column: string): boolean {
    return this.#row.editable(this.#column(column)) && this.#open;
  }

  enter(column: string, input: FieldText | Unparsed | undefined): void {
    if (this.editable(column)) this.#change(() => this.#row.enter(this.#column(column), input));
  }

  settle(column: string, keep: 'mine' | 'theirs'): void {
    if (!this.contested(column)) return;
    this.#change(() => {
      this.#row.contested.delete(column);
      if (keep === 'theirs') this.#row.enter(this.#column(column), undefined);
    });
  }

  add(child: string): Row | undefined {
    const [row, siblings] = [new DraftRow(this.#child(child)), this.#row.rows(child)];
    if (!this.#open || (row.type.one && siblings.some(({ removed }) => !removed))) return undefined;
    return this.#change(() => siblings.push(row)) ? this.#tree.handleOf(row, this) : undefined;
  }

  remove(): void {
    const [row, parent, duplicate] = [this.#row, this.#parent, this.duplicate];
    if (!parent) throw new RangeError('The root row cannot be removed. Delete the entity instead.');
    if (!parent.#open) return;
    this.#change(() => {
      row.conflict = undefined;
      if (row.base ?? (row.sent && !duplicate)) row.removed = true;
      else parent.#row.drop(row);
    });
  }

  restore(): void {
    const [row, parent] = [this.#row, this.#parent];
    if (parent && !parent.#open) return;
    this.#change(() => {
      Object.assign(row, { removed: false, conflict: undefined });
      if (!parent || !row.type.one) return;
      // A `one` child has room for one row, so the row that replaced this one goes.
      for (const other of parent.rows(row.type.name)) if (other.id !== row.id) other.remove();
    });
  }

  get #open(): boolean {
    return !this.#row.removed && (this.#parent ? this.#parent.#open : this.#tree.owner !== undefined);
  }

  #change(apply: () => unknown): boolean {
    const { owner } = this.#tree;
    if (!owner?.accepts()) return false;
    apply();
    this.#renew();
    owner.changed();
    return true;
  }

  #renew(): void {
    this.#tree.renew(this.#row);
    if (this.#parent) this.#parent.#renew();
  }

  #column(name: string): ColumnDescription {
    const column = this.type.columns.find((each) => each.name === name);
    if (!column) throw new RangeError(`${this.type.name} has no column ${name}.`);
    return column;
  }

  #child(name: string): EntityDescription {
    const child = this.#row.children.has(name) ? this.type.children[name] : undefined;
    if (!child) throw new RangeError(`${this.type.name} has no child ${name}.`);
    return child;
  }
}
