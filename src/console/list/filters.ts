import type { ColumnDescription } from '../../client/index.js';
import type { FieldText, Unparsed } from '../../editor/row.js';
import { ControlView } from '../controls/control-view.js';
import type { References } from '../references.js';
import { button, type Content, fill, h } from '../view/dom.js';
import { captionOf } from '../view/labels.js';
import { valueView } from '../view/value.js';
import type { Filter, Test } from './list-address.js';

const WORDS = {
  eq: 'is',
  ne: 'is not',
  gte: 'is at least',
  lte: 'is at most',
  gt: 'is above',
  lt: 'is below',
  contains: 'contains',
};
const TIME_WORDS = { ...WORDS, gte: 'is from', lte: 'is up to', gt: 'is after', lt: 'is before' };

function wordsFor(column: ColumnDescription | undefined, test: Test, value?: string): string {
  if (test === 'null') return value === 'true' ? 'is NULL' : 'is not NULL';
  return (column && /date|time/.test(column.kind) ? TIME_WORDS : WORDS)[test];
}

/** The tests that make sense for a column. Those for NULL bring their value. */
function conditionsOf({ comparable, nullable, reference, kind }: ColumnDescription): [Test, string?][] {
  const unordered = reference !== undefined || ['boolean', 'enum', 'uuid', 'binary'].includes(kind);
  const tests: Test[] = !comparable ? [] : unordered ? ['eq', 'ne'] : ['eq', 'ne', 'gte', 'lte', 'gt', 'lt'];
  if (comparable && kind === 'text' && !reference) tests.unshift('contains');
  const nulls = nullable ? ['true', 'false'] : [];
  return [...tests.map((test): [Test] => [test]), ...nulls.map((value): [Test, string] => ['null', value])];
}

const isDay = (value: string): boolean => /^\d{4}-\d\d-\d\d$/.test(value);

/** The service takes a date alone for its whole day, also in a column that has times. */
const asDay = (column: ColumnDescription): ColumnDescription =>
  column.kind.startsWith('datetime') ? { ...column, kind: 'date' } : column;

export const canFilter = (column: ColumnDescription): boolean => conditionsOf(column).length > 0;

/** A filter in force, with a link to the list without it. */
export function filterChip(
  { column: name, test, value }: Filter,
  columns: ColumnDescription[],
  references: References,
  without: string,
): HTMLElement {
  const column = columns.find((each) => each.name === name);
  const caption = column ? captionOf(column) : name;
  const words = wordsFor(column, test, value);
  const shown = column && isDay(value) ? asDay(column) : column;
  const operand = test !== 'null' && (shown && column ? valueView(shown, value, references.get(column)) : value);
  const remove = h('a', { href: without, 'aria-label': `Remove the filter ${caption} ${words}` }, '×');
  return h('li', { class: 'chip' }, h('span', {}, h('strong', {}, caption), ` ${words} `, operand), remove);
}

/** Asks for a column, a condition and a value. The value has the control that it has in a record. */
export class FilterForm {
  readonly element: HTMLFormElement;
  private readonly column = h('select', { id: 'filter-column' });
  private readonly condition = h('select', { id: 'filter-condition' });
  private readonly operand = h('div', { class: 'field' });
  private control: ControlView | undefined;
  private input: FieldText | Unparsed | undefined;

  constructor(
    private readonly columns: ColumnDescription[],
    private readonly references: References,
    private readonly done: (filter?: Filter) => void,
  ) {
    const field = (label: string, select: HTMLElement): Content =>
      h('div', { class: 'field' }, h('label', { class: 'label', for: select.id }, label), select);
    fill(
      this.column,
      columns.map((column) => h('option', {}, captionOf(column))),
    );
    this.element = h(
      'form',
      { class: 'card filter', 'aria-label': 'New filter', novalidate: true },
      field('Column', this.column),
      field('Condition', this.condition),
      this.operand,
      h(
        'div',
        { class: 'actions' },
        h('button', { class: 'primary' }, 'Apply'),
        button('Cancel', () => done()),
      ),
    );
    this.column.addEventListener('change', () => this.start());
    this.condition.addEventListener('change', () => this.reflect());
    this.element.addEventListener('submit', (event) => (event.preventDefault(), void this.apply()));
    this.element.addEventListener('keydown', (event) => event.key !== 'Escape' || event.defaultPrevented || done());
    this.start();
  }

  private get chosen(): { column: ColumnDescription; test: Test; value?: string } {
    const column = this.columns[this.column.selectedIndex];
    const condition = column && conditionsOf(column)[Math.max(this.condition.selectedIndex, 0)];
    if (!column || !condition) throw new RangeError('The filter has no column or no condition.');
    return { column, test: condition[0], value: condition[1] };
  }

  private start(): void {
    this.condition.replaceChildren();
    const { column } = this.chosen;
    fill(
      this.condition,
      conditionsOf(column).map(([test, value]) => h('option', {}, wordsFor(column, test, value))),
    );
    this.input = undefined;
    const entry = {
      id: 'filter-value',
      label: 'Value',
      column: { ...column, nullable: false, hasDefault: false },
      stored: undefined,
      text: () => (typeof this.input === 'string' ? this.input : undefined),
      unparsed: () => (typeof this.input === 'object' ? this.input?.text : undefined),
      enter: (input: FieldText | Unparsed | undefined) => void (this.input = input),
    };
    this.control = new ControlView(entry, { targets: this.references.get(column), oneLine: true });
    fill(this.operand, h('label', { class: 'label', for: entry.id }, entry.label), this.control.element);
    this.reflect();
  }

  private reflect(): void {
    this.operand.hidden = this.chosen.test === 'null';
  }

  private async apply(): Promise<void> {
    await this.control?.settle?.();
    const { column, test, value = this.input ?? (column.kind === 'text' ? '' : undefined) } = this.chosen;
    if (typeof value === 'string') {
      // The field reads a date alone as midnight, and shows midnight as a date alone.
      const day = column.kind.startsWith('datetime') && /^(.{10})T00:00:00(?:[+-][\d:]+)?$/.exec(value)?.[1];
      return this.done({ column: column.name, test, value: day || value });
    }
    if (!this.control?.input.ariaInvalid) this.control?.ask(value?.problem ?? 'Enter a value.');
    this.control?.input.focus();
  }
}
