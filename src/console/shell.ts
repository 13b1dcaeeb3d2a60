import { hasCode } from '../api/error.js';
import { typeOf } from '../api/path-text.js';
import type { App } from './app.js';
import { explainFailure } from './view/explanations.js';
import { entityPage } from './pages/entity-page.js';
import { ListPage } from './pages/list-page.js';
import { locksPage } from './pages/locks-page.js';
import { currentRoute, listLink, LOCKS_LINK, rememberList, type Route } from './routes.js';
import { canSignOut, forgetSignIn } from './sign-in.js';
import { ask } from './view/dialog.js';
import { button, fill, h } from './view/dom.js';
import { labelOf } from './view/labels.js';
import { notice } from './view/notice.js';
import { measurePinned } from './view/pinned.js';
import { Region } from './view/region.js';
import { reminderOf, titleMark } from './view/reminders.js';

/** The frame around the pages: navigation, the user, and reminders of edits on other pages. */
export class Shell {
  private readonly app: App;
  private readonly links = h('nav', { 'aria-label': 'Sections' });
  private readonly trouble = new Region(h('div', { role: 'alert' }));
  private readonly reminders = new Region(h('div', { role: 'status' }));
  private readonly page = h('div');
  private leaving = new AbortController();
  private list: ListPage | undefined;

  constructor(app: Omit<App, 'report'>) {
    this.app = { ...app, report: (error) => this.report(error) };
  }

  start(root: HTMLElement): void {
    const { user, identity, editors } = this.app;
    const account = h(
      'div',
      { class: 'account' },
      h('span', { class: 'user' }, user),
      identity.readOnly && h('span', { class: 'badge' }, 'Read-only'),
      canSignOut() && button('Sign out', () => this.signOut(), { class: 'quiet' }),
    );
    fill(
      root,
      h('header', { class: 'bar' }, h('a', { class: 'brand', href: '#/' }, 'entity-lock'), this.links, account),
      h('main', {}, this.trouble.element, this.reminders.element, this.page),
    );
    addEventListener('hashchange', ({ oldURL }) => this.navigate(new URL(oldURL).hash));
    editors.subscribe(() => this.remind());
    this.navigate();
  }

  private navigate(from?: string): void {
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
    const state = elsewhere.map((each) => [
      each.path,
      each.lock?.id,
      each.waiting,
      each.place,
      each.requests,
      each.idleAt,
    ]);
    this.reminders.show(state, () => elsewhere.map((each) => reminderOf(editors.of(each.path))));

    // In a background tab, the title is all that the user sees.
    const mark = titleMark(active);
    document.title = [mark, this.page.querySelector('h1')?.textContent, 'entity-lock'].filter(Boolean).join(' · ');
  }

  private report(error: unknown): void {
    const text = error === undefined ? undefined : explainFailure(error);
    const signIn = hasCode(error, 'unauthorized') && button('Sign in again', () => location.reload());
    this.trouble.show([text], () => text && notice('problem', `${text} This page may be out of date.`, signIn));
  }

  private async signOut(): Promise<void> {
    const { editors } = this.app;
    const text = 'Your locks are released and your unsaved input is discarded, in all tabs of this browser.';
    const question = { title: 'Sign out?', text, confirm: 'Sign out', danger: true, action: () => undefined };
    if (editors.hasEdits() && !(await ask(question))) return;
    await editors.signOut();
    forgetSignIn();
    location.reload();
  }
}
