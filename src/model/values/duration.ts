import { type Codec, expected } from './codec.js';

const COUNT = String.raw`(-?\d{1,20})`;
const DURATION = new RegExp(
  String.raw`^P(?=.)(?:${COUNT}Y)?(?:${COUNT}M)?(?:${COUNT}W)?(?:${COUNT}D)?` +
    String.raw`(?:T(?=.)(?:${COUNT}H)?(?:${COUNT}M)?(?:${COUNT}(?:\.(\d{1,6})0*)?S)?)?$`,
);
const MICROSECONDS = { second: 1_000_000n, minute: 60_000_000n, hour: 3_600_000_000n, day: 86_400_000_000n };

export interface DurationType {
  /** The smallest unit that the column keeps. */
  smallest: 'year' | 'month' | keyof typeof MICROSECONDS;
  /** Digits kept after the seconds. */
  precision: number;
}

/** The three numbers that the database stores. */
function partsOf(text: string): { months: bigint; days: bigint; microseconds: bigint } | undefined {
  const match = DURATION.exec(text);
  if (!match) return undefined;
  const count = (group: number): bigint => BigInt(match[group] ?? 0);
  const fraction = BigInt((match[8] ?? '0').padEnd(6, '0')) * (match[7]?.startsWith('-') ? -1n : 1n);
  const { hour, minute, second } = MICROSECONDS;
  return {
    months: count(1) * 12n + count(2),
    days: count(3) * 7n + count(4),
    microseconds: count(5) * hour + count(6) * minute + count(7) * second + fraction,
  };
}

/** The same for durations that the database finds equal. It counts a month as 30 days, and a day as 24 hours. */
export function lengthOf(text: string): string {
  const parts = partsOf(text);
  return parts ? String((parts.months * 30n + parts.days) * MICROSECONDS.day + parts.microseconds) : text;
}

export function durationCodec({ smallest, precision }: DurationType): Codec {
  return {
    kind: 'duration',
    canonical: false,
    respelled: true,
    decode: (text) => text,
    encode(value) {
      if (value === 'infinity' || value === '-infinity') return value;
      const parts = typeof value === 'string' && partsOf(value);
      if (!parts) throw expected('an ISO 8601 duration to the microsecond, such as "P1DT2H30M"', value);
      const { months, days, microseconds } = parts;
      const lost = {
        year: months % 12n || days || microseconds,
        month: days || microseconds,
        day: microseconds,
        hour: microseconds % MICROSECONDS.hour,
        minute: microseconds % MICROSECONDS.minute,
        second: microseconds % 10n ** BigInt(6 - precision),
      }[smallest];
      const kept = smallest === 'second' ? `at most ${precision} digits after the seconds` : `whole ${smallest}s`;
      if (lost !== 0n) throw expected(`a duration with ${kept}`, value);
      return value;
    },
  };
}
