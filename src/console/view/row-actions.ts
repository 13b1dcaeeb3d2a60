import type { Row } from '../../editor/row.js';
import { button, type Content, h } from './dom.js';
import { errorView } from './field.js';
import type { Form } from './form.js';

const CONFLICTS = {
  deleted: ['Someone deleted this row, which you changed.', 'Add it again', 'Leave it deleted'],
  changed: ['Someone changed this row, which you removed.', 'Keep it', 'Remove it anyway'],
  duplicate: ['Your save that got no answer may have stored this row already.', 'Add it anyway', 'Leave it out'],
} as const;

/** A row among its siblings. */
export interface RowPlace {
  row: Row;
  /** From 1. */
  number: number;
  /** The id of the element that holds the Add button. */
  addId: string;
  label: string;
}

function remove({ row, addId }: RowPlace, form: Form): void {
  row.remove();
  form.redraw(row.removed ? row.id : addId);
}

function keep({ row }: RowPlace, form: Form): void {
  row.restore();
  form.redraw(row.id);
}

export function removeButton(place: RowPlace, form: Form): HTMLElement {
  const [label, action] = place.row.removed ? ['Restore', keep] : ['Remove', remove];
  return button(label, () => action(place, form), { class: 'quiet', 'aria-label': `${label} ${place.label}` });
}

/** The error and the conflict of a row as a whole. */
export function rowNotes(place: RowPlace, form: Form): Content[] {
  const { conflict, duplicate, errors } = place.row;
  const [text, keepLabel, removeLabel] = CONFLICTS[duplicate ? 'duplicate' : (conflict ?? 'changed')];
  const choices =
    conflict &&
    form.editing &&
    h(
      'div',
      { class: 'conflict' },
      h('span', {}, text),
      button(keepLabel, () => keep(place, form)),
      button(removeLabel, () => remove(place, form)),
    );
  return [errorView(errors.get('')), choices].filter(Boolean);
}
