import { button, h, keepFocusNear } from './dom.js';
import { explainFailure } from './explanations.js';

export interface Question {
  title: string;
  text: string;
  confirm: string;
  danger?: boolean;
  input?: { label: string; required?: boolean; secret?: boolean };
  /** If it throws, the dialog stays open with what was typed, and says why. Without one, the user only confirms. */
  action?: (input: string) => unknown;
}

/** A question is about the page on which it was asked. */
export function closeDialogs(): void {
  for (const dialog of document.querySelectorAll('dialog')) dialog.close();
}

/** Resolves to whether the user confirmed and the action succeeded. */
export function ask({ title, text, confirm, danger, input, action }: Question): Promise<boolean> {
  if (document.querySelector('dialog[open]')) return Promise.resolve(false);
  const attributes = input?.secret ? { type: 'password' } : { maxlength: '200' };
  const field = h('input', { required: input?.required, autocomplete: 'off', ...attributes });
  const problem = h('p', { class: 'error', role: 'alert' });
  const submit = h('button', { class: danger ? 'primary danger' : 'primary' }, confirm);
  const back = button('Go back', () => running ?? dialog.close());
  const form = h(
    'form',
    {},
    h('h2', { id: 'dialog-title' }, title),
    h('p', {}, text),
    input && h('label', {}, input.label, field),
    problem,
    h('div', { class: 'actions' }, back, submit),
  );
  const dialog = h('dialog', { 'aria-labelledby': 'dialog-title' }, form);
  let running: Promise<boolean> | undefined;

  /** Going back would not stop the action. The buttons are not `disabled`, since they would lose the focus. */
  function showWork(working: boolean): void {
    submit.textContent = working ? 'Working…' : confirm;
    submit.ariaDisabled = back.ariaDisabled = working ? 'true' : null;
  }

  async function run(): Promise<boolean> {
    problem.textContent = '';
    showWork(true);
    try {
      await Promise.resolve().then(() => action?.(field.value.trim()));
      dialog.close();
      return true;
    } catch (error) {
      problem.textContent = explainFailure(error);
      showWork(false);
      running = undefined;
      return false;
    }
  }

  form.addEventListener('submit', (event) => (event.preventDefault(), void (running ??= run())));
  dialog.addEventListener('cancel', (event) => running && event.preventDefault());
  document.body.append(dialog);
  dialog.showModal();
  field.select();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => {
      dialog.remove();
      keepFocusNear(document.querySelector('h1'));
      resolve(running ?? false);
    });
  });
}
