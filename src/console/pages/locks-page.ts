import { decodeLeniently } from '../../api/decode-leniently.js';
import { typeOf } from '../../api/path-text.js';
import type { Lock } from '../../client/index.js';
import type { App } from '../app.js';
import { timer } from '../live/clock.js';
import { watch } from '../live/watch.js';
import { entityLink } from '../routes.js';
import { button, type Content, h } from '../view/dom.js';
import { readablePath } from '../view/labels.js';
import { askToBreak, mayBreak } from '../view/lock-dialogs.js';
import { Region } from '../view/region.js';
import { toast } from '../view/toast.js';

const SHOWN_LOCKS = 200;
/** The API filters by exact user and path only, so a search for a part of either reads pages, up to this many. */
const SEARCHED_PAGES = 10;
const PAGE_SIZE = 1000;

function blockingView({ blocking = [] }: Lock): HTMLElement {
  const waiters = blocking.map(({ application, login, since }) =>
    h(
      'div',
      { class: 'held-up' },
      h('span', { class: 'badge problem' }, application || 'Unnamed application'),
      ` as ${login}, for `,
      timer('up', since),
    ),
  );
  return h('td', { 'data-label': 'Holding up' }, waiters.length > 0 ? waiters : 'No application');
}

function rowView(app: App, lock: Lock, showsBlocking: boolean): HTMLElement {
  const links = lock.paths.map((path) => {
    // A resource has no page.
    if (!app.types.has(decodeLeniently(typeOf(path)))) return h('div', {}, readablePath(path));
    return h('div', {}, h('a', { href: entityLink(path), 'data-focus': `${lock.id} ${path}` }, readablePath(path)));
  });
  const breakIt = async (): Promise<void> => {
    const outcome = await askToBreak(app, lock);
    if (outcome) toast(outcome);
  };
  const label = `Break the lock on ${lock.paths.map(readablePath).join(', ')}`;
  return h(
    'tr',
    {},
    h('th', { scope: 'row' }, links),
    h('td', { 'data-label': 'Holder' }, h('span', { class: 'value' }, lock.user)),
    h('td', { 'data-label': 'Mode' }, lock.mode),
    h('td', { 'data-label': 'Age' }, timer('up', lock.acquiredAt)),
    h('td', { 'data-label': 'Expires in' }, timer('down', lock.expiresAt)),
    h('td', { 'data-label': 'Waiters' }, String(lock.waiters)),
    showsBlocking && blockingView(lock),
    h(
      'td',
      { class: 'row-actions' },
      mayBreak(app, lock) && button('Break', breakIt, { class: 'danger', 'aria-label': label, 'data-focus': lock.id }),
    ),
  );
}

function tableView(app: App, locks: Lock[]): Content {
  const showsBlocking = locks.every((lock) => lock.blocking);
  const heads = [
    'Entity',
    'Holder',
    'Mode',
    'Age',
    'Expires in',
    'Waiters',
    ...(showsBlocking ? ['Holding up'] : []),
  ].map((name) => h('th', { scope: 'col' }, name));
  const rows = locks.map((lock) => rowView(app, lock, showsBlocking));
  return h('table', { 'aria-label': 'Locks' }, h('thead', {}, h('tr', {}, heads, h('td'))), h('tbody', {}, rows));
}

async function search({ client }: App, filter: string): Promise<{ locks: Lock[]; partial: boolean }> {
  const words = filter.toLowerCase().split(/\s+/);
  const matches = ({ user, paths, blocking = [] }: Lock): boolean => {
    const text = [user, ...paths.map(readablePath), ...blocking.map(({ application }) => application)]
      .join(' ')
      .toLowerCase();
    return words.every((word) => text.includes(word));
  };
  const found: Lock[] = [];
  let after: string | undefined;
  for (let page = 0; page < SEARCHED_PAGES; page++) {
    const { items, next } = await client.locks({ limit: filter ? PAGE_SIZE : SHOWN_LOCKS, after });
    found.push(...items.filter(matches));
    after = next ?? undefined;
    if (after === undefined || found.length >= SHOWN_LOCKS) break;
  }
  return { locks: found.slice(0, SHOWN_LOCKS), partial: after !== undefined || found.length > SHOWN_LOCKS };
}

export function locksPage(app: App, signal: AbortSignal): HTMLElement {
  const filter = h('input', { type: 'search', 'aria-label': 'Filter', placeholder: 'Filter by holder or entity' });
  const table = new Region(h('div', { class: 'card flush scroll' }, h('p', { class: 'empty' }, 'Loading…')));

  async function load(): Promise<void> {
    const text = filter.value.trim();
    const { locks, partial } = await search(app, text);
    table.show([locks, partial, text], () => [
      locks.length > 0
        ? tableView(app, locks)
        : h('p', { class: 'empty' }, text ? 'No lock matches.' : 'Nothing is locked.'),
      partial && h('p', { class: 'empty' }, 'There are more locks than this page shows.'),
    ]);
  }

  filter.addEventListener('input', watch(app, { signal, load }));
  return h('div', {}, h('header', { class: 'page-head' }, h('h1', { tabindex: '-1' }, 'Locks'), filter), table.element);
}
