import { hasCode } from '../../api/error.js';
import type { EntityDescription, ListedEntity, Page } from '../../client/index.js';
import { shownColumns } from '../../editor/draft/draft-row.js';
import type { App } from '../app.js';
import { explainFailure } from '../view/explanations.js';
import { canFilter, filterChip, FilterForm } from '../list/filters.js';
import { findKey } from '../list/find-key.js';
import { type Filter, type ListAddress, queryOf, readAddress, writeAddress } from '../list/list-address.js';
import { ListTable, reversed } from '../list/list-table.js';
import { watch } from '../live/watch.js';
import { locale } from '../locale/browser-locale.js';
import { type References, referencesOf } from '../references.js';
import { entityLink, listLink } from '../routes.js';
import { button, type Content, fill, focusIn, h } from '../view/dom.js';
import { labelOf, titleOf } from '../view/labels.js';
import { notice } from '../view/notice.js';
import { Region } from '../view/region.js';

const PAGE_SIZE = 20;
const PAUSE_MS = 250;

/** A type's entities. Every control changes the address, and the page follows the address. */
export class ListPage {
  readonly element: HTMLElement;
  private readonly references: References;
  private table: ListTable;
  private readonly loading = h('span', { class: 'loading', role: 'status' });
  private readonly search: HTMLInputElement;
  private readonly addFilter = button('Filter', () => this.toggleFilterForm(), { 'aria-expanded': 'false' });
  private readonly filterForm = h('div');
  private readonly chips = new Region(h('ul', { class: 'chips', 'aria-label': 'Filters' }));
  private readonly sorter = new Region(h('div', { class: 'sorter' }));
  private readonly jump = new Region(h('div', { role: 'status' }));
  private readonly rows = new Region(h('div', { class: 'card flush' }));
  private readonly pager = new Region(h('nav', { class: 'pager', 'aria-label': 'Pages' }));
  private address = readAddress('');
  private showing = new AbortController();
  private pause: ReturnType<typeof setTimeout> | undefined;

  /** @param cameFrom The link of the entity that the user has just left. Its row gets the focus. */
  constructor(
    private readonly app: App,
    readonly type: EntityDescription,
    private readonly signal: AbortSignal,
    private cameFrom?: string,
  ) {
    const title = labelOf(type.name);
    this.references = referencesOf(app.client, type);
    this.table = new ListTable(app, type, this.references, []);
    this.search = h('input', {
      type: 'search',
      autocomplete: 'off',
      'aria-label': `Search ${title.toLowerCase()}`,
      placeholder: `Search, or go to ${type.key.map(labelOf).join(', ')}`,
    });
    this.search.addEventListener('input', () => {
      clearTimeout(this.pause);
      this.pause = setTimeout(() => this.searchFor(this.search.value), PAUSE_MS);
    });
    const filterable = shownColumns(type).some(canFilter);
    const find = h('form', { class: 'find', role: 'search' }, this.search, filterable && this.addFilter);
    find.append(this.sorter.element, this.loading);
    find.addEventListener('submit', (event) => (event.preventDefault(), void this.submit().catch(app.report)));
    signal.addEventListener('abort', () => (clearTimeout(this.pause), this.showing.abort()));

    const create = app.mayWrite && h('a', { class: 'button primary', href: entityLink(type.name) }, 'New');
    this.element = h(
      'div',
      {},
      h('header', { class: 'page-head' }, h('h1', { tabindex: '-1' }, title), create),
      find,
      this.filterForm,
      [this.chips, this.jump, this.rows, this.pager].map(({ element }) => element),
    );
  }

  /** @param query The address after its `?`. */
  show(query: string): void {
    const address = readAddress(query);
    // Typing changes the address too, and the user may have typed more since. That text must not be overwritten.
    if (address.q !== this.address.q) this.search.value = address.q;
    if (address.cursors.length !== this.address.cursors.length) scrollTo(0, 0);
    this.address = address;
    this.showing.abort();
    const { signal } = (this.showing = new AbortController());

    const { filters } = address;
    this.table = new ListTable(
      this.app,
      this.type,
      this.references,
      filters.map(({ column }) => column),
    );
    const removing = this.chips.element.contains(document.activeElement);
    const without = (filter: Filter): string => this.link({ filters: filters.filter((each) => each !== filter) });
    this.chips.show([query], () =>
      filters.map((filter) => filterChip(filter, this.type.columns, this.references, without(filter))),
    );
    if (removing) this.addFilter.focus();
    this.sorter.show([this.order, filters], () => this.sorterView());
    this.showLoading(true);
    watch(this.app, { path: this.type.name, signal, load: () => this.load(address, signal) });
  }

  /** The rows of the question before stay dimmed until the answer to this one has come. */
  private showLoading(loading: boolean): void {
    this.rows.element.ariaBusy = loading ? 'true' : null;
    this.loading.textContent = loading ? 'Loading…' : '';
  }

  private get order(): string[] {
    return [this.address.sort, this.type.list?.sort ?? []].find((sort) => sort.length > 0) ?? this.type.key;
  }

  /** Any change but one of the page leads to the first page. */
  private link(change: Partial<ListAddress>): string {
    return listLink(this.type.name, writeAddress({ ...this.address, cursors: [], ...change }));
  }

