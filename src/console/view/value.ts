import type { ColumnDescription } from '../../client/index.js';
import type { FieldText } from '../controls/field-text.js';
import { notationFor } from '../locale/browser-locale.js';
import type { Target, Targets } from '../references.js';
import { button, type Content, fill, h } from './dom.js';

const SHOWN_CHARACTERS = 400;

export const isNumber = ({ kind }: ColumnDescription): boolean =>
  ['integer', 'bigint', 'decimal', 'float'].includes(kind);

export function alignmentOf(column: ColumnDescription): string | undefined {
  return isNumber(column) && !column.reference ? 'number' : undefined;
}

/** A value as the browser's locale writes it. */
export function displayText(column: ColumnDescription, text: string): string {
  if (column.kind === 'boolean') return text === 'true' ? 'Yes' : 'No';
  const notation = notationFor(column);
  return (notation?.display ?? notation?.format)?.(text) ?? text;
}

export function textView(text: FieldText): HTMLElement {
  if (text === null || text === '') return h('span', { class: 'absent' }, text === null ? 'NULL' : 'empty');
  const view = h('span', { class: 'value', dir: 'auto' }, text.slice(0, SHOWN_CHARACTERS));
  const showAll = (): void => view.replaceChildren(text);
  if (text.length > SHOWN_CHARACTERS) view.append('… ', button('Show all', showAll, { class: 'link' }));
  return view;
}

export function targetView({ key, label }: Target): Content {
  return label === '' ? key : [h('bdi', {}, label), ' ', h('span', { class: 'key' }, key)];
}

/** @param targets For a foreign key. The key stands alone until its label has come. */
export function valueView(column: ColumnDescription, text: FieldText, targets?: Targets): HTMLElement {
  const view = textView(text && displayText(column, text));
  view.dataset.kind = column.kind;
  if (text === null) return view;
  if (column.kind === 'datetimeoffset') view.title = text;
  void targets?.label(text).then((label) => {
    if (!label) return;
    view.dataset.kind = 'reference';
    fill(view, targetView({ key: text, label }));
  });
  return view;
}
