import { randomUUID } from 'node:crypto';
import { EntityLockError } from '../../api/error.js';
import { overlaps, rootOf } from '../../api/path-text.js';
import type { EntityState, Lock, LockMode, LostReason } from '../../api/types.js';
import { groupBy } from '../../support/lists.js';
import { UNREAD } from '../save/version-check.js';

/** What a lock holds or a request asks for. Paths are in the stored spelling. */
export interface Claim {
  id: string;
  sessionId: string;
  mode: LockMode;
  paths: string[];
}

export interface Waiter extends Claim {
  /** The lower ticket came first. */
  ticket: number;
}

/** Waiters that ask for the same mode and paths. It has an `id` if it is one waiter, and otherwise a `count`. */
export interface WaiterGroup extends Pick<Claim, 'mode' | 'paths'> {
  id?: string;
  count?: number;
}

/** Times are milliseconds since 1970. */
export interface LockRecord extends Claim {
  user: string;
  /** For each path, the version that was last handed to the holder. */
  versions: string[];
  acquiredAt: number;
  expiresAt: number;
  fence?: number;
}

/** A version 7 UUID. It starts with the time, so that new rows of an index lie together. */
export function newId(): string {
  const time = Date.now().toString(16).padStart(12, '0');
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

export function rootsOf(paths: string[]): string[] {
  const roots = paths.map(rootOf);
  return roots.length < 2 ? roots : [...new Set(roots)];
}

export function touches(claim: Pick<Claim, 'paths'>, paths: string[]): boolean {
  return claim.paths.some((own) => paths.some((path) => overlaps(own, path)));
}

export function conflicts(a: Pick<Claim, 'mode' | 'paths'>, b: Pick<Claim, 'mode' | 'paths'>): boolean {
  return (a.mode === 'exclusive' || b.mode === 'exclusive') && touches(a, b.paths);
}

/** The versions of the entities that were handed out, in the order of a lock's paths. */
export function versionsOf(paths: string[], entities: EntityState[]): string[] {
  return paths.map((path) => entities.find((each) => each.path === path)?.version ?? UNREAD);
}

export function toLock(record: LockRecord, line: WaiterGroup[]): Lock {
  const { id, paths, mode, user, sessionId, fence } = record;
  const lock: Lock = {
    id,
    paths,
    mode,
    user,
    sessionId,
    acquiredAt: new Date(record.acquiredAt).toISOString(),
    expiresAt: new Date(record.expiresAt).toISOString(),
    waiters: line.reduce((sum, each) => (each.id !== id && conflicts(record, each) ? sum + (each.count ?? 1) : sum), 0),
  };
  if (fence !== undefined) lock.fence = fence;
  return lock;
}

export type Decision =
  | { kind: 'free' }
  /** The session already has this very lock. */
  | { kind: 'same'; lock: LockRecord }
  | { kind: 'blocked'; holders: LockRecord[] };

/**
 * The rule of both strategies, given the live locks and waiters on a request's roots. A request is granted whole or
 * not at all, and never ahead of an earlier one that it conflicts with.
 * @param waiters At least those who are ahead of the request.
 * @param line All who wait. It is needed only for the count of waiters in a refusal.
 */
export function decide(
  request: Claim,
  locks: LockRecord[],
  waiters: Waiter[],
  line: WaiterGroup[] = waiters,
): Decision {
  const overlapping = locks.filter((lock) => touches(lock, request.paths));
  const own = overlapping.find((lock) => lock.sessionId === request.sessionId);
  if (own) {
    const samePaths =
      own.paths.length === request.paths.length && own.paths.every((path) => request.paths.includes(path));
    if (samePaths && own.mode === request.mode) return { kind: 'same', lock: own };
    throw alreadyHeld(toLock(own, line));
  }
  const holders = overlapping.filter((lock) => conflicts(lock, request));
  if (holders.length > 0) return { kind: 'blocked', holders };
  const ticket = waiters.find((waiter) => waiter.id === request.id)?.ticket ?? Infinity;
  const ahead = waiters.filter((waiter) => waiter.ticket < ticket && blocks(waiter, request));
  if (ahead.length === 0) return { kind: 'free' };
  return { kind: 'blocked', holders: locks.filter((lock) => ahead.some((waiter) => conflicts(lock, waiter))) };
}

/** A session's own waiter does not hold it up: a grant ends all the session's other waiting. */
export function blocks(earlier: Claim, later: Claim): boolean {
  return earlier.sessionId !== later.sessionId && conflicts(earlier, later);
}

/** 1 for a waiter whom no earlier one holds up. */
export function placeInLine(own: Waiter, waiters: Waiter[]): number {
  return 1 + waiters.filter((other) => other.ticket < own.ticket && blocks(other, own)).length;
}

export function alreadyHeld(lock: Lock): EntityLockError {
  const message = `This session already holds ${lock.paths.join(', ')}. Save under that lock, or unlock it first.`;
  return new EntityLockError('already-held', message, { lock });
}

export function heldBy(holders: Lock[]): EntityLockError {
  const who = holders.slice(0, 3).map((lock) => `${lock.user} holds ${lock.paths.join(', ')} since ${lock.acquiredAt}`);
  return new EntityLockError('locked', `${who.join('; ') || 'An earlier request is waiting for it'}.`, { holders });
}

/** Refuses a write that reaches these paths, given the live locks on their roots. Its own lock is no obstacle. */
export function requireUnheld(writer: Pick<Claim, 'id' | 'sessionId'>, paths: string[], locks: Lock[]): void {
  const byRoot = groupBy(paths, rootOf);
  const inTheWay = locks.filter(
    (lock) => lock.id !== writer.id && rootsOf(lock.paths).some((root) => touches(lock, byRoot.get(root) ?? [])),
  );
  const others = inTheWay.filter((lock) => lock.sessionId !== writer.sessionId);
  if (others.length > 0) throw heldBy(others);
  if (inTheWay[0]) throw alreadyHeld(inTheWay[0]);
}

export function notHolder(): EntityLockError {
  return new EntityLockError('forbidden', 'The lock belongs to another session. Only that session can save or unlock.');
}

export function lockNotCovered(): EntityLockError {
  return new EntityLockError('forbidden', 'Your credentials do not cover this lock.');
}

const LOST: Record<LostReason, string> = {
  saved: 'ended with a save',
  released: 'was released',
  expired: 'has expired',
  broken: 'was broken',
  'connection-lost': 'was lost with its database connection',
  unknown: 'is not held',
};

export function lockLost(reason: LostReason): EntityLockError {
  return new EntityLockError('lock-lost', `The lock ${LOST[reason]}. This request saved nothing; lock again.`, {
    reason,
  });
}

export function atCapacity(what: string, limit: number): EntityLockError {
  return new EntityLockError('capacity', `The service is at its limit of ${limit} ${what}. Try again shortly.`, {
    limit,
  });
}