  private searchFor(q: string): void {
    clearTimeout(this.pause);
    if (q === this.address.q) return;
    // Back leaves a search in one step, not letter by letter.
    const refines = this.address.q !== '' && q !== '' && this.address.cursors.length === 0;
    this.address = { ...this.address, q };
    location[refines ? 'replace' : 'assign'](this.link({}));
  }

  private async submit(): Promise<void> {
    const { value } = this.search;
    this.searchFor(value);
    const path = await findKey(this.app.client, this.type, value);
    if (path && !this.signal.aborted && value === this.search.value) location.assign(entityLink(path));
  }

  private toggleFilterForm(filter?: Filter): void {
    const open = !this.filterForm.hasChildNodes();
    const columns = shownColumns(this.type).filter(canFilter);
    fill(
      this.filterForm,
      open && new FilterForm(columns, this.references, (made) => this.toggleFilterForm(made)).element,
    );
    this.addFilter.ariaExpanded = String(open);
    focusIn(open ? this.filterForm : this.addFilter);
    if (!filter) return;
    // Only "is not" and "contains" make sense twice for one column.
    const replaced = ({ column, test, value }: Filter): boolean =>
      column === filter.column &&
      test === filter.test &&
      (!['ne', 'contains'].includes(test) || value === filter.value);
    location.assign(this.link({ filters: [...this.address.filters.filter((each) => !replaced(each)), filter] }));
  }

  /** For phones, which show no column headings. */
  private sorterView(): HTMLElement {
    const orders = this.table.headings.flatMap(({ caption, sort }) =>
      sort ? [[`${caption} ↑`, sort] as const, [`${caption} ↓`, reversed(sort)] as const] : [],
    );
    const current = orders.find(([, sort]) => sort[0] === this.order[0]);
    const options = orders.map((order) => h('option', { selected: order === current }, order[0]));
    const select = h('select', { 'aria-label': 'Sort by', 'data-focus': 'sort' }, options);
    if (!current) select.append(h('option', { selected: true }, 'Sort by'));
    select.addEventListener('change', () =>
      location.assign(this.link({ sort: orders[select.selectedIndex]?.[1] ?? [] })),
    );
    return select;
  }

  private async load(address: ListAddress, signal: AbortSignal): Promise<void> {
    const { app, type } = this;
    // With a time zone, the service takes a date for its whole day.
    const query = { ...queryOf(address), timeZone: locale.timeZone, limit: PAGE_SIZE };
    try {
      const [page, path] = await Promise.all([app.client.list(type.name, query), findKey(app.client, type, address.q)]);
      const labels = await this.table.labelsOf(page.items);
      if (signal.aborted) return;
      const { cursors } = address;
      // The last page's entities have been deleted, or no longer match.
      if (page.items.length === 0 && cursors.length > 0)
        return location.replace(this.link({ cursors: cursors.slice(0, -1) }));
      this.draw(page, path, labels);
    } catch (error) {
      if (!hasCode(error, 'bad-request')) throw error;
      if (signal.aborted) return;
      const reset = h('a', { class: 'button', href: listLink(type.name) }, 'Show all');
      this.jump.show([error.message], () => notice('problem', explainFailure(error), reset));
      for (const region of [this.rows, this.pager]) region.show([], () => undefined);
    }
    this.showLoading(false);
  }

  private draw({ items, next }: Page<ListedEntity>, keyed: string | undefined, labels: unknown[]): void {
    const { address } = this;
    const { q, filters, cursors } = address;
    const jumpView = (path: string): Content =>
      notice('own', ['Press Enter to open ', h('a', { href: entityLink(path) }, titleOf(path)), '.']);
    this.jump.show([keyed], () => keyed && jumpView(keyed));

    const state = items.map(({ data, locks }) => [data, locks.map(({ id }) => id)]);
    const none = keyed
      ? 'Nothing else matches.'
      : q || filters.length > 0
        ? 'Nothing matches.'
        : 'There is nothing here.';
    this.rows.show([state, address, none, labels], () =>
      items.length === 0
        ? h('p', { class: 'empty', role: 'status' }, none)
        : this.table.view(items, this.order, (sort) => this.link({ sort })),
    );

    const step = (label: string, to: string[] | false): HTMLElement => {
      const href = to && this.link({ cursors: to });
      return h(
        'a',
        {
          class: 'button',
          href,
          role: 'link',
          tabindex: !to && '-1',
          'aria-disabled': !to && 'true',
          'data-focus': label,
        },
        label,
      );
    };
    const paged = next !== null || cursors.length > 0;
    this.pager.show([next, address], () =>
      !paged
        ? undefined
        : [
            cursors.length > 1 && step('First', []),
            step('Previous', cursors.length > 0 && cursors.slice(0, -1)),
            h('span', {}, `Page ${cursors.length + 1}`),
            step('Next', next !== null && [...cursors, next]),
          ],
    );

    const left = [...this.rows.element.querySelectorAll('a')].find(({ hash }) => hash === this.cameFrom);
    if (document.activeElement?.tagName === 'H1') left?.focus();
    this.cameFrom = undefined;
  }
}
