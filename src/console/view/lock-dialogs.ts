import type { Lock } from '../../client/index.js';
import type { Editor } from '../../editor/index.js';
import type { App } from '../app.js';
import { ask, type Question } from './dialog.js';
import { orThrow } from './explanations.js';
import { readablePath, titleOf } from './labels.js';

const REASON = { label: 'Reason', required: true };

const holdersOf = (locks: Lock[]): string => [...new Set(locks.map(({ user }) => user))].join(', ');

export function mayBreak({ identity, user }: App, lock: Lock): boolean {
  return !identity.readOnly && (identity.admin || lock.user === user);
}

function breakQuestion(locks: Lock[], verb: string): Question {
  const paths = locks.flatMap((lock) => lock.paths.map(readablePath)).join(', ');
  const text = `${holdersOf(locks)} will lose the lock on ${paths} and cannot save without locking again.`;
  return { title: `${verb}?`, text, input: REASON, confirm: verb, danger: true };
}

/** @returns What happened, in words. Nothing if the user went back. */
export async function askToBreak(app: App, lock: Lock): Promise<string | undefined> {
  let broken = 0;
  const action = async (reason: string): Promise<unknown> => (broken = await app.session.breakLocks([lock.id], reason));
  if (!(await ask({ ...breakQuestion([lock], 'Break lock'), action }))) return undefined;
  return broken > 0 ? 'The lock was broken.' : 'That lock had already ended.';
}

/** A tab that holds a lock cannot wait for another. So before it locks, the user must agree to leave any line. */
export async function leavesOtherLines({ editors }: App, editor: Editor): Promise<boolean> {
  const { path: own } = editor.getSnapshot();
  const paths = editors.getSnapshot().flatMap(({ path, waiting }) => (waiting && path !== own ? [path] : []));
  if (paths.length === 0) return true;
  return ask({
    title: 'Give up your place in line?',
    text: `You are waiting for ${paths.map(titleOf).join(', ')}. This tab cannot wait while it edits, but another tab can.`,
    confirm: 'Leave the line and edit',
    action: () => paths.forEach((path) => editors.of(path).leaveLine()),
  });
}

export async function edit(app: App, editor: Editor): Promise<void> {
  if (await leavesOtherLines(app, editor)) await editor.edit();
}

export async function askToTakeOver(app: App, editor: Editor, locks: Lock[]): Promise<void> {
  const action = async (reason: string): Promise<void> => {
    if (await editor.takeOver(reason || 'Continuing elsewhere', locks)) return;
    // If someone else has come first, the page says so.
    const { problem } = editor.getSnapshot();
    if (problem?.code === 'failed') throw new Error(problem.message);
  };
  const own = locks.every(({ user }) => user === app.user);
  const question = { ...breakQuestion(locks, 'Take over'), input: own ? undefined : REASON, action };
  if (await leavesOtherLines(app, editor)) await ask(question);
}

export function askForRelease(editor: Editor, locks: Lock[]): Promise<boolean> {
  return ask({
    title: 'Ask for release',
    text: `${holdersOf(locks)} will see your request and keeps the lock until done.`,
    input: { label: 'Message (optional)' },
    confirm: 'Send request',
    action: (message) => orThrow(editor, editor.requestRelease(message, locks)),
  });
}

/** @param unconfirmed A save of the input may have gone through. */
export function askToDiscard(unconfirmed: boolean): Promise<boolean> {
  const text = unconfirmed
    ? 'Your last save got no answer. If it went through, it stays stored. Anything else that you entered is lost.'
    : 'What you entered on this form is lost.';
  return ask({ title: 'Discard your changes?', text, confirm: 'Discard', danger: true });
}
