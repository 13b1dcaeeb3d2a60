// The pages that stand in place of the console while nobody is signed in.
import { type Content, fill, h } from './dom.js';
import { explainFailure } from './explanations.js';
import { notice, type Tone } from './notice.js';

interface Prompt {
  label: string;
  hint: string;
  attributes: Record<string, string>;
}

export const KEY: Prompt = {
  label: 'API key or token',
  hint: 'It is kept in this tab until you sign out or close it.',
  attributes: { type: 'password', autocomplete: 'off', pattern: '\\s*[!-~]+\\s*' },
};

export const NAME: Prompt = {
  label: 'Your name',
  hint: 'Others see it while you edit.',
  attributes: { autocomplete: 'off', maxlength: '100', pattern: '.*\\S.*' },
};

const brand = (): HTMLElement => h('h1', { class: 'brand' }, 'entity-lock');

export function showGate(root: HTMLElement, tone: Tone, text: string, action?: Content): void {
  document.title = 'entity-lock';
  fill(root, h('main', { class: 'gate' }, brand(), h('div', { role: 'alert' }, notice(tone, text, action))));
}

/** Asks until `accept` takes the answer. */
export function prompt(
  root: HTMLElement,
  { label, hint, attributes }: Prompt,
  accept?: (answer: string) => Promise<unknown>,
  note?: string,
): Promise<string> {
  const input = h('input', { ...attributes, required: true, 'aria-describedby': 'hint' });
  const problem = h('p', { class: 'error', role: 'alert' }, note);
  const form = h(
    'form',
    { class: 'card' },
    brand(),
    h('label', {}, label, input),
    h('p', { class: 'hint', id: 'hint' }, hint),
    problem,
    h('button', { class: 'primary' }, 'Continue'),
  );
  fill(root, h('main', { class: 'gate' }, form));
  input.focus();
  input.addEventListener('input', () => (problem.textContent = ''));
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
