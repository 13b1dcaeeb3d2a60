import { EditorSet } from '../editor/editor-set.js';
import { Account } from './account.js';
import { startTimers } from './live/clock.js';
import { Shell } from './shell.js';
import { SignIn } from './sign-in.js';
import { guardClicks } from './view/clicks.js';
import { button } from './view/dom.js';
import { explainFailure } from './view/explanations.js';
import { showGate } from './view/gate.js';

interface Settings {
  idleSeconds: number;
  signOutUrl?: string;
}

const readSettings = async (): Promise<Settings> => (await (await fetch('console/settings.json')).json()) as Settings;

async function start(root: HTMLElement): Promise<void> {
  const signIn = new SignIn();
  const [{ idleSeconds, signOutUrl }] = await Promise.all([readSettings(), signIn.begin(root)]);
  const idleMs = idleSeconds === 0 ? Infinity : idleSeconds * 1000;
  const { user, options } = signIn;
  const editors = await EditorSet.open({ ...options, user, idleMs });
  startTimers();
  const { identity, types, context } = editors;
  const { client, session, feed } = context;
  const mayWrite = !identity.readOnly && !identity.lockOnly;
  const app = { client, identity, mayWrite, user, types, session, editors, feed, idleMs };
  new Shell(app, new Account(root, signIn, editors, signOutUrl)).start(root);
}

// A page that comes back from the browser's cache has missed events, and may have lost its claim on the tab.
addEventListener('pageshow', ({ persisted }) => persisted && location.reload());
guardClicks();

const root = document.getElementById('console') ?? document.body;
start(root).catch((error: unknown) =>
  showGate(
    root,
    'problem',
    explainFailure(error),
    button('Try again', () => location.reload()),
  ),
);
