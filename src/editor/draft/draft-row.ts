import { isJsonObject, stringifyJson } from '../../api/exact-json.js';
import type { ColumnDescription, Data, EntityDescription, Json } from '../../client/index.js';
import type { FieldText, RowConflict, Unparsed } from '../row.js';
import { textOf } from './values.js';

export type Input = FieldText | Unparsed;

const isUnparsed = (input: Input | undefined): input is Unparsed => typeof input === 'object' && input !== null;

/** What a save that has no answer yet said about a row. */
export interface SentRow {
  typed: Map<string, Input>;
  removed: boolean;
}

let rowCount = 0;

/** A child's rows, whether it is a collection or `one`. */
export function rowsIn(value: Json | undefined): Data[] {
  return (Array.isArray(value) ? value : [value]).filter(isJsonObject);
}

/** A row as it was read, and what the user did to it. The two are kept apart, so that only the user's changes are sent. */
export class DraftRow {
  /** Names the row's elements on the page. A merge hands it on, so that the focus stays where it is. */
  id = `row${++rowCount}`;
  /** The columns as read. Undefined for a row that the user added. */
  readonly base: Data | undefined;
  readonly typed = new Map<string, Input>();
  readonly children = new Map<string, DraftRow[]>();
  /** Columns that the user and someone else changed differently, until the user chooses. */
  readonly contested = new Set<string>();
  /** By column name; the empty name is the row as a whole. */
  readonly errors = new Map<string, string>();
  /** The columns whose errors come from a rule over several of them. A change to one may satisfy it. */
  readonly blamedTogether = new Set<string>();
  conflict: RowConflict | undefined;
  removed = false;
  /** Undefined if there is no such save, or it left the row alone, or the row was added after it. */
  sent: SentRow | undefined;

  constructor(
    readonly type: EntityDescription,
    data?: Data,
  ) {
    this.base = data && Object.fromEntries(type.columns.map(({ name }) => [name, data[name] ?? null]));
    for (const [name, child] of Object.entries(type.children)) {
      this.children.set(
        name,
        rowsIn(data?.[name]).map((row) => new DraftRow(child, row)),
      );
    }
  }

  get columns(): ColumnDescription[] {
    return shownColumns(this.type);
  }

  get key(): string {
    const key = this.columns.filter(({ name }) => this.type.key.includes(name));
    return key.map((column) => this.text(column) ?? '').join(', ');
  }

  get dirty(): boolean {
    if (!this.base || this.removed || this.typed.size > 0) return true;
    return [...this.children.values()].some((rows) => rows.some((row) => row.dirty));
  }

  rows(child: string): DraftRow[] {
    return this.children.get(child) ?? [];
  }

  stored(column: ColumnDescription): FieldText {
    return textOf(column, this.base?.[column.name]);
  }

  text(column: ColumnDescription): FieldText {
    const typed = this.typed.get(column.name);
    return typed === undefined || isUnparsed(typed) ? this.stored(column) : typed;
  }

  unparsed({ name }: ColumnDescription): Unparsed | undefined {
    const typed = this.typed.get(name);
    return isUnparsed(typed) ? typed : undefined;
  }

  editable({ name, kind, readOnly, hasDefault, scope }: ColumnDescription): boolean {
    if (scope && this.base) return false;
    if (readOnly || !this.type.key.includes(name)) return !readOnly;
    // If the user typed a key that a sequence normally gives, the sequence would later give the same one again.
    const generated = hasDefault && this.type.key.length === 1 && kind !== 'text';
    return !this.base && !generated;
  }

  /** Undefined takes back what was typed. */
  enter(column: ColumnDescription, text: Input | undefined): void {
    if (text === undefined || (this.base && text === this.stored(column))) this.typed.delete(column.name);
    else this.typed.set(column.name, text);
    this.errors.delete(column.name);
    if (this.blamedTogether.has(column.name)) for (const name of this.blamedTogether) this.errors.delete(name);
  }

  /** Notes the input of this row and those below it as sent. */
  markSent(): void {
    const { base, typed, removed } = this;
    this.sent = !base || removed || typed.size > 0 ? { typed: new Map(typed), removed } : undefined;
    for (const rows of this.children.values()) for (const row of rows) row.markSent();
  }

  /** The save was not stored. So an added row that the user has removed since then can go. */
  unmarkSent(): void {
    this.sent = undefined;
    for (const [name, rows] of this.children) {
      const kept = rows.filter(({ base, removed }) => base ?? !removed);
      this.children.set(name, kept);
      for (const row of kept) row.unmarkSent();
    }
  }

  drop(child: DraftRow): void {
    for (const rows of this.children.values()) if (rows.includes(child)) rows.splice(rows.indexOf(child), 1);
  }

  /** This row and those below it, apart from what lies under a removed row. */
  *walk(): Generator<DraftRow> {
    yield this;
    if (!this.removed) for (const rows of this.children.values()) for (const row of rows) yield* row.walk();
  }

  /** A new row with the same content, for when the stored one is gone. */
  copy(): DraftRow {
    const copy = new DraftRow(this.type);
    for (const column of this.columns) {
      if (copy.editable(column) && (this.base || this.typed.has(column.name)))
        copy.enter(column, this.unparsed(column) ?? this.text(column));
    }
    for (const [name, rows] of this.children) {
      copy.children.set(
        name,
        rows.filter((row) => !row.removed).map((row) => row.copy()),
      );
    }
    return copy;
  }
}

/** The same for two readings of one stored row among its siblings. */
export const identityOf = ({ type, base }: DraftRow): string =>
  type.one ? '' : stringifyJson(type.key.map((name) => base?.[name]));

const shown = new WeakMap<EntityDescription, ColumnDescription[]>();

/** Without those that only tie rows together or say where they belong. The service fills them in. */
export function shownColumns(type: EntityDescription): ColumnDescription[] {
  const known = shown.get(type);
  if (known) return known;
  const pointers = Object.values(type.children).flatMap((child) => child.parentForeignKey ?? []);
  const filled = [...type.foreignKey, ...pointers.filter((name) => !type.key.includes(name)), type.softDelete];
  const columns = type.columns.filter(({ name, fixed }) => fixed === undefined && !filled.includes(name));
  shown.set(type, columns);
  return columns;
}
