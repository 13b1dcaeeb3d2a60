import { EditorSet } from '../editor/editor-set.js';
import { explainFailure } from './view/explanations.js';
import { startTimers } from './live/clock.js';
import { Shell } from './shell.js';
import { signIn } from './sign-in.js';
import { button, fill, h } from './view/dom.js';
import { notice } from './view/notice.js';

async function readIdleMs(): Promise<number> {
  const { idleSeconds } = (await (await fetch('console/settings.json')).json()) as { idleSeconds: number };
  return idleSeconds === 0 ? Infinity : idleSeconds * 1000;
}

async function start(root: HTMLElement): Promise<void> {
  const [signedIn, idleMs] = await Promise.all([signIn(root), readIdleMs()]);
  const editors = await EditorSet.open({ ...signedIn, idleMs });
  addEventListener('beforeunload', (event) => {
    if (editors.getSnapshot().some(({ hasInput }) => hasInput)) event.preventDefault();
  });
  startTimers();
  const { identity, types, context } = editors;
  const { client, session, feed } = context;
  new Shell({ client, identity, user: signedIn.user, types, session, editors, feed, idleMs }).start(root);
}

// A page that comes back from the browser's cache has missed events, and may have lost its claim on the tab.
addEventListener('pageshow', ({ persisted }) => persisted && location.reload());

const root = document.getElementById('console') ?? document.body;
start(root).catch((error: unknown) => {
  const retry = button('Try again', () => location.reload());
  fill(root, h('main', { class: 'gate', role: 'alert' }, notice('problem', explainFailure(error), retry)));
});
