import type { Target } from '../references.js';
import { fill, h } from '../view/dom.js';
import { targetView } from '../view/value.js';

const MIN_WIDTH = 256;
const MAX_HEIGHT = 300;
const MARGIN = 8;

/** The pop-up of a combobox. The focus stays in the input. */
export class OptionList {
  readonly element: HTMLElement;
  private readonly list: HTMLElement;
  private readonly note = h('p', { class: 'hint', role: 'status' });
  private targets: Target[] = [];
  private index = -1;
  private shown: AbortController | undefined;

  constructor(
    private readonly input: HTMLInputElement,
    id: string,
    label: string,
    private readonly owner: { choose(target: Target): void; reachEnd(): void },
  ) {
    this.list = h('ul', { id, role: 'listbox', tabindex: '-1', 'aria-label': `Choices for ${label}` });
    this.element = h('div', { class: 'options', hidden: true }, this.list, this.note);
    this.element.addEventListener('mousedown', (event) => event.preventDefault());
    this.list.addEventListener('scroll', () => {
      const { scrollTop, clientHeight, scrollHeight } = this.list;
      if (scrollTop + clientHeight >= scrollHeight - MARGIN) owner.reachEnd();
    });
    Object.assign(input, { role: 'combobox', ariaAutoComplete: 'list', ariaExpanded: 'false' });
    input.setAttribute('aria-controls', id);
  }

  get open(): boolean {
    return this.shown !== undefined;
  }

  get active(): Target | undefined {
    return this.targets[this.index];
  }

  show(targets: Target[], note: string, active: Target | undefined): void {
    const options = targets.map((target, index) => {
      const option = h('li', { id: `${this.list.id}${index}`, role: 'option' }, targetView(target));
      option.addEventListener('click', () => this.owner.choose(target));
      return option;
    });
    this.targets = targets;
    const { scrollTop } = this.list;
    const longer = this.open && targets.length > this.list.children.length;
    fill(this.list, options);
    if (longer) this.list.scrollTop = scrollTop;
    this.list.hidden = targets.length === 0;
    this.element.hidden = false;
    this.input.ariaExpanded = 'true';
    this.note.textContent = note;
    if (!this.shown) {
      const { signal } = (this.shown = new AbortController());
      for (const name of ['scroll', 'resize']) addEventListener(name, () => this.place(), { capture: true, signal });
    }
    this.place();
    this.mark(
      targets.findIndex(({ key }) => key === active?.key),
      !longer,
    );
  }

  close(): void {
    this.shown?.abort();
    this.shown = undefined;
    this.element.hidden = true;
    this.input.ariaExpanded = 'false';
    this.mark(-1);
  }

  move(step: 1 | -1): void {
    const { length } = this.targets;
    if (length > 0) this.mark(this.index < 0 && step < 0 ? length - 1 : (this.index + step + length) % length);
  }

  /** -1 marks none. */
  mark(index: number, scroll = true): void {
    this.index = index;
    const options = [...this.list.children];
    for (const [at, option] of options.entries()) option.ariaSelected = String(at === index);
    const option = options[index];
    if (!option) return this.input.removeAttribute('aria-activedescendant');
    this.input.setAttribute('aria-activedescendant', option.id);
    if (scroll) option.scrollIntoView({ block: 'nearest' });
  }

  /** It is fixed to the window, so that a table that scrolls does not cut it off. */
  private place(): void {
    if (!this.input.isConnected) return this.close();
    const { top, bottom, left, width: own } = this.input.getBoundingClientRect();
    const { clientWidth, clientHeight } = document.documentElement;
    const below = (visualViewport ? visualViewport.offsetTop + visualViewport.height : clientHeight) - bottom;
    const up = below < MAX_HEIGHT && top > below;
    const width = Math.max(own, MIN_WIDTH);
    Object.assign(this.element.style, {
      left: `${Math.max(0, Math.min(left, clientWidth - width - MARGIN))}px`,
      width: `${width}px`,
      top: up ? '' : `${bottom}px`,
      bottom: up ? `${clientHeight - top}px` : '',
      maxHeight: `${Math.min(MAX_HEIGHT, (up ? top : below) - MARGIN)}px`,
    });
  }
}
