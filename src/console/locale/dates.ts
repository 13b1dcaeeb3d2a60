import type { DateOrder, Locale } from './locale.js';
import { askWhich, plain, type Reading, refuse } from './reading.js';

type Parts = [string, string, string];

/** Three numbers, or eight digits from a keypad that has no marks. Then what follows them. */
const DATE = /^(?:(\d{1,4}) ?([./年 -]) ?(\d{1,2}) ?[./月 -] ?(\d{1,4})|(\d{8}))(?!\d)[.日]?(.*)$/;

export function formatDate({ datePattern }: Locale, value: string): string {
  const [, y, m, d] = /^(\d{4})-(\d\d)-(\d\d)$/.exec(value) ?? [];
  if (!y || !m || !d) return value;
  return datePattern.replace('y', y).replace('m', m).replace('d', d);
}

/** As in `DD.MM.YYYY`. */
export function dateHint({ datePattern }: Locale): string {
  return datePattern.replace('y', 'YYYY').replace('m', 'MM').replace('d', 'DD');
}

/** The days that the numbers name in this order: none, one, or two for a year without its century. */
function datesIn(order: DateOrder, parts: Parts): string[] {
  const part = (letter: string): string => parts[order.indexOf(letter)] ?? '';
  const year = part('y');
  const years = year.length === 4 ? [year] : year.length === 2 ? [`20${year}`, `19${year}`] : [];
  return years
    .map((each) => `${each}-${part('m').padStart(2, '0')}-${part('d').padStart(2, '0')}`)
    .filter((date) => date >= '0001' && new Date(`${date}T00:00:00Z`).toJSON()?.startsWith(date));
}

function readDigits({ dateOrder }: Locale, digits: string): Reading {
  const yearFirst = datesIn('ymd', [digits.slice(0, 4), digits.slice(4, 6), digits.slice(6)]);
  const yearLast = datesIn(dateOrder, [digits.slice(0, 2), digits.slice(2, 4), digits.slice(4)]);
  const dates = dateOrder === 'ymd' ? yearFirst : [...yearLast, ...yearFirst];
  const [value] = dates;
  return value && dates.length === 1 ? { value } : askWhich(dates);
}

/** With the locale's own separator, day and month are in its order. Another separator may mean another order. */
function readParts({ dateOrder, datePattern }: Locale, parts: Parts, mark: string): Reading {
  if (parts[0].length === 4) {
    const [value] = datesIn('ymd', parts);
    return value ? { value } : askWhich([]);
  }
  const own = datesIn(dateOrder, parts);
  const usual = own.length > 0 && (mark === ' ' || datePattern.includes(mark));
  const dates = new Set(usual ? own : [...own, ...datesIn('dmy', parts), ...datesIn('mdy', parts)]);
  const [value] = own;
  return value && dates.size === 1 && parts[2].length === 4 ? { value } : askWhich([...dates]);
}

/** Reads the date that an entry starts with. */
export function readLeadingDate(locale: Locale, entry: string): { date: Reading; rest: string } | undefined {
  const match = DATE.exec(plain(entry));
  if (!match) return undefined;
  const [, first = '', mark = '', second = '', third = '', digits, rest = ''] = match;
  const date = digits ? readDigits(locale, digits) : readParts(locale, [first, second, third], mark);
  const none = 'choices' in date && date.choices.length === 0;
  return { date: none ? refuse(`There is no such day. Enter it as ${dateHint(locale)}.`) : date, rest };
}

export function readDate(locale: Locale, entry: string): Reading {
  const read = readLeadingDate(locale, entry);
  return read?.rest === '' ? read.date : refuse(`Enter a date such as ${formatDate(locale, '2025-01-31')}.`);
}
