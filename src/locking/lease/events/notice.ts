import type { LockEvent } from '../../../api/types.js';
import type { RootScopes } from '../../../entity/root-scopes.js';

/** What one instance tells the others, through a table, after the commit that it reports. */
export type Notice = (LockEvent & { scopes?: RootScopes }) | { type: 'session-ended'; sessionId: string };

/** JSON in ASCII, which a database of any encoding can store. */
export function asciiJson(value: object): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(/[\u0080-\uffff]/g, escape);
}
