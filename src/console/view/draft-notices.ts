import type { Editor, EditorState, Offer } from '../../editor/index.js';
import type { App } from '../app.js';
import { entityLink } from '../routes.js';
import { button, type Content, h } from './dom.js';
import { titleOf } from './labels.js';
import { askToDiscard, leavesOtherLines } from './lock-dialogs.js';
import { notice } from './notice.js';

export function offerNotice(app: App, editor: Editor, { at, hasInput }: Offer): HTMLElement {
  const when = new Date(at).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' });
  const decline = async (): Promise<void> => {
    if (!hasInput || (await askToDiscard(false))) await editor.decline();
  };
  return notice(
    'own',
    [
      h('strong', {}, hasInput ? 'You have unsaved input' : 'You still hold the lock'),
      ` from a tab that is now closed (${when}).`,
    ],
    button(hasInput ? 'Discard it' : 'Release it', decline),
    button('Resume', async () => (await leavesOtherLines(app, editor)) && editor.resume(), { class: 'primary' }),
  );
}

export function draftWarnings({ unkept, unconfirmed, confirming, root, duplicateOf }: EditorState): Content {
  const doubt = confirming
    ? 'It is being sent again, and will not be stored twice.'
    : 'Before you save again, check that what you added is not there twice.';
  const twin = duplicateOf ? h('a', { href: entityLink(duplicateOf) }, titleOf(duplicateOf)) : 'A stored record';
  return [
    unkept && notice('problem', 'This browser cannot store your input. It is lost if you reload or close this tab.'),
    unconfirmed && notice('other', `Your last save got no answer. ${doubt}`),
    root?.duplicate &&
      notice(
        'other',
        [twin, ' has the same values, and may be from your save that got no answer. If so, cancel this form.'],
        button('This is another one', () => root.restore()),
      ),
  ];
}
