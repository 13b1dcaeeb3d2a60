import { explainFailure } from '../view/explanations.js';
import type { Found, Target, Targets } from '../references.js';
import { type Content, h } from '../view/dom.js';
import { targetView } from '../view/value.js';
import { type Ask, type Control, emptied, type Entry, placeholderOf } from './control.js';
import { keyIn } from './key-in.js';
import { OptionList } from './option-list.js';

const PAUSE_MS = 150;
const OFFERED = 4;
const CHOOSE = 'Choose one from the list.';

interface Matches extends Found {
  /** The target that the text names, if it names only one. */
  meant?: Target;
}

/** A combobox for a foreign key. It takes a choice from its list, a key, or text that only one label has. */
export class ReferencePicker implements Control {
  readonly input = h('input', { class: 'reference', autocomplete: 'off', spellcheck: 'false' });
  readonly extras: Content;
  private readonly key = h('span', { class: 'key', 'aria-hidden': 'true' });
  private readonly options: OptionList;
  private pause: ReturnType<typeof setTimeout> | undefined;
  /** Counts what the user does. A reply to an earlier search is ignored. */
  private epoch = 0;
  /** The list is as long as the service makes it, because the user has asked for more. */
  private long = false;
  private last: { text: string; matches: Promise<Matches> } | undefined;

  constructor(
    private readonly entry: Entry,
    private readonly targets: Targets,
    private readonly ask: Ask,
  ) {
    const { input } = this;
    this.options = new OptionList(input, `${entry.id}-options`, entry.label, {
      choose: (target) => this.choose(target),
      reachEnd: () => this.lengthen(),
    });
    this.extras = [this.key, this.options.element];
    input.addEventListener('input', () => this.typed());
    input.addEventListener('keydown', (event) => this.pressed(event));
    input.addEventListener('click', () => this.options.open || void this.offer());
    input.addEventListener('focus', () => entry.unparsed() ?? input.select());
    input.addEventListener('blur', () => void this.settle());
    this.reflect();
    if (entry.unparsed() !== undefined) void this.settle();
  }

  async settle(): Promise<void> {
    this.close();
    const text = this.entry.unparsed();
    if (text === undefined) return;
    try {
      const { targets, meant } = await this.match(text.trim());
      if (text !== this.entry.unparsed() || !this.input.isConnected) return;
      if (meant) return this.choose(meant);
      const choices = targets.map((target) => ({ content: targetView(target), take: () => this.choose(target) }));
      if (choices.length > OFFERED) return this.ask(CHOOSE);
      if (choices.length > 0) return this.ask(choices.length > 1 ? 'Which do you mean?' : 'Do you mean this?', choices);
      this.ask(`Nothing matches “${text.trim()}”.`);
    } catch (error) {
      if (text === this.entry.unparsed()) this.ask(explainFailure(error));
    }
  }

  private reflect(): void {
    const { entry, input, targets } = this;
    const typed = entry.unparsed();
    const key = typed === undefined ? (entry.text() ?? undefined) : undefined;
    const label = key === undefined ? undefined : targets.known(key);
    input.value = typed ?? (label || key) ?? '';
    input.placeholder = placeholderOf(entry, 'Search');
    this.key.textContent = label ? (key ?? '') : '';
    if (key === undefined || label !== undefined) return;
    void targets.label(key).then((found) => {
      if (!found || entry.unparsed() !== undefined || entry.text() !== key) return;
      this.reflect();
      if (document.activeElement === input) input.select();
    });
  }

  private typed(): void {
    const text = this.input.value;
    this.entry.enter(text.trim() === '' ? emptied(this.entry) : { text, problem: CHOOSE });
    this.input.placeholder = placeholderOf(this.entry, 'Search');
    this.key.textContent = '';
    this.options.mark(-1);
    this.long = false;
    this.epoch++;
    clearTimeout(this.pause);
    this.pause = setTimeout(() => void this.offer(), PAUSE_MS);
  }

  private pressed(event: KeyboardEvent): void {
    const { options } = this;
    const { key } = event;
    if (event.isComposing) return;
    if (key === 'ArrowDown' || key === 'ArrowUp') {
      if (options.open) options.move(key === 'ArrowDown' ? 1 : -1);
      else void this.offer();
    } else if (key === 'Escape' && options.open) this.close();
    else if ((key === 'Enter' || key === 'Tab') && options.active) this.choose(options.active);
    else if (key === 'Enter' && this.entry.unparsed() !== undefined) void this.settle();
    else return;
    if (key !== 'Tab') event.preventDefault();
  }

  private async offer(): Promise<void> {
    const epoch = ++this.epoch;
    const text = this.entry.unparsed()?.trim() ?? '';
    try {
      const { targets, more, meant } = await this.match(text);
      const hint = this.long ? 'Type more words, or the key.' : 'Scroll down, or type to narrow the list.';
      const note = more ? `There are more. ${hint}` : targets.length === 0 ? 'Nothing matches.' : '';
      const current = targets.find(({ key }) => text === '' && key === this.entry.text());
      if (epoch === this.epoch)
        this.options.show(targets, note, (this.long ? this.options.active : undefined) ?? meant ?? current);
    } catch (error) {
      if (epoch === this.epoch) this.options.show([], explainFailure(error), undefined);
    }
  }

  private lengthen(): void {
    if (this.long) return;
    [this.long, this.last] = [true, undefined];
    void this.offer();
  }

  /** The list and the decision on leaving the field share one search. */
  private match(text: string): Promise<Matches> {
    if (this.last?.text === text) return this.last.matches;
    const matches = this.search(text);
    this.last = { text, matches };
    matches.catch(() => (this.last = undefined));
    return matches;
  }

  private async search(text: string): Promise<Matches> {
    if (text === '') return this.targets.search(text, this.long);
    const { column } = this.entry;
    const key = keyIn(column, text);
    const [{ targets, more }, label] = await Promise.all([
      this.targets.search(text, this.long),
      key && this.targets.label(key),
    ]);
    const others = targets.filter((target) => target.key !== key);
    const exact = [
      ...(key !== undefined && label !== undefined ? [{ key, label }] : []),
      ...others.filter((target) => target.label.toLowerCase() === text.toLowerCase()),
    ];
    const all = [...new Set([...exact, ...others])];
    // A number that is no key is more likely a wrong key than a part of the one label that has those digits.
    const candidates = exact.length > 0 || (key !== undefined && column.kind !== 'text') ? exact : all;
    return { targets: all, more, meant: candidates.length === 1 ? candidates[0] : undefined };
  }

  private choose({ key }: Target): void {
    this.entry.enter(key);
    this.last = undefined;
    this.close();
    this.reflect();
  }

  private close(): void {
    this.epoch++;
    clearTimeout(this.pause);
    this.options.close();
  }
}
