import type { EntityDescription } from '../../client/index.js';
import { shownColumns } from '../../editor/draft/draft-row.js';
import type { Row } from '../../editor/row.js';
import { countText } from '../locale/browser-locale.js';
import { button, type Content, h } from './dom.js';
import { fieldId, fieldView, isRequired } from './field.js';
import type { Form } from './form.js';
import { captionOf, labelOf } from './labels.js';
import { LongTable, PAGE_ROWS, showLastPage } from './long-table.js';
import { removeButton, rowNotes, type RowPlace } from './row-actions.js';
import { scroller } from './scroller.js';
import { alignmentOf } from './value.js';

const within = (row: Row, form: Form): Form => (row.removed ? { ...form, editing: false } : form);
const stateOf = (row: Row): string | undefined => (row.removed ? 'removed' : row.added ? 'added' : undefined);
const join = (...labels: string[]): string => labels.filter(Boolean).join(', ');

function fieldsView(row: Row, form: Form, label: string): HTMLElement {
  const fields = row.columns.map((column) => {
    const name = captionOf(column);
    const editable = form.editing && row.editable(column.name);
    const required = editable && isRequired(row, column);
    const attributes = { class: required ? 'label required' : 'label', title: `${column.name}: ${column.type}` };
    const caption = editable
      ? h('label', { ...attributes, for: fieldId(row, column) }, name)
      : h('div', attributes, name);
    return h('div', { class: 'field' }, caption, fieldView(row, column, form, join(label, name)));
  });
  return h('div', { class: 'fields' }, fields);
}

function singleView(place: RowPlace, form: Form): HTMLElement {
  const { row, label } = place;
  const inner = within(row, form);
  return h(
    'div',
    { id: row.id, class: stateOf(row) },
    fieldsView(row, inner, label),
    rowNotes(place, form),
    childrenView(row, inner, label),
    form.editing && h('div', { class: 'actions' }, removeButton(place, form)),
  );
}

function tableRowView(place: RowPlace, form: Form, numbered: boolean): HTMLElement {
  const { row, label } = place;
  const inner = within(row, form);
  const cells = row.columns.map((column) => {
    const name = captionOf(column);
    const view = fieldView(row, column, inner, join(label, name));
    return h('td', { class: alignmentOf(column), 'data-label': name }, view);
  });
  if (numbered) cells.unshift(h('th', { scope: 'row', class: 'row-number' }, countText(place.number)));
  if (form.editing) cells.push(h('td', { class: 'row-actions' }, removeButton(place, form)));
  const below = [...rowNotes(place, form), ...childrenView(row, inner, label)];
  return h(
    'tbody',
    { id: row.id, tabindex: numbered && '-1', class: stateOf(row) },
    h('tr', {}, cells),
    below.length > 0 && h('tr', { class: 'below' }, h('td', { colspan: String(cells.length) }, below)),
  );
}

function tableView(type: EntityDescription, places: RowPlace[], form: Form, label: string, numbered: boolean): Content {
  const heads = shownColumns(type).map((column) => {
    const required = form.editing && places.some(({ row }) => isRequired(row, column));
    const caption = h('span', { class: required && 'required' }, captionOf(column));
    return h('th', { scope: 'col', class: alignmentOf(column), title: `${column.name}: ${column.type}` }, caption);
  });
  const number = numbered && h('th', { scope: 'col', class: 'row-number' }, 'Row');
  const table = h(
    'table',
    { 'aria-label': label },
    h('thead', {}, h('tr', {}, number, heads, form.editing && h('td'))),
    places.map((place) => tableRowView(place, form, numbered)),
  );
  return scroller(table);
}

function rowsView(type: EntityDescription, places: RowPlace[], form: Form, label: string): Content {
  if (places.length === 0) return h('p', { class: 'absent' }, 'None');
  if (type.one) return places.map((place) => singleView(place, form));
  if (places.length <= PAGE_ROWS) return tableView(type, places, form, label, false);
  return new LongTable(places, form, label, (shown) => tableView(type, shown, form, label, true)).element;
}

function childrenView(parent: Row, form: Form, above: string): HTMLElement[] {
  return Object.entries(parent.type.children).map(([name, type], index) => {
    const siblings = parent.rows(name);
    const label = join(above, labelOf(name));
    const addId = `${parent.id}-add${index}`;
    const places = siblings.map((row, at) => ({
      row,
      number: at + 1,
      addId,
      label: type.one ? (at === 0 ? label : `New ${label}`) : `${label} row ${at + 1}`,
    }));
    const add = (): void => {
      showLastPage(form, label);
      form.redraw(parent.add(name)?.id);
    };
    const canAdd = form.editing && !(type.one && siblings.some(({ removed }) => !removed));
    const addButton = button(type.one ? 'Add' : 'Add row', add, {
      'aria-label': `Add ${type.one ? '' : 'row to '}${label}`,
    });
    return h(
      'section',
      { class: above ? 'nested' : 'card' },
      h(above ? 'h3' : 'h2', {}, labelOf(name), !type.one && h('span', { class: 'count' }, countText(siblings.length))),
      rowsView(type, places, form, label),
      canAdd && h('div', { class: 'actions', id: addId }, addButton),
    );
  });
}

/** An entity's columns and its children, to any depth. */
export function recordView(root: Row, form: Form): Content {
  const legend = h('p', { class: 'hint legend', 'aria-hidden': 'true' }, h('span', { class: 'required' }), ' Required');
  return [h('section', { class: 'card' }, fieldsView(root, form, '')), childrenView(root, form, ''), legend];
}
