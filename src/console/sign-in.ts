import { EntityLockError, hasCode } from '../api/error.js';
import { type ClientOptions, type Identity, LockClient } from '../client/index.js';
import { Listeners } from '../client/listeners.js';
import { randomId } from '../client/random-id.js';
import { fetchSettingClock } from './live/clock.js';
import { browserStorage, tabStorage } from './storage.js';
import { KEY, NAME, prompt } from './view/gate.js';

/**
 * Names the time from a sign-in to the next sign-out, in the browser's storage and in each tab's. A tab that was asleep
 * at the sign-out, or is reopened after it, finds that the two differ.
 */
const PERIOD = 'period';

/** Who is signed in, and whether the service still accepts that. */
export class SignIn {
  user = '';
  expired = false;
  /** They are told when {@link expired} changes. */
  readonly listeners = new Listeners();
  readonly options: ClientOptions = {
    url: '.',
    credential: () => this.key,
    fetch: (url, request) => this.fetch(url, request),
  };
  private key: string | undefined;
  private identity: Identity | undefined;

  /** False where a proxy or the surrounding application has signed the user in. */
  get typed(): boolean {
    return this.key !== undefined || this.identity?.user === null;
  }

  get hasKey(): boolean {
    return this.key !== undefined;
  }

  /** Asks for what the service needs and does not know: a key, a name, both or neither. */
  async begin(root: HTMLElement): Promise<void> {
    if (hasSignedOut()) this.forgetHere();
    const stored = (this.key = tabStorage.get('key'));
    const identity = await identityWith(this.key).catch(async (error: unknown) => {
      if (!hasCode(error, 'unauthorized')) throw error;
      const note = stored === undefined ? undefined : 'Your sign-in has expired. Sign in again to carry on.';
      this.key = await prompt(root, KEY, (key) => identityWith(key).catch(inOwnWords), note);
      tabStorage.set('key', this.key);
      // Another key may be another person's.
      tabStorage.remove('user');
      return identityWith(this.key);
    });
    this.identity = identity;
    this.user = identity.user ?? (await this.askForName(root));
    const person = JSON.stringify([this.user, identity.scopeId]);
    if ((tabStorage.get('person') ?? person) !== person) forgetAddress();
    tabStorage.set('person', person);
    const period = browserStorage.get(PERIOD) ?? randomId();
    if (browserStorage.set(PERIOD, period)) tabStorage.set(PERIOD, period);
  }

  /** Carries on with a new key or token. @throws If it is refused, or is another person's. */
  async renew(key: string): Promise<void> {
    const { user, scopeId } = await identityWith(key).catch(inOwnWords);
    if (user !== this.identity?.user || scopeId !== this.identity.scopeId) {
      throw new Error(`That is not a sign-in for ${this.user}. To change the user, sign out first.`);
    }
    this.key = key;
    tabStorage.set('key', key);
    this.setExpired(false);
  }

  /** The other tabs notice it, through {@link onSignOut}. */
  forgetEverywhere(): void {
    browserStorage.clear();
    this.forgetHere();
  }

  /** The key stays in memory, because ending the locks still needs it. */
  forgetHere(): void {
    tabStorage.clear();
    forgetAddress();
  }

  onSignOut(listener: () => void): void {
    addEventListener('storage', () => hasSignedOut() && listener());
  }

  /** A name that goes with a key is not remembered for other tabs, where someone else may enter a key. */
  private async askForName(root: HTMLElement): Promise<string> {
    const remembered = this.hasKey ? undefined : browserStorage.get('user');
    const name = tabStorage.get('user') ?? remembered ?? (await prompt(root, NAME));
    tabStorage.set('user', name);
    if (!this.hasKey) browserStorage.set('user', name);
    return name;
  }

  private async fetch(...[url, request]: Parameters<typeof fetch>): Promise<Response> {
    const { key } = this;
    const response = await fetchSettingClock(url, { ...request, redirect: 'manual' });
    const { status, type, headers, ok } = response;
    // A proxy whose sign-in has expired redirects to its login page, or answers 401 in its own way.
    const byProxy =
      type === 'opaqueredirect' || (status === 401 && !headers.get('Content-Type')?.includes('problem+json'));
    const expired =
      byProxy || (status === 401 && ((await response.clone().json()) as { code?: string }).code === 'unauthorized');
    if (key === this.key && (ok || expired)) this.setExpired(expired);
    if (byProxy) throw new EntityLockError('unauthorized', 'Your sign-in has expired.');
    return response;
  }

  private setExpired(expired: boolean): void {
    if (expired === this.expired) return;
    this.expired = expired;
    this.listeners.call();
  }
}

function hasSignedOut(): boolean {
  const period = tabStorage.get(PERIOD);
  return period !== undefined && period !== browserStorage.get(PERIOD);
}

/** The address holds the last person's search, or the entity that they were looking at. */
function forgetAddress(): void {
  history.replaceState(null, '', location.pathname);
}

function identityWith(credential: string | undefined): Promise<Identity> {
  return new LockClient({ url: '.', credential, fetch: fetchSettingClock }).identity();
}

/** The service says why it refuses a key. Elsewhere, that refusal is shown as an expired sign-in. */
function inOwnWords(error: unknown): never {
  throw hasCode(error, 'unauthorized') ? new Error(error.message) : error;
}
