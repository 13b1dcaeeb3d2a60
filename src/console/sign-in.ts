import { hasCode } from '../api/error.js';
import { type ClientOptions, type Identity, LockClient } from '../client/index.js';
import { explainFailure } from './view/explanations.js';
import { fetchSettingClock } from './live/clock.js';
import { browserStorage, tabStorage } from './storage.js';
import { fill, h } from './view/dom.js';

export interface SignedIn extends ClientOptions {
  user: string;
}

interface Prompt {
  label: string;
  hint: string;
  attributes: Record<string, string>;
}

const KEY: Prompt = {
  label: 'API key or token',
  hint: 'It is kept in this tab until you sign out or close it.',
  attributes: { type: 'password', autocomplete: 'off', pattern: '\\s*[!-~]+\\s*' },
};

const NAME: Prompt = {
  label: 'Your name',
  hint: 'Others see it while you edit.',
  attributes: { autocomplete: 'name', maxlength: '100', pattern: '.*\\S.*' },
};

const optionsWith = (credential: string | undefined): ClientOptions => ({
  url: '.',
  credential,
  fetch: fetchSettingClock,
});
const identityOf = (credential: string | undefined): Promise<Identity> =>
  new LockClient(optionsWith(credential)).identity();

/** Asks until `accept` takes the answer. */
function prompt(
  root: HTMLElement,
  { label, hint, attributes }: Prompt,
  accept?: (answer: string) => Promise<unknown>,
): Promise<string> {
  const input = h('input', { ...attributes, required: true, 'aria-describedby': 'hint' });
  const problem = h('p', { class: 'error', role: 'alert' });
  const form = h(
    'form',
    { class: 'card' },
    h('h1', { class: 'brand' }, 'entity-lock'),
    h('label', {}, label, input),
    h('p', { class: 'hint', id: 'hint' }, hint),
    problem,
    h('button', { class: 'primary' }, 'Continue'),
  );
  fill(root, h('main', { class: 'gate' }, form));
  input.focus();
  return new Promise((resolve) => {
    form.addEventListener('submit', (event) => {
      event.preventDefault();
      const answer = input.value.trim();
      Promise.resolve(accept?.(answer)).then(
        () => resolve(answer),
        (error: unknown) => (problem.textContent = explainFailure(error)),
      );
    });
  });
}

/** Asks for what the service needs and does not know: a key, a name, both or neither. */
export async function signIn(root: HTMLElement): Promise<SignedIn> {
  let key = tabStorage.get('key');
  const identity = await identityOf(key).catch(async (error: unknown) => {
    if (!hasCode(error, 'unauthorized')) throw error;
    key = await prompt(root, KEY, identityOf);
    tabStorage.set('key', key);
    return identityOf(key);
  });
  if (identity.user !== null) return { ...optionsWith(key), user: identity.user };
  // The tab's own name comes first, so that signing in as someone else in another tab does not change this one.
  const user = tabStorage.get('user') ?? browserStorage.get('user') ?? (await prompt(root, NAME));
  tabStorage.set('user', user);
  browserStorage.set('user', user);
  return { ...optionsWith(key), user };
}

/** False where the surrounding application has signed the user in. */
export function canSignOut(): boolean {
  return (tabStorage.get('key') ?? tabStorage.get('user')) !== undefined;
}

export function forgetSignIn(): void {
  tabStorage.clear();
  browserStorage.clear();
}
