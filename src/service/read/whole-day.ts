import type { Test } from '../../dialects/find-sql.js';
import type { Column } from '../../model/entity-type.js';
import { Misfit } from '../../model/values/codec.js';

const DAY_MS = 86_400_000;

type Comparison = 'eq' | 'ne' | 'lt' | 'lte' | 'gt' | 'gte';

/** Tells the day of the month that a time zone has at an instant. @throws RangeError for an unknown zone. */
export function calendarOf(timeZone: string): Intl.DateTimeFormat {
  return new Intl.DateTimeFormat('en', { timeZone, day: 'numeric' });
}

/**
 * The first instant of a day in a time zone. It is searched for, because midnight can be skipped or repeated when the
 * clocks change.
 * @param day Its midnight in UTC.
 */
function startIn(calendar: Intl.DateTimeFormat, day: number): number {
  const earlier = [1, 2].map((back) => new Date(day - back * DAY_MS).getUTCDate());
  let [before, within] = [day - DAY_MS, day + DAY_MS];
  while (within - before > 1000) {
    const middle = before + Math.floor((within - before) / 2000) * 1000;
    if (earlier.includes(Number(calendar.format(middle)))) before = middle;
    else within = middle;
  }
  return within;
}

export function isDayOf({ codec }: Column, value: unknown): value is string {
  return codec.kind.startsWith('datetime') && typeof value === 'string' && /^\d{4}-\d\d-\d\d$/.test(value);
}

/**
 * What a comparison of a timestamp with a whole day means. A column that keeps no zone is taken to be in the caller's.
 * @throws Misfit for a date that does not exist, or that the column cannot hold.
 */
export function dayTests(column: Column, is: Comparison, date: string, calendar: Intl.DateTimeFormat): Test[] {
  const { codec } = column;
  const zoned = codec.kind === 'datetimeoffset';
  codec.encode(`${date}T12:00${zoned ? 'Z' : ''}`);
  const day = Date.parse(date);
  // The end of the column's last day, or the start of its first, can lie beyond what it holds. Then no value does.
  const startOf = (midnight: number): string | undefined => {
    const text = new Date(zoned ? startIn(calendar, midnight) : midnight).toISOString();
    try {
      return codec.encode(zoned ? text : text.slice(0, -1));
    } catch (error) {
      if (error instanceof Misfit) return undefined;
      throw error;
    }
  };
  const [from, until] = [startOf(day), startOf(day + DAY_MS)];
  const any: Test[] = [{ column, is: 'not null' }];
  const none: Test[] = [...any, { column, is: 'null' }];
  const bound = (test: 'lt' | 'gte', value: string | undefined, otherwise: Test[]): Test[] =>
    value === undefined ? otherwise : [{ column, is: test, value }];
  switch (is) {
    case 'eq':
      return [...bound('gte', from, any), ...bound('lt', until, any)];
    case 'ne':
      return [{ column, is: 'outside', from, until }];
    case 'lt':
      return bound('lt', from, none);
    case 'lte':
      return bound('lt', until, any);
    case 'gt':
      return bound('gte', until, none);
    case 'gte':
      return bound('gte', from, any);
  }
}
