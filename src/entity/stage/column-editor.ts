import { type FieldError, pointerTo } from '../../api/error.js';
import { stringifyJson } from '../../api/exact-json.js';
import type { Json } from '../../api/types.js';
import { notNull } from '../../database/decode-rows.js';
import { type Column, partBehind, referencedBy } from '../../model/entity-type.js';
import { type Cell, type Codec, Misfit, reencode, tryEncode } from '../../model/values/codec.js';
import { heavyStep } from '../../support/heavy-work.js';
import type { Row } from '../row.js';
import type { Review, Work } from '../work.js';
import { respell } from './respell.js';

interface Given {
  row: Row;
  column: Column;
  given: Json;
}

/** A key that is spelled otherwise than stored, and may still be the same key. */
interface Spelling {
  given: string;
  stored: string;
  refuse(): void;
}

/** A stored text from this length on is decoded and compared in several steps, so that other requests are served in between. */
const LONG_TEXT = 100_000;

const decoded = (codec: Codec, stored: Cell): Json => (stored === null ? null : codec.decode(stored));

/** Whether a given value is the stored one. This comes before validation, so that what was read can always be sent back. */
function isAsRead({ codec }: Column, stored: Cell, given: Json, read = decoded(codec, stored)): boolean {
  if (read === given || (stored !== null && codec.same?.(given, read))) return true;
  // JSON that was read always passes validation, so for it the later comparison of the encoded texts is enough.
  return codec.kind !== 'json' && isWrittenAlike(read, given);
}

function isWrittenAlike(read: Json, given: Json | undefined): boolean {
  if (Array.isArray(read) && Array.isArray(given))
    return read.length === given.length && read.every((item, at) => isWrittenAlike(item, given[at]));
  return (
    read === given ||
    (typeof read === 'object' && typeof given === 'object' && stringifyJson(read) === stringifyJson(given))
  );
}

/** Decides what a given value means for its column: no change, a change, or a refusal. */
export class ColumnEditor {
  private spellings: Map<Column, Spelling[]> | undefined;
  /** The values of which only the database can say whether they are changes. */
  private readonly postponed: Given[] = [];
  private readonly long: Given[] = [];

  constructor(private readonly review: Review) {}

  edit(row: Row, column: Column, given: Json): void {
    if (column.codec.respelled) this.postponed.push({ row, column, given });
    else if ((row.cells?.[column.position]?.length ?? 0) >= LONG_TEXT) this.long.push({ row, column, given });
    else this.decide(row, column, given);
  }

  private async decidePostponed(work: Work): Promise<void> {
    const asked = this.postponed.map(async ({ row, column, given }) => {
      const stored = row.cells?.[column.position];
      const text = stored !== undefined && isAsRead(column, stored, given) ? undefined : tryEncode(column.codec, given);
      const kept =
        text === undefined ? text : await respell(work, column, text, pointerTo(row.nearestPointer, column.name));
      return { row, column, given: typeof kept === 'string' && kept === stored ? column.codec.decode(kept) : given };
    });
    for (const { row, column, given } of await Promise.all(asked)) this.decide(row, column, given);
  }

  /** @param known The stored value and its encoded text, if the caller has worked them out. */
  private decide(row: Row, column: Column, given: Json, known?: { read: Json; text: string }): void {
    const stored = row.cells?.[column.position];
    if (stored !== undefined && isAsRead(column, stored, given, known?.read)) return void row.changes?.delete(column);
    const referenced = referencedBy(row.type, column);
    const isKey = row.type.key.includes(column);
    const fixed = row.type.where.get(column);
    const owner = row.type.scope.has(column) ? row.value(column) : undefined;
    const locked = this.whyLocked(row, column);
    // A form for a new row sends null for what it cannot know.
    const filled =
      referenced ||
      locked ||
      owner ||
      fixed !== undefined ||
      partBehind(row.type, column) ||
      row.type.maintained.has(column);
    if (stored === undefined && given === null && (filled || (isKey && column.hasDefault))) return;
    if (stored === undefined && given === false && column === row.type.softDelete) return;

    const value = this.encode(row, column, given);
    if (value === undefined) return;
    if (typeof stored === 'string' && value === (known?.text ?? reencode(column.codec, stored)))
      return void row.changes?.delete(column);

    if (referenced) {
      const parents = row.parent?.value(referenced);
      const expected = parents === undefined ? row.value(column) : parents;
      this.requireSame(row, column, value, expected, 'names another parent; leave it out and it is filled in');
    } else if (fixed !== undefined) {
      this.requireSame(row, column, value, fixed, 'is fixed by the model; leave it out and it is filled in');
    } else if (row.cells ? owner !== undefined : owner) {
      this.requireSame(row, column, value, owner, 'decides whose row this is, and cannot be changed; leave it out');
    } else if (isKey && stored !== undefined) {
      this.requireSame(row, column, value, row.value(column), 'is part of the key, which cannot be changed');
    } else if (locked) this.refuse(row, column, locked, 'read-only');
    else row.set(column, value);
  }

  /** Asks the database about the spellings that only it can compare. */
  async finish(work: Work): Promise<void> {
    const { transaction, statements } = work;
    for (const { row, column, given } of this.long) {
      const stored = notNull(row.cells?.[column.position], column.name);
      await heavyStep();
      const read = column.codec.decode(stored);
      await heavyStep();
      const text = reencode(column.codec, stored, read);
      await heavyStep();
      this.decide(row, column, given, { read, text });
    }
    if (this.postponed.length > 0) await this.decidePostponed(work);
    if (!this.spellings) return;
    const compared = [...this.spellings].map(async ([column, spellings]) => {
      const tuples = spellings.flatMap(({ given, stored }) => [[given], [stored]]);
      const ranks = (await transaction.execute(statements.compare([column], tuples))).rows.map(([rank]) => rank);
      spellings.forEach((spelling, index) => ranks[2 * index] !== ranks[2 * index + 1] && spelling.refuse());
    });
    await Promise.all(compared);
  }

  private whyLocked({ type, cells }: Row, column: Column): string | undefined {
    if (!column.writable) return 'is set by the database; leave it out or send it back unchanged';
    if (column === type.softDelete) return 'is read-only: deleting the row sets it';
    const maintained = type.maintained.get(column);
    if (maintained && (cells || maintained !== 'uuid')) return 'is read-only: the service maintains it';
    return column.readOnly && !this.review.origins ? 'is read-only' : undefined;
  }

  private encode(row: Row, column: Column, given: Json): Cell | undefined {
    try {
      if (given !== null || (column.codec.kind === 'json' && !column.nullable)) return column.codec.encode(given);
      if (column.nullable || (!row.cells && row.type.table.fillsInserts)) return null;
      throw new Misfit('must not be null');
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      this.refuse(row, column, error.message, given === null ? 'required' : 'bad-value');
      return undefined;
    }
  }

  private requireSame(row: Row, column: Column, given: Cell, stored: Cell | undefined, detail: string): void {
    if (given === stored) return;
    const refuse = (): void => this.refuse(row, column, detail, 'read-only');
    if (given === null || stored == null || column.codec.canonical) return refuse();
    const spellings = (this.spellings ??= new Map<Column, Spelling[]>()).get(column) ?? [];
    spellings.push({ given, stored, refuse });
    this.spellings.set(column, spellings);
  }

  private refuse(row: Row, column: Column, detail: string, reason: FieldError['reason']): void {
    this.review.refuse(pointerTo(row.nearestPointer, column.name), detail, reason);
  }
}
