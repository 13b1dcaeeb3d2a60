import type { ColumnDescription, EntityDescription, ListedEntity, Lock } from '../../client/index.js';
import { shownColumns } from '../../editor/draft/draft-row.js';
import type { App } from '../app.js';
import { textOf } from '../controls/field-text.js';
import { timeOfDay } from '../live/clock.js';
import type { References } from '../references.js';
import { entityLink } from '../routes.js';
import { h } from '../view/dom.js';
import { captionOf, labelOf, readableKey, readablePath } from '../view/labels.js';
import { scroller } from '../view/scroller.js';
import { alignmentOf, valueView } from '../view/value.js';

const DEFAULT_COLUMNS = 7;
const MAX_CHARACTERS = 80;

/** A column of the table, or the key's columns together. */
export interface Heading {
  caption: string;
  /** The `sort` that orders by it, ascending. Undefined if none can. */
  sort: string[] | undefined;
  alignment?: string;
}

export const reversed = (sort: string[]): string[] =>
  sort.map((name) => (name.startsWith('-') ? name.slice(1) : `-${name}`));

function badge(app: App, lock: Lock): HTMLElement {
  const own = lock.sessionId === app.session.id;
  const title = `${lock.paths.map(readablePath).join(', ')}, since ${timeOfDay(lock.acquiredAt)}`;
  const text = `${own ? 'You' : lock.user}${lock.mode === 'shared' ? ' (shared)' : ''}`;
  return h('span', { class: `badge lock ${own ? 'own' : 'other'}`, title }, text);
}

/** The key, the model's `list` columns or else the first few, the filtered columns, and the locks. */
export class ListTable {
  readonly headings: Heading[];
  private readonly columns: ColumnDescription[];

  constructor(
    private readonly app: App,
    private readonly type: EntityDescription,
    private readonly references: References,
    filtered: string[],
  ) {
    const named = (names: string[]): ColumnDescription[] =>
      names.flatMap((name) => type.columns.filter((column) => column.name === name));
    const listed = named(type.list?.columns ?? []);
    // A part of the key is repeated only to show its label.
    const isNews = ({ name, reference }: ColumnDescription): boolean => !type.key.includes(name) || !!reference;
    const others = shownColumns(type).filter((column) => isNews(column) && column.kind !== 'binary');
    const usual = listed.length > 0 ? listed.filter(isNews) : others.slice(0, DEFAULT_COLUMNS);
    this.columns = [...new Set([...usual, ...named(filtered).filter(isNews)])];
    const sortOf = (columns: ColumnDescription[]): string[] | undefined =>
      columns.every(({ comparable }) => comparable) ? columns.map(({ name }) => name) : undefined;
    this.headings = [
      { caption: type.key.map(labelOf).join(', '), sort: sortOf(named(type.key)) },
      ...this.columns.map((column) => ({
        caption: captionOf(column),
        sort: sortOf([column]),
        alignment: alignmentOf(column),
      })),
    ];
  }

  /** Fetches the labels that these rows show, since a label can change while its row does not. */
  labelsOf(items: ListedEntity[]): Promise<unknown[]> {
    const keysIn = (column: ColumnDescription): string[] =>
      items.flatMap(({ data }) => textOf(column, data[column.name]) ?? []);
    return Promise.all(this.columns.flatMap((column) => this.references.get(column)?.refresh(keysIn(column)) ?? []));
  }

  /** @param order The `sort` in force. */
  view(items: ListedEntity[], order: string[], linkFor: (sort: string[]) => string): HTMLElement {
    const sorted = this.headings.find(({ sort }) => sort && [sort[0], reversed(sort)[0]].includes(order[0]));
    const heads = this.headings.map((heading) => {
      const { caption, sort, alignment } = heading;
      const ascending = heading === sorted && sort?.[0] === order[0];
      const direction = heading === sorted && (ascending ? 'ascending' : 'descending');
      const href = sort && linkFor(ascending ? reversed(sort) : sort);
      const content = href ? h('a', { href, 'data-focus': `sort ${caption}` }, caption) : caption;
      return h('th', { scope: 'col', class: alignment, 'aria-sort': direction }, content);
    });
    const table = h(
      'table',
      { 'aria-label': labelOf(this.type.name) },
      h('thead', {}, h('tr', {}, heads, h('th', { scope: 'col' }, 'Locked by'))),
      h(
        'tbody',
        {},
        items.map((item) => this.rowView(item)),
      ),
    );
    return scroller(table);
  }

  private rowView({ path, data, locks }: ListedEntity): HTMLElement {
    const href = entityLink(path);
    const key = readableKey(path.slice(this.type.name.length + 1));
    const cells = this.columns.map((column) => {
      const text = textOf(column, data[column.name]);
      const targets = this.references.get(column);
      const cut = text !== null && text.length > MAX_CHARACTERS && !alignmentOf(column) && !targets;
      const view = valueView(column, cut ? `${text.slice(0, MAX_CHARACTERS)}…` : text, targets);
      return h('td', { class: alignmentOf(column), 'data-label': captionOf(column) }, view);
    });
    const badges = locks.map((lock) => badge(this.app, lock));
    const row = h(
      'tr',
      { class: 'opens' },
      h('th', { scope: 'row' }, h('a', { href, 'data-focus': href }, key)),
      cells,
      h('td', { class: 'locks' }, badges),
    );
    row.addEventListener('click', ({ target }) => {
      if (!(target instanceof HTMLAnchorElement) && getSelection()?.type !== 'Range') location.assign(href);
    });
    return row;
  }
}
