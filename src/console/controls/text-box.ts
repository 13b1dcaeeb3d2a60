import type { ValueKind } from '../../client/index.js';
import { type FieldText, hasEmptyValue, interpret, isStructured } from './field-text.js';
import { button, h } from '../view/dom.js';
import { type Control, emptied, type Entry, placeholderOf } from './control.js';

const FORMATS: Partial<Record<ValueKind, string>> = { duration: 'P1DT2H', binary: 'base64' };

/** For values that are typed as the API spells them. */
export function textBox(entry: Entry, oneLine = false): Control {
  const { column, label, stored } = entry;
  const text = (): FieldText => entry.text() ?? null;
  const unbounded = column.kind === 'text' && /text|max|xml/i.test(column.type);
  // An input element drops line breaks.
  const multiline = !oneLine && (unbounded || isStructured(column) || /[\r\n]/.test(text() ?? ''));
  const input = multiline ? h('textarea', { rows: '1' }) : h('input', { autocomplete: 'off' });
  input.spellcheck = column.kind === 'text';
  input.title = [column.type, FORMATS[column.kind]].filter(Boolean).join(', as ');
  input.value = text() ?? '';

  let beforeNull = '';
  const toggle = (): void => {
    const current = text();
    input.value = current === null ? beforeNull : '';
    set(current === null ? beforeNull : null);
    beforeNull = current ?? '';
  };
  const nullSwitch = button('∅', toggle, { class: 'null', title: 'NULL', 'aria-label': `NULL for ${label}` });
  const reflect = (): void => {
    input.placeholder = placeholderOf(entry, FORMATS[column.kind]);
    nullSwitch.ariaPressed = String(input.placeholder === 'NULL' && text() === null);
  };
  const set = (value: FieldText | undefined): void => (entry.enter(value), reflect());
  input.addEventListener('input', () => {
    const missing = input.value === '' && (stored === undefined || (entry.required && stored !== ''));
    set(missing ? emptied(entry) : interpret(column, input.value, stored ?? null));
  });
  reflect();
  return { input, extras: column.nullable && hasEmptyValue(column) && nullSwitch };
}
