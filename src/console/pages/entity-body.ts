import type { LockClient } from '../../client/index.js';
import type { Row } from '../../editor/row.js';
import { referencesOf } from '../references.js';
import { fill, focusIn, h } from '../view/dom.js';
import type { Form } from '../view/form.js';
import { recordView } from '../view/record.js';

/** The rows on an entity's page. They are redrawn only on demand, so that nothing disturbs typing. */
export class EntityBody {
  readonly element = h('fieldset', { class: 'record' });
  private root: Row | undefined;
  private readonly form: Form = {
    editing: false,
    references: new Map(),
    windows: new Map(),
    errors: new Set(),
    unsettled: new Map(),
    redraw: (focus) => this.redraw(focus),
  };

  constructor(private readonly client: LockClient) {}

  show(root: Row | undefined, editing: boolean): void {
    if (root === this.root) return;
    if (root && root.type !== this.root?.type) this.form.references = referencesOf(this.client, root.type);
    this.root = root;
    this.form.editing = editing;
    this.element.classList.toggle('editing', editing);
    this.redraw();
  }

  /** Goes to the first conflict, the row that Go to row found, or the first field, unless the user is already in the form. */
  takeFocus(): void {
    if (document.activeElement?.matches('.record :is(.control *, button)')) return;
    const goal =
      this.element.querySelector<HTMLElement>('.conflict') ?? this.element.querySelector<HTMLElement>('.sought');
    if (goal?.matches('.sought')) goal.scrollIntoView({ block: 'center' });
    focusIn(goal ?? this.element, { preventScroll: true });
  }

  /** Resolves once text that was typed for a reference has been looked up, so that a quick Save finds the key. */
  async settle(): Promise<void> {
    await Promise.all([...this.form.unsettled.values()].map((settle) => settle()));
  }

  /** Draws the errors of a refused save, and goes to the first. Returns whether there is one. */
  showErrors(): boolean {
    this.redraw();
    const first = this.element.querySelector<HTMLElement>('[aria-invalid], .error, .conflict button');
    first?.focus();
    return first !== null;
  }

  private redraw(focus?: string): void {
    this.form.unsettled.clear();
    this.form.errors.clear();
    fill(this.element, this.root && recordView(this.root, this.form));
    if (focus !== undefined) focusIn(document.getElementById(focus));
  }
}
