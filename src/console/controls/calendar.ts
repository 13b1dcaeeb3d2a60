import { locale } from '../locale/browser-locale.js';
import { wallTimeOf } from '../locale/date-times.js';
import { formatTime } from '../locale/times.js';
import { h } from '../view/dom.js';
import type { Entry } from './control.js';

/** The picker has no zone, so it shows an instant as the browser's clock does. Each day then gets its own offset. */
function localTimeOf(value: string): string | undefined {
  const [, time, fraction = '', zone] = /^(.{19})(\.\d+)?(Z|[+-]\d\d:\d\d)$/.exec(value) ?? [];
  const utc = zone && new Date(`${time}${zone}`).toJSON()?.slice(0, 19);
  return wallTimeOf(locale, utc ? `${utc}${fraction}Z` : value)?.[0];
}

/** A value as the part that the browser's picker knows, its seconds, and the offset of a time of day. */
function split({ column, text }: Entry): [picked: string, seconds: string, offset: string] {
  const value = text() ?? '';
  const shown = column.kind.startsWith('datetime') ? localTimeOf(value) : value;
  const parts = /^(\d{4}-\d\d-\d\d(?:T\d\d:\d\d)?|(?!24)\d\d:\d\d)(:[\d.]+)?([+-][\d:]+)?$/.exec(shown ?? '');
  return [parts?.[1] ?? '', parts?.[2] ?? '', parts?.[3] ?? ''];
}

/**
 * The browser's own picker, as an icon in a text field. It is no tab stop; Alt+Down in the field opens it. Picking
 * another day keeps the seconds and their fraction, which the picker does not have.
 */
export function calendar(entry: Entry, field: HTMLInputElement, pick: (text: string) => void): HTMLElement {
  const { kind } = entry.column;
  const type = kind === 'date' || kind === 'time' ? kind : 'datetime-local';
  const picker = h('input', { type, tabindex: '-1', 'aria-label': `Pick ${entry.label}` });
  const follow = (): void => void (picker.value = split(entry)[0]);
  const open = (): void => (follow(), picker.showPicker());

  picker.addEventListener('pointerdown', follow);
  picker.addEventListener('click', open);
  picker.addEventListener('change', () => {
    const { value } = picker;
    const [before, seconds, offset] = split(entry);
    if (value === '' || type === 'date') return pick(value);
    const whole = value + (value.slice(-5) === before.slice(-5) ? seconds : ':00') + offset;
    pick(type === 'time' ? formatTime(locale, whole) : whole);
  });
  field.addEventListener('keydown', (event) => {
    if (event.altKey && event.key === 'ArrowDown') open();
  });
  field.ariaKeyShortcuts = 'Alt+ArrowDown';
  return h('span', { class: `picker ${type}` }, picker);
}
