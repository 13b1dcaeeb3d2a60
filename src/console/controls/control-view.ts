import { notationFor } from '../locale/browser-locale.js';
import type { Targets } from '../references.js';
import { afterClick } from '../view/clicks.js';
import { button, fill, h } from '../view/dom.js';
import type { Ask, Choice, Control, Entry } from './control.js';
import { notationBox } from './notation-box.js';
import { ReferencePicker } from './reference-picker.js';
import { select } from './select.js';
import { textBox } from './text-box.js';

export interface ControlOptions {
  /** For a foreign key. */
  targets?: Targets;
  /** Why the last save was refused. */
  error?: string;
  oneLine?: boolean;
}

export const sentence = (detail: string): string => detail.charAt(0).toUpperCase() + detail.slice(1);

function controlFor(entry: Entry, ask: Ask, { targets, oneLine }: ControlOptions): Control {
  const { column } = entry;
  if (targets) return new ReferencePicker(entry, targets, ask);
  if (column.kind === 'boolean' || column.kind === 'enum') return select(entry);
  const notation = notationFor(column);
  return notation ? notationBox(entry, notation, ask) : textBox(entry, oneLine);
}

/** The control that fits a column, with its error or question below it. */
export class ControlView {
  readonly element = h('div');
  readonly input: HTMLElement;
  readonly settle: Control['settle'];
  private readonly message: HTMLElement;
  private asked: string | undefined;

  constructor(entry: Entry, options: ControlOptions) {
    this.message = h('div', { class: 'error', id: `${entry.id}-error`, tabindex: '-1' });
    if (options.error !== undefined) this.ask(sentence(options.error));
    const enter: Entry['enter'] = (input) => (entry.enter(input), this.ask(''));
    const control = controlFor({ ...entry, enter }, (question, choices) => this.ask(question, choices), options);
    this.input = control.input;
    this.settle = control.settle?.bind(control);
    this.input.id = this.input.dataset.focus = entry.id;
    this.input.ariaLabel = entry.label;
    this.element.append(h('div', { class: 'control', 'data-kind': entry.column.kind }, this.input, control.extras));
    this.attach();
  }

  ask(question: string, choices: Choice[] = []): void {
    // Drawing the same question again would take its buttons from under a click.
    const asked = `${choices.length} ${question}`;
    if (asked === this.asked) return;
    this.asked = asked;
    // Leaving a field for a button can bring up a question, which moves that button.
    if (this.element.isConnected) afterClick(() => this.draw(question, choices));
    else this.draw(question, choices);
  }

  private draw(question: string, choices: Choice[]): void {
    const buttons = choices.map(({ content, take }) => {
      const element = button('', () => (take(), this.input.focus()));
      fill(element, content);
      return element;
    });
    fill(this.message, h('p', {}, question), buttons);
    this.message.classList.toggle('question', choices.length > 0);
    // Errors that the form is drawn with are not announced one by one: the focus goes to the first.
    this.message.role = this.element.isConnected ? 'alert' : null;
    if (this.element.hasChildNodes()) this.attach();
  }

  private attach(): void {
    const { input, message } = this;
    const invalid = message.textContent !== '';
    input.ariaInvalid = invalid ? 'true' : null;
    if (invalid) {
      input.setAttribute('aria-describedby', message.id);
      this.element.append(message);
    } else {
      input.removeAttribute('aria-describedby');
      message.remove();
    }
  }
}
