import type { Lock, LockEvent } from '../../client/index.js';
import type { Editor, EditorState, Loss } from '../../editor/index.js';
import type { App } from '../app.js';
import { explainLoss } from './explanations.js';
import { timeOfDay, timer } from '../live/clock.js';
import { button, type Content, h } from './dom.js';
import { readablePath } from './labels.js';
import { askForRelease, askToTakeOver, edit, mayBreak } from './lock-dialogs.js';
import { notice } from './notice.js';
import { toast } from './toast.js';

const waitersText = ({ waiters }: Lock): Content =>
  waiters > 0 && [' ', h('span', { class: 'badge waiters' }, `${waiters} waiting`)];

function requestText({ by = 'Someone', message, at }: LockEvent): Content {
  return [h('strong', {}, by), ` asked for this lock at ${timeOfDay(at)}`, message ? `: “${message}”` : '.'];
}

/** @param about Names the entity, on another page than its own. */
export function requestsNotice(editor: Editor, requests: LockEvent[], about?: Content): HTMLElement {
  const dismiss = button('Dismiss', () => editor.dismissRequests(), { 'aria-label': 'Dismiss the requests' });
  return notice('other', [about, requests.map((request) => h('div', {}, requestText(request)))], dismiss);
}

function spanText(ms: number): string {
  const [count, unit] = ms % 60_000 === 0 ? [ms / 60_000, 'minute'] : [ms / 1000, 'second'];
  return `${count} ${unit}${count === 1 ? '' : 's'}`;
}

/** @param endsAt When the maximum hold ends the lock, once that is near. */
export function ownLockNotice({ idleMs }: App, lock: Lock, endsAt: string | undefined): HTMLElement {
  const until = endsAt
    ? ` The lock reaches its time limit at ${timeOfDay(endsAt)}. Save before then, or lock again afterwards.`
    : ` The lock is kept until you save or cancel${idleMs < Infinity ? `, or are idle for ${spanText(idleMs)}` : ''}.`;
  return notice(endsAt ? 'other' : 'own', [h('strong', {}, 'You are editing.'), until, waitersText(lock)]);
}

/** @param where Names the entity, on another page than its own. */
export function idleNotice(editor: Editor, where: Content = 'The lock'): HTMLElement {
  return notice(
    'other',
    [h('strong', {}, 'Still there?'), ' ', where, ' will be released within a minute. Your input will be kept.'],
    button('Keep editing', () => editor.stayActive(), { class: 'primary' }),
  );
}

/** @param blocked Whether someone else holds the entity now, or the user is in line. */
export function lossNotice(app: App, editor: Editor, loss: Loss, hasDraft: boolean, blocked: boolean): HTMLElement {
  if (loss.reason === 'deleted') {
    return notice(
      'problem',
      [h('strong', {}, explainLoss(loss)), ' Your input is kept below.'],
      button('Continue as new', () => editor.continueAsNew(), { class: 'primary' }),
    );
  }
  const harmless = loss.reason === 'idle' || loss.reason === 'saved';
  return notice(
    harmless ? 'other' : 'problem',
    [
      h('strong', {}, harmless ? 'You no longer hold the lock.' : 'You lost the lock.'),
      ` ${explainLoss(loss)}`,
      hasDraft && h('div', {}, 'Your input is kept. Lock again to carry on.'),
    ],
    hasDraft && !blocked && button('Lock again', () => edit(app, editor), { class: 'primary' }),
  );
}

function holderText(app: App, path: string, lock: Lock): HTMLElement {
  const parts = lock.paths.filter((each) => each.startsWith(`${path}/`)).map((each) => each.slice(path.length + 1));
  return h(
    'div',
    {},
    h('strong', {}, lock.user),
    lock.user === app.user && ' (you, in another tab or session)',
    lock.mode === 'shared' ? ' has held a shared lock' : ' has been editing',
    parts.length > 0 && `${lock.mode === 'shared' ? ' on' : ''} ${parts.map(readablePath).join(', ')}`,
    ` since ${timeOfDay(lock.acquiredAt)} (`,
    timer('up', lock.acquiredAt),
    ').',
    waitersText(lock),
  );
}

export function placeText({ place, reconnecting, outside }: EditorState): string {
  if (reconnecting) return 'Your wait is interrupted. It resumes by itself, but others may get ahead meanwhile.';
  const rank = place === undefined ? 'in line' : place === 1 ? 'next in line' : `number ${place} in line`;
  if (!outside) return `You are ${rank}.`;
  const names = outside.map(({ application, login }) => application || login).join(', ');
  return `Another application${names && ` (${names})`} holds it. You are ${rank}.`;
}

/** Who is in the way, and what the user can do about it. */
export function holdersNotice(app: App, editor: Editor, state: EditorState): Content {
  const { path, holders, waiting, problem } = state;
  if (holders.length === 0 && !waiting) {
    const mayWait = problem?.code === 'held-outside' || problem?.code === 'others-waiting';
    return (
      mayWait &&
      h(
        'div',
        { class: 'actions' },
        button('Wait in line', () => editor.wait(), { 'data-focus': 'line' }),
      )
    );
  }
  const request = async (): Promise<void> => {
    if (await askForRelease(editor, holders)) toast('Your request was sent.');
  };
  const takeOver = (): Promise<void> => askToTakeOver(app, editor, holders);
  const text = [
    holders.map((lock) => holderText(app, path, lock)),
    waiting && h('div', {}, `${placeText(state)} The form opens when it is your turn.`),
  ];
  if (app.identity.readOnly) return notice('other', text);
  return notice(
    'other',
    text,
    waiting
      ? button('Leave the line', () => editor.leaveLine(), { 'data-focus': 'line' })
      : button('Wait in line', () => editor.wait(), { 'data-focus': 'line' }),
    holders.length > 0 && [
      button('Ask for release', request),
      holders.every((lock) => mayBreak(app, lock)) && button('Take over', takeOver, { class: 'danger' }),
    ],
  );
}
