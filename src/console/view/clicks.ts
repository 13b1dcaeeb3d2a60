/** Two presses of Enter within this time, with nothing typed between them, are one slip of the hand. */
const DOUBLE_PRESS_MS = 400;
const ACTS = 'button, a, .opens, [role=option]';

let mouseIsDown = false;
const waiting: (() => void)[] = [];

function swallow(event: Event): void {
  event.preventDefault();
  event.stopImmediatePropagation();
}

function releaseMouse(): void {
  mouseIsDown = false;
  // The click follows the release in the same task.
  setTimeout(() => waiting.splice(0).forEach((change) => change()));
}

/** Delays a change that moves things on the page until the mouse is up, or the button under it would lose its click. */
export function afterClick(change: () => void): void {
  if (mouseIsDown || waiting.length > 0) waiting.push(change);
  else change();
}

/**
 * Makes a double click, or a double press of Enter, one action. The first may have put another button under the mouse
 * or the focus. A control with `data-repeats`, such as Next, takes both clicks.
 */
export function guardClicks(): void {
  const on = <Name extends keyof WindowEventMap>(name: Name, listener: (event: WindowEventMap[Name]) => void): void =>
    addEventListener(name, listener, { capture: true });
  let firstClickActed = false;
  let enteredAt = -Infinity;

  for (const name of ['mousedown', 'click'] as const) {
    on(name, (event) => {
      const target = event.target instanceof Element ? event.target : undefined;
      // A click with `detail` 0 comes from the keyboard.
      if (event.detail === 1) [firstClickActed, enteredAt] = [Boolean(target?.closest(ACTS)), -Infinity];
      const second = event.detail > 1 && (firstClickActed || target?.closest(ACTS));
      if (second && !target?.closest('[data-repeats]')) swallow(event);
    });
  }

  on('keydown', (event) => {
    const target = event.target instanceof Element ? event.target : undefined;
    const acts = event.key === 'Enter' && !event.isComposing && !target?.closest('textarea, [data-repeats]');
    const again = event.repeat || event.timeStamp - enteredAt < DOUBLE_PRESS_MS;
    enteredAt = acts ? event.timeStamp : -Infinity;
    if (acts && again) swallow(event);
  });
  on('input', () => (enteredAt = -Infinity));

  on('mousedown', () => (mouseIsDown = true));
  // A menu or a drag keeps the mouse's release to itself.
  for (const name of ['mouseup', 'dragend', 'contextmenu', 'keydown', 'input'] as const) on(name, releaseMouse);
}
