import { hasCode } from '../../api/error.js';
import { messageOf } from '../../api/setup-error.js';
import { EntityLockError, type LockEvent, type LostReason } from '../../client/index.js';

const LOST: Record<LostReason, string> = {
  saved: 'Your last save went through, but its reply was lost. Rows that you added are already stored.',
  released: 'It was released.',
  expired: 'It expired.',
  broken: 'Someone broke it.',
  'connection-lost': 'The service lost its connection to the database.',
  unknown: 'The service no longer knows it.',
};

export function explainLoss(error: unknown): string {
  if (!(error instanceof EntityLockError)) return LOST.unknown;
  return error.code === 'session-expired' ? 'Your session ended.' : LOST[error.details.reason ?? 'unknown'];
}

export function explainBreak({ by = 'Someone', reason }: LockEvent): string {
  return reason ? `${by} broke it: “${reason}”` : `${by} broke it.`;
}

export function explainFailure(error: unknown): string {
  // This is how fetch reports every network fault.
  if (error instanceof TypeError) return 'The service cannot be reached.';
  if (hasCode(error, 'version-mismatch')) {
    return 'Someone changed it in the meantime. Look at it again first.';
  }
  return messageOf(error);
}
