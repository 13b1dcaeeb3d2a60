import type { Editor, Loss } from '../../editor/index.js';

export { explainFailure } from '../../editor/problems.js';

const LOST: Record<Loss['reason'], string> = {
  saved: 'Your last save went through, but its reply was lost. Rows that you added are already stored.',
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
export async function orThrow(editor: Editor, action: Promise<boolean>): Promise<boolean> {
  if (await action) return true;
  const { problem } = editor.getSnapshot();
  if (problem) throw new Error(problem.message);
  return false;
}
