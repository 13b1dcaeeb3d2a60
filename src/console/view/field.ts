import type { ColumnDescription } from '../../client/index.js';
import type { Row } from '../../editor/row.js';
import { ControlView, sentence } from '../controls/control-view.js';
import type { Entry } from '../controls/control.js';
import { button, type Content, h } from './dom.js';
import type { Form } from './form.js';
import { valueView } from './value.js';

export function fieldId(row: Row, column: ColumnDescription): string {
  return `${row.id}-${row.type.columns.indexOf(column)}`;
}

/** Whether the field must have a value. A default helps a new row, a menu cannot be emptied, and text with a default may be empty. */
export function isRequired(row: Row, { name, kind, nullable, hasDefault }: ColumnDescription): boolean {
  if (nullable || !row.editable(name)) return false;
  return !hasDefault || (!row.added && !['boolean', 'enum', 'text'].includes(kind));
}

export function errorView(detail: string | undefined): HTMLElement | undefined {
  return detail === undefined ? undefined : h('p', { class: 'error', tabindex: '-1' }, sentence(detail));
}

function conflictView(row: Row, column: ColumnDescription, form: Form): HTMLElement {
  const settle = (keep: 'mine' | 'theirs') => (): void => {
    row.settle(column.name, keep);
    form.redraw(fieldId(row, column));
  };
  const theirs = valueView(column, row.stored(column.name), form.references.get(column));
  return h(
    'div',
    { class: 'conflict' },
    h('span', {}, 'Someone changed this to ', h('strong', {}, theirs)),
    button('Keep mine', settle('mine')),
    button('Use theirs', settle('theirs')),
  );
}

/** A column's value, or its control with its error and conflict. */
export function fieldView(row: Row, column: ColumnDescription, form: Form, label: string): Content {
  const { name } = column;
  const targets = form.references.get(column);
  const error = row.errors.get(name);
  if (!form.editing || !row.editable(name)) {
    const value = row.added ? h('span', { class: 'absent' }, 'automatic') : valueView(column, row.text(name), targets);
    return [h('div', { class: 'fixed' }, value), errorView(error)];
  }

  const entry: Entry = {
    id: fieldId(row, column),
    label,
    column,
    required: isRequired(row, column),
    stored: row.added ? undefined : row.stored(name),
    text: () => (row.added && !row.changed(name) ? undefined : row.text(name)),
    unparsed: () => row.unparsed(name)?.text,
    enter(input) {
      row.enter(name, input);
      reflect();
      for (const update of form.errors) update();
    },
  };
  const view = new ControlView(entry, { targets, error });
  const { element, input, settle } = view;
  const updateError = (): void => {
    if (!row.errors.has(name) && form.errors.delete(updateError)) view.ask('');
  };
  if (error !== undefined) form.errors.add(updateError);
  const reflect = (): void => {
    input.classList.toggle('changed', row.changed(name));
    if (settle && row.unparsed(name)) form.unsettled.set(entry.id, settle);
    else form.unsettled.delete(entry.id);
  };
  reflect();
  if (entry.required) input.ariaRequired = 'true';
  return [element, row.contested(name) && conflictView(row, column, form)];
}
