import { stringifyJson } from '../api/exact-json.js';
import type { Data, EntityState } from '../api/types.js';
import type { Column, EntityType } from '../model/entity-type.js';
import { encodedKey, keyText, Path, type Step } from '../model/path.js';
import { type Cell, reencode } from '../model/values/codec.js';
import { sha256 } from '../support/sha256.js';

const templates = new WeakMap<EntityType, Data>();

/** Each row's data is a copy of one template. That is fast, and it is safe for a column called `__proto__`. */
function emptyData(type: EntityType): Data {
  let template = templates.get(type);
  if (!template) {
    template = Object.fromEntries(type.columns.map((column) => [column.name, null]));
    templates.set(type, template);
  }
  return { ...template };
}

/**
 * What a save does to a row's place in its entity. A `marked` row is softly deleted, and the rows below it are `left`
 * in their tables.
 */
export type Fate = 'kept' | 'deleted' | 'marked' | 'left';

/** One row as it was read, with what a save is about to do to it. */
export class Row {
  /** One list for each of the type's children. */
  readonly children: Row[][];
  /** New values as encoded text. */
  changes: Map<Column, Cell> | undefined;
  deleted = false;
  /** Whether it or a row below it changes. Then its `maintained` columns are updated. */
  touched = false;
  /** Where in the request the row was last named. */
  pointer: string | undefined;
  /** The era of the transaction that read it under an exclusive lock. See `write/locked-rows.ts`. */
  lockedIn: symbol | undefined;
  private knownPath: Path | undefined;
  private childrenByKey: Map<EntityType, Map<string, Row>> | undefined;

  /**
   * @param cells By column position; undefined for a row that is yet to be inserted. A row above the entity that was
   * read has only its key.
   */
  constructor(
    readonly type: EntityType,
    readonly cells: Cell[] | undefined,
    public parent?: Row,
  ) {
    this.children = type.children.map(() => []);
  }

  get storedKey(): Cell[] {
    return this.type.key.map((column) => this.cells?.[column.position] ?? null);
  }

  /** Its path, with the keys spelled as they are stored. */
  get path(): Path {
    if (this.knownPath) return this.knownPath;
    const step: Step = { type: this.type, key: this.type.one ? [] : encodedKey(this.type, this.storedKey) };
    return (this.knownPath = new Path(this.parent ? [...this.parent.path.steps, step] : [step]));
  }

  /** The row or one above it is to be deleted. */
  get gone(): boolean {
    return this.deleted || (this.parent?.gone ?? false);
  }

  get fate(): Fate {
    const above = this.parent?.fate ?? 'kept';
    if (above === 'marked' || above === 'left') return 'left';
    if (above === 'kept' && !this.deleted) return 'kept';
    return this.type.softDelete ? 'marked' : 'deleted';
  }

  /** Where an error about this row points. If the request did not name it, that is the nearest named row above. */
  get nearestPointer(): string {
    return this.pointer ?? this.parent?.nearestPointer ?? '';
  }

  /** The encoded value after the save; undefined where the database will choose it. */
  value(column: Column): Cell | undefined {
    return this.changes?.has(column) ? this.changes.get(column) : this.storedValue(column);
  }

  /** The encoded value before the save; undefined if there is none, or it was not read. */
  storedValue(column: Column): Cell | undefined {
    const stored = this.cells?.[column.position];
    return typeof stored === 'string' ? reencode(column.codec, stored) : stored;
  }

  set(column: Column, value: Cell): void {
    (this.changes ??= new Map()).set(column, value);
  }

  childrenOf(type: EntityType): Row[] {
    return this.children[this.type.children.indexOf(type)] ?? [];
  }

  addChild(row: Row): void {
    row.parent = this;
    this.childrenOf(row.type).push(row);
  }

  replaceChild(old: Row, row: Row): void {
    const siblings = this.childrenOf(old.type);
    siblings[siblings.indexOf(old)] = row;
    row.parent = this;
    this.childrenByKey = undefined;
  }

  /** The stored row that these steps lead to from here. */
  find([step, ...rest]: Step[]): Row | undefined {
    if (!step) return this;
    const { type, key } = step;
    if (type.one)
      return this.childrenOf(type)
        .find((row) => row.cells)
        ?.find(rest);
    let byKey = this.childrenByKey?.get(type);
    if (!byKey) {
      const stored = this.childrenOf(type).filter((row) => row.cells);
      byKey = new Map(stored.map((row) => [keyText(type, row.storedKey), row]));
      (this.childrenByKey ??= new Map()).set(type, byKey);
    }
    return byKey.get(keyText(type, key))?.find(rest);
  }

  /** This row and all below it, parents first. */
  flatten(into: Row[] = []): Row[] {
    into.push(this);
    for (const rows of this.children) for (const row of rows) row.flatten(into);
    return into;
  }

  /**
   * The row and its children as JSON, with the changes so far. A new row has only the columns that were given.
   * @param origins Receives the row behind each object.
   */
  toData(origins?: WeakMap<object, Row>): Data {
    const { type, cells, changes } = this;
    const data = emptyData(type);
    for (const column of type.columns) {
      const cell = changes?.has(column) ? changes.get(column) : cells?.[column.position];
      if (cell === undefined) delete data[column.name];
      else if (cell !== null) data[column.name] = column.codec.decode(cell);
    }
    type.children.forEach((child, index) => {
      const items = (this.children[index] ?? []).filter((row) => !row.deleted).map((row) => row.toData(origins));
      data[child.name] = child.one ? (items[0] ?? null) : items;
    });
    origins?.set(data, this);
    return data;
  }

  /** The version is a hash of all that is visible, so it needs no column and notices every writer. */
  toState(): EntityState {
    const data = this.toData();
    const version = sha256(stringifyJson(data), 'base64url').slice(0, 27);
    return { path: this.path.text, version, data };
  }
}

/**
 * Builds a chain of rows that have only their keys, each the parent of the next, and returns the last.
 * @param from The index in `cells` at which the keys begin.
 */
export function rowsFromKeys(types: EntityType[], cells: Cell[], from: number): Row | undefined {
  let row: Row | undefined;
  for (const type of types) {
    const key: Cell[] = [];
    for (const column of type.key) key[column.position] = cells[from++] ?? null;
    row = new Row(type, key, row);
  }
  return row;
}
