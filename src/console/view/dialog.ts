import { explainFailure } from './explanations.js';
import { button, h } from './dom.js';

export interface Question {
  title: string;
  text: string;
  confirm: string;
  danger?: boolean;
  input?: { label: string; required?: boolean; value?: string };
  /** If it throws, the dialog stays open with what was typed, and says why. */
  action: (input: string) => unknown;
}

/** Resolves to whether the user confirmed and the action succeeded. */
export function ask({ title, text, confirm, danger, input, action }: Question): Promise<boolean> {
  const field = h('input', { required: input?.required, value: input?.value, maxlength: '200', autocomplete: 'off' });
  const problem = h('p', { class: 'error', role: 'alert' });
  const submit = h('button', { class: danger ? 'primary danger' : 'primary' }, confirm);
  const back = button('Go back', () => dialog.close());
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

  async function run(): Promise<void> {
    submit.disabled = true;
    try {
      await action(field.value.trim());
      dialog.close('done');
    } catch (error) {
      problem.textContent = explainFailure(error);
      submit.disabled = false;
    }
  }

  form.addEventListener('submit', (event) => (event.preventDefault(), void run()));
  document.body.append(dialog);
  dialog.showModal();
  field.select();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => (dialog.remove(), resolve(dialog.returnValue === 'done')));
  });
}
