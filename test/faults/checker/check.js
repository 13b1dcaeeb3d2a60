import { indexJournal } from './commits.js';
import { noSurprise, nothingLeft, readinessIsTrue, serviceRecovers } from './health-rules.js';
import {
  fencesGrow,
  finishEndsLock,
  guardHeld,
  noConflictingHolders,
  noLockTakenFromAnother,
  noSaveUnderBrokenLock,
  refusalKeepsLock,
} from './lock-rules.js';
import { memoryIsFlat } from './memory.js';
import { noReadTorn } from './read-rules.js';
import {
  doubtIsReported,
  noRefusedSaveCommitted,
  noSaveFromStaleVersion,
  noSaveHalfApplied,
  noSaveLost,
  resentWriteStoredOnce,
} from './save-rules.js';

const RULES = {
  'no-save-lost': noSaveLost,
  'no-save-half-applied': noSaveHalfApplied,
  'no-refused-save-committed': noRefusedSaveCommitted,
  'resent-write-stored-once': resentWriteStoredOnce,
  'doubt-is-reported': doubtIsReported,
  'no-save-from-stale-version': noSaveFromStaleVersion,
  'no-read-torn': noReadTorn,
  'no-conflicting-holders': noConflictingHolders,
  'no-save-under-broken-lock': noSaveUnderBrokenLock,
  'guard-held': guardHeld,
  'refusal-keeps-lock': refusalKeepsLock,
  'service-recovers': serviceRecovers,
  'readiness-is-true': readinessIsTrue,
  'nothing-left': nothingLeft,
  'memory-is-flat': memoryIsFlat,
  'no-surprise': noSurprise,
};

const LEASE_RULES = {
  'fences-grow': fencesGrow,
  'finish-ends-lock': finishEndsLock,
  'no-lock-taken-from-another': noLockTakenFromAnother,
};

/** @returns For each rule of the strategy, its violations in words. */
export function check(history, strategy) {
  const rules = { ...RULES, ...(strategy === 'lease' && LEASE_RULES) };
  const index = indexJournal(history.journal);
  return Object.fromEntries(Object.entries(rules).map(([name, rule]) => [name, [...rule(history, index)]]));
}
