import type { Editor, Loss } from '../../editor/index.js';

export { explainFailure } from '../../editor/problems.js';

const LOST: Record<Loss['reason'], string> = {
  saved: 'An earlier save went through, and ended it.',
  released: 'It was released.',
  expired: 'It expired.',
  broken: 'Someone broke it.',
  'connection-lost': 'The service lost its connection to the database.',
  unknown: 'The service no longer knows it.',
  'session-expired': 'Your session ended.',
  idle: 'It was released while you were idle, so that others can work.',
  away: 'It ended while this page was not loaded.',
  deleted: 'Someone deleted this entity.',
};

export function explainLoss({ reason, by = 'Someone', message }: Loss): string {
  if (reason !== 'broken') return LOST[reason];
  return message ? `${by} broke it: “${message}”` : `${by} broke it.`;
}

/** For a dialog, which stays open if its action throws. */
export async function orThrow(editor: Editor, action: Promise<boolean>): Promise<void> {
  if (await action) return;
  const { problem } = editor.getSnapshot();
  throw new Error(problem?.message ?? 'Nothing was done. Go back and look at the page again.');
}
