import { pause } from '../client/clock.js';
import type { EditorSet } from '../editor/editor-set.js';
import type { SignIn } from './sign-in.js';
import { ask, closeDialogs } from './view/dialog.js';
import { button, type Content, h } from './view/dom.js';
import { KEY, showGate } from './view/gate.js';
import { notice } from './view/notice.js';
import { clearToast } from './view/toast.js';

/** How long a sign-out waits for the service to confirm that the locks have ended. */
const PATIENCE_MS = 10_000;

/** Signing in again and signing out. */
export class Account {
  private signedOut = false;
  private reloading = false;

  /** @param signOutUrl Where a proxy or the surrounding application ends its own sign-in. */
  constructor(
    private readonly root: HTMLElement,
    readonly signIn: SignIn,
    private readonly editors: EditorSet,
    private readonly signOutUrl: string | undefined,
  ) {
    signIn.onSignOut(() => this.followSignOut());
    editors.closed.addEventListener('abort', () => this.followSignOut());
    addEventListener('beforeunload', (event) => {
      const atRisk = editors.getSnapshot().some(({ hasInput, unkept }) => (this.reloading ? unkept : hasInput));
      if (atRisk) event.preventDefault();
    });
  }

  view(): HTMLElement {
    const { signIn, editors, signOutUrl } = this;
    const { readOnly, lockOnly } = editors.identity;
    return h(
      'div',
      { class: 'account' },
      h('span', { class: 'user' }, signIn.user),
      (readOnly || lockOnly) && h('span', { class: 'badge' }, 'Read-only'),
      (signIn.typed || signOutUrl !== undefined) && button('Sign out', () => this.signOut(), { class: 'quiet' }),
    );
  }

  expiredNotice(): Content {
    const text = [h('strong', {}, 'Your sign-in has expired.'), ' Your input is kept. Sign in again to carry on.'];
    return notice(
      'problem',
      text,
      button('Sign in again', () => this.signInAgain(), { class: 'primary' }),
    );
  }

  private async signInAgain(): Promise<void> {
    if (!this.signIn.hasKey) {
      // Loading the page leads through the proxy's sign-in. The drafts and locks outlast that, as they do any reload.
      this.reloading = true;
      return location.reload();
    }
    await ask({
      title: 'Sign in again',
      text: `Enter a new key or token for ${this.signIn.user}.`,
      input: { label: KEY.label, required: true, secret: true },
      confirm: 'Sign in',
      action: (key) => this.signIn.renew(key),
    });
  }

  private async signOut(): Promise<void> {
    const { editors, signIn, root, signOutUrl } = this;
    const text = signIn.expired
      ? 'Your unsaved input is discarded, in all tabs of this browser. Your sign-in has expired, so your locks cannot be released. They stay until they expire.'
      : 'Your locks are released and your unsaved input is discarded, in all tabs of this browser.';
    if (editors.hasEdits() && !(await ask({ title: 'Sign out?', text, confirm: 'Sign out', danger: true }))) return;
    if (!this.leave()) return;
    const ending = editors.signOutEverywhere();
    signIn.forgetEverywhere();
    showGate(root, 'own', 'Signing out…');
    const finish = (): void => (signOutUrl === undefined ? location.reload() : location.assign(signOutUrl));
    if (await Promise.race([ending, pause(PATIENCE_MS)])) return finish();
    const warning = 'Your locks could not be released. They stay until they expire, or someone breaks them.';
    showGate(root, 'other', warning, button('Finish signing out', finish, { class: 'primary' }));
  }

  /** This tab does not reload by itself, because a proxy's sign-in may last a moment longer and would let it back in. */
  private followSignOut(): void {
    if (!this.leave()) return;
    void this.editors.signOutHere();
    this.signIn.forgetHere();
    showGate(
      this.root,
      'own',
      'You have signed out in another tab.',
      button('Sign in', () => location.reload()),
    );
  }

  /** @returns False if this tab has already signed out. */
  private leave(): boolean {
    if (this.signedOut) return false;
    this.signedOut = true;
    closeDialogs();
    clearToast();
    return true;
  }
}
