import type { Json } from '../../api/types.js';
import { type Codec, expected, Misfit } from './codec.js';

const DATE = String.raw`(\d{4})-(\d\d)-(\d\d)`;
const TIME = String.raw`(\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,20}))?)?`;
const OFFSET = String.raw`(Z|[+-]\d\d(?::?\d\d(?::\d\d)?)?)`;
const DATE_TIME = new RegExp(`^${DATE}(?:[T ]${TIME} ?${OFFSET}?)?$`, 'i');
const TIME_OF_DAY = new RegExp(`^${TIME}(?: ?${OFFSET})?$`, 'i');
/** What PostgreSQL can store and ISO 8601 has no plain form for. It travels in PostgreSQL's spelling. */
const EXTENDED = /^(?:-?infinity|\d{5,7}-\d\d-\d\d(?: [\d:.+-]+)?|\d{4}-\d\d-\d\d(?: [\d:.+-]+)? BC)$/;

export interface TemporalType {
  /** Digits kept after the seconds. */
  precision: number;
  /** `utc`: the type keeps the instant alone. `offset`: it keeps the offset too. */
  zone?: 'utc' | 'offset';
  /** Takes infinity, years before 1 and after 9999, and the time 24:00:00. */
  extended?: boolean;
  /** First and last date. */
  range?: [string, string];
  /** Returns why a time of day, `hh:mm:ss[.fraction]`, would be rounded, if it would. */
  rounds?: (time: string) => string | undefined;
}

type Parts = (string | undefined)[];

function timeText([hour = '00', minute = '00', second = '00', fraction = '']: Parts): string {
  const digits = fraction.replace(/0+$/, '');
  return `${hour}:${minute}:${second}${digits && `.${digits}`}`;
}

function offsetSeconds(offset: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = (offset.match(/\d\d/g) ?? []).map(Number);
  return (offset.startsWith('-') ? -1 : 1) * (hours * 3600 + minutes * 60 + seconds);
}

function offsetText(offset: string): string {
  const [hours = '00', minutes = '00', seconds = '00'] = offset.match(/\d\d/g) ?? [];
  return `${offsetSeconds(offset) < 0 ? '-' : '+'}${hours}:${minutes}${seconds === '00' ? '' : `:${seconds}`}`;
}

function dateTimeText(parts: Parts, zone: TemporalType['zone']): string {
  const local = `${parts.slice(0, 3).join('-')}T${timeText(parts.slice(3))}`;
  const offset = parts[7] ?? 'Z';
  if (zone !== 'utc') return zone ? local + offsetText(offset) : local;
  if (offsetSeconds(offset) === 0) return `${local}Z`;
  const shifted = new Date(Date.parse(`${local.slice(0, 19)}Z`) - offsetSeconds(offset) * 1000).toISOString();
  return /^(?!0000)\d/.test(shifted) ? `${shifted.slice(0, 19)}${local.slice(19)}Z` : local + offsetText(offset);
}

function checkDate(parts: Parts, type: TemporalType, value: Json): void {
  const date = parts.slice(0, 3).join('-');
  const parsed = new Date(`${date}T00:00:00Z`);
  if (Number.isNaN(parsed.getTime()) || !parsed.toISOString().startsWith(date)) {
    throw expected('a date that exists, as year-month-day', value);
  }
  const [first, last] = type.range ?? ['0001-01-01', '9999-12-31'];
  if (date < first || date > last) throw expected(`between ${first} and ${last}`, value);
}

function checkTime(parts: Parts, type: TemporalType, value: Json): void {
  const time = timeText(parts);
  const offset = parts[4];
  if (!/^(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d/.test(time)) throw expected('a time of day that exists', value);
  if (time.length - 9 > type.precision) {
    throw expected(`a time with at most ${type.precision} digits after the seconds`, value);
  }
  const rounding = type.rounds?.(time);
  if (rounding) throw new Misfit(rounding);
  if (!type.zone && offset) throw expected('a time without Z or an offset, since the column keeps no zone', value);
  if (type.zone && !offset) throw expected('a time with Z or an offset such as +01:00', value);
  if (
    offset &&
    !(type.extended ? /^.(?:0\d|1[0-5])(?::[0-5]\d)+$/ : /^.(?:(?:0\d|1[0-3]):[0-5]\d|14:00)$/).test(offsetText(offset))
  ) {
    throw expected('a time with an offset of at most 14:00', value);
  }
}

function match(pattern: RegExp, value: Json): Parts | undefined {
  return typeof value === 'string' ? pattern.exec(value)?.slice(1) : undefined;
}

function isExtended(type: TemporalType, value: Json): value is string {
  return type.extended === true && typeof value === 'string' && EXTENDED.test(value);
}

export function dateCodec(type: TemporalType): Codec {
  return {
    kind: 'date',
    canonical: true,
    decode: (text) => text,
    encode(value) {
      if (isExtended(type, value) && !value.includes(':')) return value;
      const parts = match(DATE_TIME, value);
      if (!parts || parts[7] || timeText(parts.slice(3)) !== '00:00:00') {
        throw expected('a date as year-month-day, such as "2024-04-03"', value);
      }
      checkDate(parts, type, value);
      return parts.slice(0, 3).join('-');
    },
  };
}

export function timeCodec(type: TemporalType): Codec {
  const text = (parts: Parts): string => timeText(parts) + (parts[4] ? offsetText(parts[4]) : '');
  return {
    kind: 'time',
    canonical: false,
    decode(stored) {
      const parts = match(TIME_OF_DAY, stored);
      return parts ? text(parts) : stored;
    },
    encode(value) {
      const parts = match(TIME_OF_DAY, value);
      if (!parts) throw expected(`a 24-hour time such as "14:30:00${type.zone ? '+01:00' : ''}"`, value);
      const endOfDay = type.extended && timeText(parts) === '24:00:00';
      checkTime(endOfDay ? parts.with(0, '00') : parts, type, value);
      return text(parts);
    },
  };
}

/** For a `utc` type, stored text without an offset is taken as UTC. */
export function dateTimeCodec(type: TemporalType): Codec {
  return {
    kind: type.zone ? 'datetimeoffset' : 'datetime',
    canonical: false,
    decode(stored) {
      const parts = match(DATE_TIME, stored);
      if (parts) return dateTimeText(parts, type.zone);
      return type.zone ? stored.replace(/( \d\d:\d\d:[\d.]+)( BC)?$/, '$1+00$2') : stored;
    },
    encode(value) {
      if (isExtended(type, value)) {
        const time = /\d (\d\S+)/.exec(value)?.[1];
        if (time) checkTime(match(TIME_OF_DAY, time) ?? ['99'], type, value);
        return value;
      }
      const parts = match(DATE_TIME, value);
      if (!parts) throw expected(`an ISO 8601 time such as "2024-04-03T14:30:00${type.zone ? 'Z' : ''}"`, value);
      checkDate(parts, type, value);
      checkTime(parts.slice(3), type, value);
      return dateTimeText(parts, type.zone);
    },
  };
}
