import { getHeapStatistics } from 'node:v8';
import { decodeLeniently } from '../../api/decode-leniently.js';
import { EntityLockError } from '../../api/error.js';
import { ExactNumber, isJsonObject } from '../../api/exact-json.js';
import type { Json } from '../../api/types.js';
import type { Column, EntityType, Model } from '../../model/entity-type.js';

/**
 * Bytes of heap that a write needs at its peak for each thing in it, from the request to the reply. They are upper
 * estimates, which the benchmark `bodies` and the process test with a small heap hold against the real thing.
 */
const BYTES_FOR = { change: 1000, row: 1500, cell: 100, container: 500, element: 150, exactNumber: 250, character: 6 };

/** What writes may use together, and so the most that one may need. */
export const WRITE_MEMORY = Math.floor(getHeapStatistics().heap_size_limit * 0.6);

/** Digits that the database may add to a request's numbers. `1e100000` alone becomes 100,001 of them. */
const MAX_ADDED_DIGITS = 32 * 1024 * 1024;
/** A reply is one string, of which V8 allows 512 Mi characters, and escapes can double it. */
const MAX_CHARACTERS = 200 * 1024 * 1024;

function tooLarge(detail: string, limit: number): EntityLockError {
  return new EntityLockError('too-large', detail, { limit });
}

/**
 * Adds up what a write will cost, from the request as it came and before anything is built from it. It stops at the
 * first limit that is passed. What is malformed is passed over, since the checks that follow name it.
 */
export class WriteSize {
  /** The estimate of heap. */
  bytes = 0;
  private characters = 0;
  private addedDigits = 0;
  private rowsOfChange = 0;

  constructor(
    private readonly model: Model,
    private readonly maxRows: number,
  ) {}

  /** @throws `too-large` */
  addChange(change: unknown): void {
    this.add(BYTES_FOR.change);
    if (!isJsonObject(change) || typeof change.path !== 'string') return;
    const type = this.addPath(change.path);
    this.rowsOfChange = 0;
    if (type) this.addRow(type, change.data);
  }

  /** @returns The type that a path or a type name leads to. */
  private addPath(path: string): EntityType | undefined {
    this.addCharacters(path.length);
    const segments = path.split('/', 1000).map(decodeLeniently).reverse();
    let type = this.model.get(segments.pop() ?? '');
    while (type) {
      const key = type.one ? [] : (segments.pop()?.split(',', type.key.length) ?? []);
      for (const [index, column] of type.key.entries()) this.addExpansion(column, key[index]);
      const name = segments.pop();
      if (name === undefined) break;
      type = type.children.find((child) => child.name === name);
    }
    return type;
  }

  private addRow(type: EntityType, data: Json | undefined): void {
    if (++this.rowsOfChange > this.maxRows)
      throw tooLarge(`An entity may have at most ${this.maxRows} rows.`, this.maxRows);
    this.add(BYTES_FOR.row);
    if (!isJsonObject(data)) return;
    // The reply has every column, also those that the request leaves out.
    for (const column of type.columns) {
      this.add(BYTES_FOR.cell);
      this.addCharacters(column.name.length);
      if (!Object.hasOwn(data, column.name)) continue;
      this.addValue(data[column.name]);
      this.addExpansion(column, data[column.name]);
    }
    for (const child of type.children) {
      const part = Object.hasOwn(data, child.name) ? data[child.name] : undefined;
      if (Array.isArray(part)) for (const row of part) this.addRow(child, row);
      else if (part) this.addRow(child, part);
    }
  }

  /** This does not recurse, since a library caller's value can have any depth. A circular value ends by passing the limit. */
  private addValue(whole: Json | undefined): void {
    if (typeof whole !== 'object') return this.addCharacters(typeof whole === 'string' ? whole.length : 0);
    const pending: Json[] = [whole];
    while (pending.length > 0) {
      const value = pending.pop();
      if (typeof value === 'string') this.addCharacters(value.length);
      else if (value instanceof ExactNumber) this.addCharacters(value.text.length);
      else if (typeof value === 'object' && value !== null) {
        const names = Array.isArray(value) ? [] : Object.keys(value);
        const elements = Array.isArray(value) ? value : Object.values(value);
        this.add(BYTES_FOR.container + (elements.length + names.length) * BYTES_FOR.element);
        for (const name of names) this.addCharacters(name.length);
        for (const element of elements) {
          if (element instanceof ExactNumber) this.add(BYTES_FOR.exactNumber);
          pending.push(element);
        }
      }
    }
  }

  private addExpansion({ codec }: Column, value: Json | undefined): void {
    if (value === undefined || value === null || !codec.expansion) return;
    // An array in PostgreSQL's own spelling has its elements inside one string.
    if (codec.kind === 'array' && typeof value === 'string') this.add((value.length / 2) * BYTES_FOR.element);
    const added = codec.expansion(value);
    if (codec.kind !== 'text' && (this.addedDigits += added) > MAX_ADDED_DIGITS) {
      const detail = `Written out as the database returns them, a request's numbers may grow by at most ${MAX_ADDED_DIGITS} digits. Check their exponents.`;
      throw tooLarge(detail, MAX_ADDED_DIGITS);
    }
    this.addCharacters(added);
  }

  private addCharacters(count: number): void {
    if ((this.characters += count) > MAX_CHARACTERS) {
      const detail = `The reply to this write would have more than ${MAX_CHARACTERS} characters. Save it in parts.`;
      throw tooLarge(detail, MAX_CHARACTERS);
    }
    this.add(count * BYTES_FOR.character);
  }

  private add(bytes: number): void {
    if ((this.bytes += bytes) <= WRITE_MEMORY) return;
    const detail = `This write and its reply would need more than the ${WRITE_MEMORY} bytes of memory that the service has for one. Save it in parts, or give the service a larger heap (--max-old-space-size).`;
    throw tooLarge(detail, WRITE_MEMORY);
  }
}
