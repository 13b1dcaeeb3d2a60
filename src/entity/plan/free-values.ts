import { randomUUID } from 'node:crypto';
import type { Json, ValueKind } from '../../api/types.js';
import type { Index } from '../../model/catalogue.js';
import type { Column, EntityType } from '../../model/entity-type.js';
import { type Codec, reencode, tryEncode } from '../../model/values/codec.js';
import { loosely } from '../../model/values/loose.js';
import { plannedValue } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { inEachCase, longText, shortTexts, spread } from './candidates.js';
import type { Dangling } from './dependency.js';

/** Maps a column's values to whole numbers in the same order, and whole numbers to values. */
interface Scale {
  measure(text: string): bigint | undefined;
  value(measure: bigint): Json;
}

const DAY_MS = 86_400_000;
/** How many candidates the first look-up has beyond those that are needed. */
const FIRST_BATCH = 16;
/** With rows in more parts of an index than this, a value is looked for in the whole table. */
const MAX_RANGES = 8;

const whole = (number: number): bigint | undefined =>
  Number.isFinite(number) ? BigInt(Math.floor(number)) : undefined;

const exact: Scale = {
  measure: (text) => (/^-?\d/.test(text) ? BigInt(text.replace(/\..*/, '')) : undefined),
  value: String,
};

const days = (time: string): Scale => ({
  measure: (text) => whole(Date.parse(text.slice(0, 10)) / DAY_MS),
  value: (day) => new Date(Number(day) * DAY_MS).toISOString().slice(0, 10) + time,
});

const SCALES: Partial<Record<ValueKind, Scale>> = {
  integer: exact,
  bigint: exact,
  decimal: exact,
  float: { measure: (text) => whole(Number(text)), value: String },
  date: days(''),
  datetime: days('T12:00:00'),
  datetimeoffset: days('T12:00:00Z'),
};

export function hasFreeValues({ codec: { kind } }: Column): boolean {
  return kind in SCALES || kind === 'text' || kind === 'uuid' || kind === 'enum';
}

/** The part of an index in which some rows stand: the tuples that they have in its other columns, before or after. */
interface Range {
  among: Column[];
  tuples: string[][];
}

const WHOLE: Range = { among: [], tuples: [] };

function rangeOf(column: Column, index: Index, rows: [Row, ...Row[]]): Range {
  const among = rows[0].type.columns.filter(
    (other) =>
      other !== column &&
      other.usableInKey &&
      index.columns.includes(other.name) &&
      rows.every((row) => row.storedValue(other) != null),
  );
  const tuples = rows.flatMap((row) => [
    among.map((other) => String(row.storedValue(other))),
    among.map((other) => String(plannedValue(row, other) ?? row.storedValue(other))),
  ]);
  return { among, tuples: [...new Map(tuples.map((tuple) => [JSON.stringify(tuple), tuple])).values()] };
}

/** Finds values that no row of a table has in one column, within some ranges. */
class Search {
  private readonly used: Set<string>;

  /**
   * @param codec That of the column which is to take the values.
   * @param taken The values that the save's own rows have or get.
   */
  constructor(
    private readonly work: Work,
    private readonly type: EntityType,
    private readonly column: Column,
    private readonly ranges: Range[],
    private readonly codec: Codec,
    private readonly taken: string[],
  ) {
    this.used = new Set(taken.map((text) => loosely(codec, text)));
  }

  /** @returns Fewer if there are no more. */
  async find(count: number): Promise<string[]> {
    const { codec } = this;
    const scale = SCALES[codec.kind];
    if (scale) return this.onScale(scale, count);
    if (codec.kind === 'uuid') return Array.from({ length: count }, () => codec.encode(randomUUID()));
    if (codec.values) {
      // A partial index may leave out the rows that have a label, so such labels are the last resort.
      const labels = codec.values.filter((label) => !this.used.has(loosely(codec, label)));
      return [...new Set([...(await this.firstFree(count, () => [...labels])), ...labels])];
    }
    if (tryEncode(codec, longText()) !== undefined)
      return Array.from({ length: count }, () => codec.encode(longText()));
    return this.firstFree(count, ...shortTexts(codec, this.taken));
  }

