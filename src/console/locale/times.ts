import type { Locale } from './locale.js';
import { askWhich, plain, type Reading, refuse } from './reading.js';

const STORED = /^(\d\d):(\d\d):(\d\d)(?:\.(\d+))?(.*)$/;
const TYPED = /^(\d{1,2})(?:[:.h] ?([0-5]\d)(?:[:.]([0-5]\d)(?:[.,](\d+))?)?)?$/;
const OFFSET = / ?(?:z|utc|([+-]\d\d)(?::?([0-5]\d)(:[0-5]\d)?)?)$/;

const two = (number: number): string => String(number).padStart(2, '0');

/** Seconds are left off where they are zero. An offset stays. */
export function formatTime({ timeMark, decimalMark, halves }: Locale, value: string): string {
  const [, hour, minute, second, fraction, offset] = STORED.exec(value) ?? [];
  if (hour === undefined) return value;
  const seconds = fraction ? timeMark + second + decimalMark + fraction : second === '00' ? '' : timeMark + second;
  const rest = timeMark + minute + seconds;
  if (!halves || hour === '24') return [hour + rest, offset].join(' ').trim();
  const words = [`${Number(hour) % 12 || 12}${rest}`, Number(hour) < 12 ? halves.am : halves.pm];
  return [...(halves.first ? words.reverse() : words), offset].join(' ').trim();
}

/** Takes the word for the half of the day off the text. `shift` is the hour at which that half starts. */
function splitHalf({ halves }: Locale, text: string): { clock: string; shift?: number } {
  const [, before = '', clock = '', after = ''] = /^(\D*)(\d(?:.*\d)?)(\D*)$/.exec(text) ?? [];
  const bare = (word: string): string => word.toLowerCase().replace(/[. ]/g, '');
  const word = bare(before + after);
  if (word === '') return { clock: text };
  if (halves && word === bare(halves.am)) return { clock, shift: 0 };
  if (halves && word === bare(halves.pm)) return { clock, shift: 12 };
  return /^[ap]m?$/.test(word) ? { clock, shift: word.startsWith('a') ? 0 : 12 } : { clock: text };
}

/** @param iso The entry is known to be on the 24-hour clock. */
export function readTime(locale: Locale, entry: string, iso = false): Reading {
  const text = plain(entry).toLowerCase();
  const zone = OFFSET.exec(text);
  const offset = zone ? `${zone[1] ?? '+00'}:${zone[2] ?? '00'}${zone[3] ?? ''}` : '';
  const { clock, shift } = splitHalf(locale, text.slice(0, zone?.index).trim());
  const [, hours, minute, second = '00', digits = ''] = TYPED.exec(clock) ?? [];
  const fraction = digits.replace(/0+$/, '');
  const rest = `:${minute ?? '00'}:${second}${fraction && `.${fraction}`}`;
  const at = (hour: number): string => two(hour) + rest + offset;

  const hour = Number(hours);
  const onDial = hour >= 1 && hour <= 12;
  if (shift !== undefined && onDial) return { value: at((hour % 12) + shift) };
  if (shift !== undefined || minute === undefined || hour > (rest === ':00:00' ? 24 : 23)) {
    return refuse(`Enter a time such as ${formatTime(locale, '14:30:00')}.`);
  }
  // Only the 24-hour clock has a leading zero, so `02:30` is not ambiguous.
  const eitherHalf = locale.halves && onDial && !iso && !clock.startsWith('0');
  return eitherHalf ? askWhich([at(hour % 12), at((hour % 12) + 12)]) : { value: at(hour) };
}
