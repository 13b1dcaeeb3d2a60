import type { Row } from '../../editor/row.js';
import { countText } from '../locale/browser-locale.js';
import { plain } from '../locale/reading.js';
import { button, type Content, fill, focusIn, h } from './dom.js';
import type { Form, TableWindow } from './form.js';
import type { RowPlace } from './row-actions.js';
import { displayText } from './value.js';

export const PAGE_ROWS = 100;
/** Rows that stop a save are shown whatever the page, up to this many. */
const TROUBLED_ROWS = 20;
const PAUSE_MS = 200;

const below = (row: Row): Row[] => Object.keys(row.type.children).flatMap((child) => row.rows(child));

function stopsSave(row: Row): boolean {
  if (row.conflict !== undefined || row.errors.size > 0) return true;
  if (row.removed) return false;
  return row.columns.some(({ name }) => row.contested(name) || row.unparsed(name)) || below(row).some(stopsSave);
}

/** The row's values as they are displayed and as they are typed, with its references' labels. */
function wordsOf(row: Row, { references }: Form): string {
  const words = row.columns.flatMap((column) => {
    const text = row.text(column.name);
    if (text === null) return [];
    return [text, text.replace('.', ','), displayText(column, text), references.get(column)?.known(text)];
  });
  return plain(words.join(' ')).toLowerCase();
}

export function showLastPage({ windows }: Form, label: string): void {
  windows.set(label, { search: '', page: Infinity });
}

/** A table of more rows than are drawn at once: it has pages, a search, and a jump to a row by its number. */
export class LongTable {
  readonly element = h('div', { class: 'long' });
  private readonly window: TableWindow;
  private readonly search: HTMLInputElement;
  private readonly range = h('span', { class: 'range', role: 'status' });
  private readonly steps: [HTMLButtonElement, HTMLButtonElement];
  private readonly rows = h('div');
  private pause: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly places: RowPlace[],
    private readonly form: Form,
    label: string,
    private readonly tableOf: (places: RowPlace[]) => Content,
  ) {
    this.window = form.windows.get(label) ?? { search: '', page: 0 };
    form.windows.set(label, this.window);
    const box = (name: string, attributes: Record<string, string>): HTMLInputElement =>
      h('input', { autocomplete: 'off', 'aria-label': name, 'data-focus': name, ...attributes });
    const step = (text: string, name: string, by: number): HTMLButtonElement =>
      button(text, () => this.turn(by), {
        'aria-label': `${name} rows of ${label}`,
        title: `${name} rows`,
        'data-repeats': true,
      });

    this.search = box(`Find in ${label}`, { type: 'search', placeholder: 'Find', value: this.window.search });
    this.search.addEventListener('input', () => {
      clearTimeout(this.pause);
      this.pause = setTimeout(() => void this.find(), PAUSE_MS);
    });
    const jump = box(`Go to row of ${label}`, { class: 'jump', inputmode: 'numeric', placeholder: 'Go to row' });
    // A phone's keypad may have no Enter key.
    jump.addEventListener('change', () => this.jump(jump));
    this.steps = [step('‹', 'Previous', -1), step('›', 'Next', 1)];
    const tools = h('div', { class: 'tools' }, this.search, jump, this.range, this.steps);
    // Enter in any other field saves.
    tools.addEventListener('keydown', (event) => {
      if (event.key !== 'Enter' || !(event.target instanceof HTMLInputElement)) return;
      event.preventDefault();
      if (event.target === jump) this.jump(jump);
    });
    this.element.append(tools, this.rows);
    this.draw();
  }

  private draw(): void {
    const { places, window, form } = this;
    const words = plain(window.search).toLowerCase().split(' ').filter(Boolean);
    const hasWords = (text: string): boolean => words.every((word) => text.includes(word));
    const matching = words.length === 0 ? places : places.filter(({ row }) => hasWords(wordsOf(row, form)));
    const last = Math.max(0, Math.ceil(matching.length / PAGE_ROWS) - 1);
    window.page = Math.max(0, Math.min(window.page, last));
    const start = window.page * PAGE_ROWS;
    const page = matching.slice(start, start + PAGE_ROWS);
    const troubled = form.editing ? places.filter(({ row }) => stopsSave(row)).slice(0, TROUBLED_ROWS) : [];
    const shown = [...new Set([...page, ...troubled])].sort((a, b) => a.number - b.number);

    const range = `${countText(start + 1)}–${countText(start + page.length)} of ${countText(matching.length)}`;
    this.range.textContent = page.length === 0 ? 'None found' : words.length > 0 ? `${range} found` : range;
    this.steps[0].ariaDisabled = String(window.page === 0);
    this.steps[1].ariaDisabled = String(window.page === last);
    fill(this.rows, shown.length > 0 ? this.tableOf(shown) : h('p', { class: 'empty' }, 'No row matches.'));
    const sought = shown.find(({ number }) => number === window.sought);
    if (sought) this.rows.querySelector(`#${sought.row.id}`)?.classList.add('sought');
  }

  private show(search: string, page: number, sought?: number): void {
    Object.assign(this.window, { search, page, sought });
    const tools = this.search.getBoundingClientRect().top;
    const scrolledPast = this.element.getBoundingClientRect().top < tools - this.search.offsetHeight;
    this.draw();
    if (scrolledPast) this.element.scrollIntoView();
  }

  private turn(by: number): void {
    if (this.steps[by < 0 ? 0 : 1].ariaDisabled !== 'true') this.show(this.window.search, this.window.page + by);
  }

  private async find(): Promise<void> {
    const { value } = this.search;
    const labels = this.places.flatMap(({ row }) =>
      row.columns.flatMap((column) => {
        const key = row.text(column.name);
        return (key === null ? undefined : this.form.references.get(column)?.label(key)) ?? [];
      }),
    );
    await Promise.all(labels);
    if (value === this.search.value) this.show(value, 0);
  }

  private jump(box: HTMLInputElement): void {
    const digits = plain(box.value).replace(/\D/g, '');
    const place = this.places[Math.min(Math.max(Number(digits), 1), this.places.length) - 1];
    if (digits === '' || !place) return;
    box.value = this.search.value = '';
    this.show('', Math.floor((place.number - 1) / PAGE_ROWS), place.number);
    const row = document.getElementById(place.row.id);
    row?.scrollIntoView({ block: 'center' });
    focusIn(row);
  }
}
