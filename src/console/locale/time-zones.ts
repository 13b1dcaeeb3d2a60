const DAY_MS = 86_400_000;
const formats = new Map<string, Intl.DateTimeFormat>();

/** As in `+01:00`. */
export function offsetAt(timeZone: string, instant: number): string {
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  formats.set(timeZone, format);
  return /GMT(.+)/.exec(format.format(instant))?.[1]?.replace('−', '-') ?? '+00:00';
}

function millisecondsIn(offset: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = offset.slice(1).split(':').map(Number);
  return (offset.startsWith('-') ? -1000 : 1000) * (hours * 3600 + minutes * 60 + seconds);
}

/** Whole seconds only: a `Date` would round the fraction. */
const asUtc = (dateTime: string): number => Date.parse(`${dateTime.slice(0, 19)}Z`);

/** The offsets with which the zone's clocks show this time: none if they skip it, two if they repeat it. */
export function offsetsOf(timeZone: string, wallTime: string): string[] {
  const wall = asUtc(wallTime);
  if (Number.isNaN(wall)) return [];
  const near = new Set([wall - DAY_MS, wall + DAY_MS].map((instant) => offsetAt(timeZone, instant)));
  return [...near].filter((offset) => offsetAt(timeZone, wall - millisecondsIn(offset)) === offset);
}

/** A time in UTC as the zone's clocks show it. It stays in UTC if that would leave the years 1 to 9999. */
export function inZone(timeZone: string, utcTime: string): [wallTime: string, offset: string] {
  const offset = offsetAt(timeZone, asUtc(utcTime));
  const shifted = new Date(asUtc(utcTime) + millisecondsIn(offset)).toISOString();
  return /^(?!0000)\d/.test(shifted) ? [shifted.slice(0, 19) + utcTime.slice(19), offset] : [utcTime, '+00:00'];
}
