import type { Lock } from '../../client/index.js';
import type { Editor } from '../../editor/index.js';
import type { App } from '../app.js';
import { orThrow } from './explanations.js';
import { ask, type Question } from './dialog.js';
import { readablePath } from './labels.js';

const holdersOf = (locks: Lock[]): string => [...new Set(locks.map(({ user }) => user))].join(', ');

export function mayBreak({ identity, user }: App, lock: Lock): boolean {
  return !identity.readOnly && (identity.admin || lock.user === user);
}

function breakQuestion(app: App, locks: Lock[], verb: string): Omit<Question, 'action'> {
  const paths = locks.flatMap((lock) => lock.paths.map(readablePath)).join(', ');
  return {
    title: `${verb}?`,
    text: `${holdersOf(locks)} will lose the lock on ${paths} and cannot save without locking again.`,
    input: {
      label: 'Reason',
      required: true,
      value: locks.every(({ user }) => user === app.user) ? 'Continuing elsewhere' : '',
    },
    confirm: verb,
    danger: true,
  };
}

export function askToBreak(app: App, locks: Lock[], verb: string): Promise<boolean> {
  const ids = locks.map(({ id }) => id);
  return ask({ ...breakQuestion(app, locks, verb), action: (reason) => app.session.breakLocks(ids, reason) });
}

export function askToTakeOver(app: App, editor: Editor, locks: Lock[]): Promise<boolean> {
  const action = async (reason: string): Promise<void> => {
    // If the locks are broken and others come first, the page says so.
    if (await editor.takeOver(reason, locks)) return;
    const { problem } = editor.getSnapshot();
    if (problem?.code === 'failed') throw problem.cause;
  };
  return ask({ ...breakQuestion(app, locks, 'Take over'), action });
}

export function askForRelease(editor: Editor, locks: Lock[]): Promise<boolean> {
  return ask({
    title: 'Ask for release',
    text: `${holdersOf(locks)} will see your request and keeps the lock until done.`,
    input: { label: 'Message (optional)' },
    confirm: 'Send request',
    action: (message) => orThrow(editor, editor.requestRelease(message)),
  });
}

export function askToDiscard(): Promise<boolean> {
  const text = 'What you entered has not been saved.';
  return ask({ title: 'Discard your changes?', text, confirm: 'Discard', danger: true, action: () => undefined });
}
