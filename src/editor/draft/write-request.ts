import { pointerTo } from '../../api/error.js';
import type { Data, EntityLockError, Json } from '../../client/index.js';
import { faultOf, sentence } from '../problems.js';
import type { DraftRow } from './draft-row.js';
import { isStoredAs, valueOf } from './values.js';

/** The database's collation may ignore letter case and accents, so this does too. */
function mayShareKey(added: DraftRow, stored: DraftRow): boolean {
  const key = added.columns.filter(({ name }) => added.type.key.includes(name));
  return key.every((column) => {
    const [typed, old] = [added.text(column), stored.stored(column)];
    return (
      isStoredAs(column, typed, old) ||
      typed?.trim().localeCompare(old?.trim() ?? '', 'en', { sensitivity: 'base' }) === 0
    );
  });
}

/** The `data` of a write, with only what the user changed. It also finds the field that a refusal points at. */
export class WriteRequest {
  readonly data: Data;
  /** False if a field cannot be sent. That field then has an error. */
  sendable = true;
  private readonly places = new Map<string, [row: DraftRow, column: string]>();

  /** @param pointer Where `data` stands in the request's body. */
  constructor(
    private readonly root: DraftRow,
    pointer: string,
  ) {
    for (const row of root.walk()) for (const marks of [row.errors, row.blamedTogether]) marks.clear();
    this.data = this.dataOf(root, pointer);
  }

  /** Puts each error beside its field. Returns those that belong to none, as sentences. */
  place({ code, details, message }: EntityLockError): string[] {
    const { errors = [], columns = [] } = details;
    if (code === 'duplicate' && errors.length === 0) return this.placeDuplicate(columns) ? [] : [message];
    return errors.flatMap((error) => {
      const [pointer, detail] = [error.pointer, faultOf(error)];
      const [row, column = ''] = this.places.get(pointer) ?? [];
      if (!row || (row === this.root && column === '')) return [sentence(detail)];
      row.errors.set(column, detail);
      if (error.constraint !== undefined) row.blamedTogether.add(column);
      return [];
    });
  }

  /** A refusal that names columns but no row marks a row only if the user set those columns in no other. */
  private placeDuplicate(columns: string[]): boolean {
    const [row, other] = [...this.root.walk()].filter(
      ({ type, removed, typed }) =>
        !removed &&
        columns.some((name) => typed.has(name)) &&
        columns.every((name) => type.columns.some((column) => column.name === name)),
    );
    if (!row || other) return false;
    for (const name of columns) if (row.typed.has(name)) row.errors.set(name, 'is already in use');
    return true;
  }

  private refuse(row: DraftRow, column: string, problem: string): void {
    row.errors.set(column, problem);
    this.sendable = false;
  }

  /** @param replaces The row is new, and a removed row may have its key. The service would take it for that row. */
  private dataOf(row: DraftRow, pointer: string, replaces = false): Data {
    const entries: [string, Json][] = replaces ? [['$new', true]] : [];
    this.places.set(pointer, [row, '']);
    if (row.base && row !== this.root) for (const name of row.type.key) entries.push([name, row.base[name] ?? null]);
    for (const column of row.columns) {
      const { name } = column;
      this.places.set(pointerTo(pointer, name), [row, name]);
      const unparsed = row.unparsed(column);
      if (unparsed) this.refuse(row, name, unparsed.problem);
      if (unparsed || !row.typed.has(name)) continue;
      if (row.base && !column.nullable && row.text(column) === null) this.refuse(row, name, 'is required');
      try {
        entries.push([name, valueOf(column, row.text(column))]);
      } catch (error) {
        if (!(error instanceof SyntaxError)) throw error;
        this.refuse(row, name, 'is not valid JSON');
      }
    }
    for (const [name, { one }] of Object.entries(row.type.children)) {
      if (row.base && !row.rows(name).some((child) => child.dirty)) continue;
      const at = pointerTo(pointer, name);
      const kept = row.rows(name).filter((child) => !child.removed);
      const removed = row.rows(name).filter((child) => child.removed && child.base);
      const replaces = (child: DraftRow): boolean =>
        !child.base && removed.some((old) => one || mayShareKey(child, old));
      const rows = kept.map((child, index) => this.dataOf(child, one ? at : pointerTo(at, index), replaces(child)));
      entries.push([name, one ? (rows[0] ?? null) : rows]);
    }
    return Object.fromEntries(entries);
  }
}
