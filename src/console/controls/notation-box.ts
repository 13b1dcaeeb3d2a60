import type { ValueKind } from '../../client/index.js';
import { locale } from '../locale/browser-locale.js';
import type { Notation } from '../locale/notation.js';
import type { Reading } from '../locale/reading.js';
import { offsetAt } from '../locale/time-zones.js';
import { button, h } from '../view/dom.js';
import { isNumber } from '../view/value.js';
import { calendar } from './calendar.js';
import { type Ask, type Control, emptied, type Entry, placeholderOf } from './control.js';

/** Long enough that `1.234` is not questioned on the way to `1.234,50`. */
const PAUSE_MS = 700;

const LONG_DATE = { dateStyle: 'long', timeZone: 'UTC', calendar: 'gregory', numberingSystem: 'latn' } as const;

const KEYPADS: Partial<Record<ValueKind, string>> = {
  integer: 'numeric',
  bigint: 'numeric',
  decimal: 'decimal',
  float: 'decimal',
  date: 'numeric',
};

/** A date is offered with its month's name, since digits alone would be as ambiguous as what was typed. */
function choiceText(kind: ValueKind, { format }: Notation, value: string): string {
  if (kind !== 'date' && !kind.startsWith('datetime')) return format(value);
  const [day = '', time] = value.split('T');
  const clock = time === undefined ? '' : format(value).slice(format(`${day}T00:00:00`).length);
  return new Date(day).toLocaleDateString([], LONG_DATE) + clock;
}

/** A time of day with a zone needs an offset. If none is typed, it keeps the stored one, or else gets the browser's. */
function withOffset({ column, stored }: Entry, value: string): string {
  if (column.kind !== 'time' || !/with time zone|timetz/.test(column.type) || /[+-]/.test(value)) return value;
  return value + (/[+-].*/.exec(stored ?? '')?.[0] ?? offsetAt(locale.timeZone, Date.now()));
}

/** Some phones' keypads have no minus. The button leaves the focus, and so the keypad, where it is. */
function signSwitch(input: HTMLInputElement, label: string, type: (text: string) => void): HTMLElement {
  const flip = (): void => type(input.value.startsWith('-') ? input.value.slice(1) : `-${input.value}`);
  const element = button('±', flip, {
    class: 'sign',
    tabindex: '-1',
    'data-repeats': true,
    'aria-label': `Change the sign of ${label}`,
  });
  element.addEventListener('mousedown', (event) => event.preventDefault());
  return element;
}

/**
 * For numbers and times, in the browser's locale. It is a text field, because the browser's own controls round, shift
 * or drop what they cannot represent.
 */
export function notationBox(entry: Entry, notation: Notation, ask: Ask): Control {
  const { column, label, stored } = entry;
  const zone = column.kind === 'datetimeoffset' && `in ${locale.timeZone}`;
  const input = h('input', {
    autocomplete: 'off',
    spellcheck: 'false',
    inputmode: KEYPADS[column.kind],
    title: [column.type, notation.hint && `as ${notation.hint}`, zone].filter(Boolean).join(', '),
  });
  let pause: ReturnType<typeof setTimeout> | undefined;

  function read(): Reading | undefined {
    if (input.value.trim() === '') return undefined;
    if (stored && input.value === notation.format(stored)) return { value: stored };
    const reading = notation.read(input.value);
    return 'value' in reading ? { value: withOffset(entry, reading.value) } : reading;
  }

  function enter(): void {
    const reading = read();
    if (!reading) entry.enter(emptied(entry));
    else entry.enter('value' in reading ? reading.value : { text: input.value, problem: reading.question });
    input.placeholder = placeholderOf(entry, notation.hint);
    clearTimeout(pause);
    if (reading && 'choices' in reading && reading.choices.length > 0) pause = setTimeout(question, PAUSE_MS);
  }

  function type(text: string): void {
    input.value = text;
    enter();
  }

  function question(): void {
    const reading = read();
    if (!reading || 'value' in reading) return;
    const choices = reading.choices.map((value) => ({
      content: choiceText(column.kind, notation, value),
      take: () => type(notation.format(value)),
    }));
    ask(reading.question, choices);
  }

  /** Shows how the entry was understood, or that it was not. */
  function confirm(): void {
    const text = entry.text();
    input.value = entry.unparsed() ?? (text ? notation.format(text) : '');
    if (entry.unparsed() !== undefined) question();
  }

  input.addEventListener('input', enter);
  input.addEventListener('blur', confirm);
  input.placeholder = placeholderOf(entry, notation.hint);
  confirm();
  const pick = (text: string): void => (type(text), confirm());
  return { input, extras: isNumber(column) ? signSwitch(input, label, type) : calendar(entry, input, pick) };
}
