export type Content = Node | string | false | undefined | Content[];

type Attributes = Record<string, string | boolean | undefined>;

function nodesOf(content: Content): (Node | string)[] {
  if (Array.isArray(content)) return content.flatMap(nodesOf);
  return content === false || content === undefined ? [] : [content];
}

/** Builds an element. A string always becomes a text node, never markup. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...content: Content[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : value);
  }
  for (const node of nodesOf(content)) element.append(node);
  return element;
}

export function button(label: string, action: () => unknown, attributes: Attributes = {}): HTMLButtonElement {
  const element = h('button', { type: 'button', 'data-focus': label, ...attributes }, label);
  element.addEventListener('click', () => void action());
  return element;
}

/** Replaces the content. The focus moves to the new element that has the same `data-focus`, or else stays nearby. */
export function fill(container: HTMLElement, ...content: Content[]): void {
  const active = document.activeElement;
  const hadFocus = container.contains(active);
  const name = hadFocus ? active?.getAttribute('data-focus') : undefined;
  container.replaceChildren(...nodesOf(content));
  if (name) focusOn(container, name);
  if (hadFocus) keepFocusNear(container);
  const successor = document.activeElement;
  if (name && hasCaret(active) && hasCaret(successor))
    successor.setSelectionRange(active.selectionStart, active.selectionEnd);
}

/** If nothing has the focus, gives it to the element or the nearest one around it, so that Tab goes on from there. */
export function keepFocusNear(element: HTMLElement | null): void {
  for (
    let near = element;
    near && near !== document.body && document.activeElement === document.body;
    near = near.parentElement
  ) {
    if (!near.hasAttribute('tabindex')) near.tabIndex = -1;
    near.focus({ preventScroll: true });
  }
}

function hasCaret(element: Element | null): element is HTMLInputElement | HTMLTextAreaElement {
  return element instanceof HTMLInputElement || element instanceof HTMLTextAreaElement;
}

export function focusOn(container: HTMLElement, name: string): void {
  container.querySelector<HTMLElement>(`[data-focus="${CSS.escape(name)}"]`)?.focus({ preventScroll: true });
}

/** Puts the focus on the first control in the element, or else on the element. */
export function focusIn(element: HTMLElement | null, options?: FocusOptions): void {
  (element?.querySelector<HTMLElement>('input, textarea, select, button') ?? element)?.focus(options);
}
