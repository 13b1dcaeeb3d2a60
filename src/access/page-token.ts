import { EntityLockError } from '../api/error.js';
import { newToken } from '../locking/session.js';

// The token itself says that its session is a `page` session, so nothing more has to be stored. A session is found by
// the hash of its whole token. So putting the prefix before an ordinary token, which is shorter, finds no session.
const PAGE_TOKEN = /^page-[\w-]{43}$/;

export function newPageToken(): string {
  return `page-${newToken()}`;
}

export function isPageToken(token: unknown): boolean {
  return typeof token === 'string' && PAGE_TOKEN.test(token);
}

export function beyondPage(): EntityLockError {
  const message = "By itself, a page's token can only send heartbeats, release its own locks and end its session.";
  return new EntityLockError('unauthorized', message);
}
