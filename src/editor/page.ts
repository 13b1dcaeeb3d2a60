// What the editor needs of the page that it runs in. Under Node there is none.

export const inBrowser = typeof document !== 'undefined';

export const isHidden = (): boolean => inBrowser && document.hidden;

export function onPage<Name extends keyof WindowEventMap>(
  name: Name,
  listener: (event: WindowEventMap[Name]) => void,
  signal: AbortSignal,
): void {
  if (inBrowser) addEventListener(name, listener, { signal });
}

export function onVisibilityChange(listener: () => void, signal: AbortSignal): void {
  if (inBrowser) document.addEventListener('visibilitychange', listener, { signal });
}
