import { EntityLockError, type ErrorCode, type FieldError, hasCode } from '../api/error.js';
import { messageOf } from '../api/setup-error.js';
import type { Loss, Problem } from './editor-state.js';

const WORDS: Partial<Record<ErrorCode, string>> = {
  unauthorized: 'Your sign-in has expired.',
  'version-mismatch': 'Someone changed it in the meantime. Look at it again first.',
  'database-unavailable': 'The service cannot reach its database.',
  'outcome-unknown': 'The service cannot say yet whether that went through.',
};

const FAULTS: Partial<Record<NonNullable<FieldError['reason']>, string>> = {
  required: 'is required',
  duplicate: 'is already in use',
  'read-only': 'cannot be changed',
};

/** The service's own words are for programmers where they speak of nulls, keys or constraints. */
export const faultOf = ({ reason, detail }: FieldError): string => (reason && FAULTS[reason]) ?? detail;

/** An action's failure that the editor itself has put into words. */
export class Refusal extends Error {
  constructor(
    readonly code: Problem['code'],
    message: string,
    cause?: unknown,
  ) {
    super(message, { cause });
  }
}

export const sentence = (text: string): string =>
  text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? '' : '.');

/** The state tells of these failures as a loss. */
export const isLockLoss = (error: unknown): boolean => hasCode(error, 'lock-lost') || hasCode(error, 'session-expired');

/** A failure in words for a clerk. They never say whether anything was saved, since a read can fail in the same ways. */
export function explainFailure(error: unknown): string {
  // This is how fetch reports every network fault.
  if (error instanceof TypeError) return 'The service cannot be reached.';
  if (error instanceof DOMException && error.name === 'TimeoutError') return 'The service did not answer in time.';
  if (!(error instanceof EntityLockError)) return messageOf(error);
  const { code, details, message } = error;
  if (details.errors?.length) return details.errors.map((each) => sentence(faultOf(each))).join(' ');
  if (code === 'locked' && details.holders?.length) return `${details.holders[0]?.user} is editing it.`;
  return WORDS[code] ?? message;
}

export function problemOf(error: unknown): Problem {
  if (!(error instanceof Refusal)) return { code: 'failed', message: explainFailure(error), cause: error };
  const { code, message, cause } = error;
  return code === 'failed' ? { code, message, cause: cause ?? error } : { code, message };
}

export function lossOf(error: unknown): Loss {
  if (!(error instanceof EntityLockError)) return { reason: 'unknown' };
  return { reason: error.code === 'session-expired' ? 'session-expired' : (error.details.reason ?? 'unknown') };
}
