import { randomBytes } from 'node:crypto';
import { EntityLockError } from '../api/error.js';
import type { Clock } from '../support/clock.js';
import { sha256 } from '../support/sha256.js';

export interface Session {
  id: string;
  user: string;
  ttlSeconds: number;
  /** Milliseconds since 1970, to tell callers. Nothing is decided by it: a clock may be set. */
  expiresAt: number;
  /** The same moment by the {@link Clock}. Under `lease` it is an estimate, and the database decides. */
  deadline: number;
}

export function isLive(session: Session, clock: Clock): boolean {
  return session.deadline > clock.now();
}

export function newToken(): string {
  return randomBytes(32).toString('base64url');
}

/** Only the hash is kept. A token is random, so it needs no salt. */
export function hashToken(token: string): string {
  return sha256(token, 'hex');
}

export function sessionExpired(): EntityLockError {
  return new EntityLockError('session-expired', 'The session is missing, unknown or has ended. Open a new one.');
}

export function sessionBusy(): EntityLockError {
  return new EntityLockError('capacity', "Another transaction is holding this session's row. Try again shortly.");
}