  /** Just above all values in use, or else just below them. Where both ends of the type are in use, anywhere between. */
  private async onScale(scale: Scale, count: number): Promise<string[]> {
    const { work, type, column, codec } = this;
    const bounds = await Promise.all(
      this.ranges.map(({ among, tuples }) =>
        work.transaction.execute(work.statements.extremes(type, column, among, tuples)),
      ),
    );
    const inUse = [...this.taken, ...bounds.flatMap(({ rows }) => rows.flat()).filter((bound) => bound !== null)];
    const measures = inUse.flatMap((text) => scale.measure(text) ?? []).sort((a, b) => (a < b ? -1 : 1));
    const [least = 0n, greatest = least] = [measures[0], measures.at(-1)];
    const from = (end: bigint, step: bigint): string[] =>
      Array.from({ length: count }, (_, at) => tryEncode(codec, scale.value(end + step * BigInt(at + 1))) ?? []).flat();
    const between = (): Json[] => spread(greatest - least).map((offset) => scale.value(least + offset));
    return (
      [from(greatest, 1n), from(least, -1n)].find(({ length }) => length === count) ?? this.firstFree(count, between)
    );
  }

  /** Asks the database about ever larger batches of candidates, until enough of them are free. */
  private async firstFree(count: number, ...sources: (() => Json[])[]): Promise<string[]> {
    const { codec, used } = this;
    const free: string[] = [];
    for (const source of sources) {
      const candidates = source();
      for (let size = count + FIRST_BATCH; candidates.length > 0; size *= 4) {
        const batch = candidates.splice(0, size).flatMap((value) => tryEncode(codec, value) ?? []);
        for (const text of await this.stored(batch)) used.add(loosely(codec, text));
        for (const text of batch) {
          if (used.has(loosely(codec, text))) continue;
          used.add(loosely(codec, text));
          if (free.push(text) === count) return free;
        }
      }
    }
    return free;
  }

  /** Those of the values that the table has. An index may be on `lower(code)`, so a text counts in any usual case. */
  private async stored(values: string[]): Promise<string[]> {
    const { work, type, column, codec } = this;
    const spellings = codec.kind === 'text' ? [...new Set(values.flatMap(inEachCase))] : values;
    const found = this.ranges.map((range) => {
      const { among, tuples } = range.tuples.length > MAX_RANGES ? WHOLE : range;
      const pairs = [column, ...among].map((each) => ({ own: each, referenced: each }));
      const wanted = (among.length > 0 ? tuples : [[]]).flatMap((rest) => spellings.map((text) => [text, ...rest]));
      if (wanted.length === 0) return Promise.resolve({ rows: [] });
      const rows = { table: type.table, pairs, tuples: wanted, columns: [column], limit: wanted.length + work.maxRows };
      return work.transaction.execute(work.statements.referrers(rows, false));
    });
    return (await Promise.all(found)).flatMap(({ rows }) =>
      rows.flatMap(([cell]) => (cell ? reencode(column.codec, cell) : [])),
    );
  }
}

/** What these rows of one table have in a column, before the save and after it. */
function valuesIn(rows: Row[], { name }: Column): string[] {
  return rows
    .flatMap((row) => {
      const column = row.type.columnsByName.get(name);
      return column ? [row.storedValue(column), plannedValue(row, column)] : [];
    })
    .filter((value) => value != null);
}

/**
 * For each row, a value of the column that collides with no other in these indexes. It gives fewer if there are no more.
 * @param neighbours Every row of the table that the save has.
 * @param interim The intermediate values that are given out already.
 */
export async function freeValues(
  work: Work,
  column: Column,
  indexes: Index[],
  rows: [Row, ...Row[]],
  neighbours: Row[],
  interim: string[],
): Promise<string[]> {
  const { codec } = column;
  // A flag is what a partial index asks for, so its opposite leaves the index.
  if (codec.kind === 'boolean') return rows.map((row) => codec.encode(row.storedValue(column) !== codec.encode(true)));
  const taken = [...valuesIn(neighbours, column), ...interim];
  const ranges = indexes.map((index) => rangeOf(column, index, rows));
  return new Search(work, rows[0].type, column, ranges, codec, taken).find(rows.length);
}

/**
 * Different values for a reference, none of which a row of its target has at any time in the save.
 * @param neighbours Every row of the target's table that the save has.
 * @param interim The intermediate values that are given out already.
 */
export function danglingValues(
  work: Work,
  { codec }: Column,
  { type, column }: Dangling,
  count: number,
  neighbours: Row[],
  interim: string[],
): Promise<string[]> {
  const taken = [...valuesIn(neighbours, column), ...interim];
  return new Search(work, type, column, [WHOLE], codec, taken).find(count);
}
