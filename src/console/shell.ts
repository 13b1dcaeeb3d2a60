import { hasCode } from '../api/error.js';
import { typeOf } from '../api/path-text.js';
import type { Account } from './account.js';
import type { App } from './app.js';
import { explainFailure } from './view/explanations.js';
import { entityPage } from './pages/entity-page.js';
import { ListPage } from './pages/list-page.js';
import { locksPage } from './pages/locks-page.js';
import { currentRoute, listLink, LOCKS_LINK, rememberList, type Route } from './routes.js';
import { closeDialogs } from './view/dialog.js';
import { fill, h } from './view/dom.js';
import { labelOf } from './view/labels.js';
import { notice } from './view/notice.js';
import { measurePinned } from './view/pinned.js';
import { Region } from './view/region.js';
import { reminderOf, reminderState, titleMark } from './view/reminders.js';

/** The frame around the pages: navigation, the user, and reminders of edits on other pages. */
export class Shell {
  private readonly app: App;
  private readonly links = h('nav', { 'aria-label': 'Sections' });
  private readonly trouble = new Region(h('div', { role: 'alert' }));
  private readonly reminders = new Region(h('div', { role: 'status' }));
  private readonly page = h('div');
  private leaving = new AbortController();
  private list: ListPage | undefined;
  /** Why the page's last look at the service failed. */
  private failure: unknown;

  constructor(
    app: Omit<App, 'report'>,
    private readonly account: Account,
  ) {
    this.app = { ...app, report: (error) => this.report(error) };
  }

  start(root: HTMLElement): void {
    const { editors } = this.app;
    const account = this.account.view();
    fill(
      root,
      h('header', { class: 'bar' }, h('a', { class: 'brand', href: '#/' }, 'entity-lock'), this.links, account),
      h('main', {}, this.trouble.element, this.reminders.element, this.page),
    );
    const { closed: signal } = editors;
    addEventListener('hashchange', ({ oldURL }) => this.navigate(new URL(oldURL).hash), { signal });
    const unsubscribe = editors.subscribe(() => this.remind());
    signal.addEventListener('abort', () => (unsubscribe(), this.leaving.abort()));
    this.account.signIn.listeners.add(() => this.drawTrouble());
    this.navigate();
  }

  private navigate(from?: string): void {
    closeDialogs();
    const route = currentRoute();
    const types = [...this.app.types.keys()];
    if (route.page === 'home') return location.replace(types[0] === undefined ? LOCKS_LINK : listLink(types[0]));
    if (route.page === 'list') rememberList(route.type, route.query);
    // A list stays when only its query changes, so that the focus does.
    if (route.page === 'list' && route.type === this.list?.type.name) return this.list.show(route.query);
    this.list = undefined;
    this.leaving.abort();
    this.leaving = new AbortController();
    this.report(undefined);

    const current = route.page === 'list' ? route.type : route.page === 'entity' ? typeOf(route.path) : undefined;
    const link = (href: string, label: string, here: boolean): HTMLElement =>
      h('a', { href, 'aria-current': here && 'page' }, label);
    const typeLinks = types.map((type) => link(listLink(type), labelOf(type), type === current));
    fill(this.links, typeLinks, link(LOCKS_LINK, 'Locks', route.page === 'locks'));
    fill(
      this.page,
      this.pageFor(route, this.leaving.signal, from) ?? h('h1', { tabindex: '-1' }, 'There is no such entity type'),
    );
    measurePinned(this.page, this.leaving.signal);
    this.page.querySelector('h1')?.focus();
    scrollTo(0, 0);
    this.remind();
  }

  private pageFor(route: Route, signal: AbortSignal, from?: string): HTMLElement | undefined {
    const { app } = this;
    if (route.page === 'list') {
      const type = app.types.get(route.type);
      this.list = type && new ListPage(app, type, signal, from);
      this.list?.show(route.query);
      return this.list?.element;
    }
    if (route.page !== 'entity') return locksPage(app, signal);
    return entityPage(app, route.path, signal);
  }

  private remind(): void {
    const route = currentRoute();
    const { editors } = this.app;
    const active = editors.getSnapshot();
    const elsewhere = active.filter(({ path }) => route.page !== 'entity' || route.path !== path);
    this.reminders.show(elsewhere.map(reminderState), () => elsewhere.map((each) => reminderOf(editors.of(each.path))));

    // In a background tab, the title is all that the user sees.
    const mark = titleMark(active);
    document.title = [mark, this.page.querySelector('h1')?.textContent, 'entity-lock'].filter(Boolean).join(' · ');
  }

  private report(error: unknown): void {
    this.failure = error;
    this.drawTrouble();
  }

  private drawTrouble(): void {
    const { account, failure } = this;
    if (account.signIn.expired) return this.trouble.show(['expired'], () => account.expiredNotice());
    const text = failure !== undefined && !hasCode(failure, 'unauthorized') && explainFailure(failure);
    this.trouble.show([text], () => text && notice('problem', `${text} This page may be out of date.`));
  }
}
