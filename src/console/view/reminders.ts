import type { Editor, EditorState } from '../../editor/index.js';
import { entityLink } from '../routes.js';
import { h } from './dom.js';
import { explainLoss } from './explanations.js';
import { titleOf } from './labels.js';
import { idleNotice, placeText, requestsNotice } from './lock-notices.js';
import { notice } from './notice.js';

/** Leads back to an edit on another page. */
export function reminderOf(editor: Editor): HTMLElement {
  const state = editor.getSnapshot();
  const { path, lock, waiting, requests, idleAt, loss, problem, hasInput, offer, saving, confirming } = state;
  const link = h('a', { href: entityLink(path) }, titleOf(path));
  if (idleAt !== undefined) return idleNotice(editor, ['The lock on ', link]);
  if (saving || confirming) return notice('other', ['Your save of ', link, ' has no answer yet.']);
  if (waiting) return notice('other', ['You are waiting for ', link, `. ${placeText(state)}`]);
  if (requests.length > 0) return requestsNotice(editor, requests, ['You are editing ', link, '.']);
  const trouble = problem && ` ${problem.message}`;
  if (lock) return notice(problem ? 'problem' : 'own', ['You are editing ', link, '.', trouble]);
  if (loss) {
    const kept = hasInput && ' Your input is kept.';
    return notice('problem', ['You no longer hold the lock on ', link, `. ${explainLoss(loss)}`, kept, trouble]);
  }
  if (hasInput || offer) return notice('other', ['You have unsaved input: ', link, '.', trouble]);
  return notice('problem', ['You are no longer in line for ', link, '.', trouble]);
}

/** All that {@link reminderOf} shows. */
export function reminderState(state: EditorState): unknown[] {
  const { path, lock, requests, idleAt, loss, problem, hasInput, saving, confirming, waiting } = state;
  return [
    path,
    lock?.id,
    requests,
    idleAt,
    loss,
    problem?.message,
    hasInput,
    saving || confirming,
    waiting && placeText(state),
  ];
}

export function titleMark(active: EditorState[]): string | undefined {
  if (active.some(({ idleAt }) => idleAt !== undefined)) return 'Still there?';
  if (active.some(({ requests }) => requests.length > 0)) return 'Release requested';
  return active.some(({ lock }) => lock) ? 'Editing' : undefined;
}
