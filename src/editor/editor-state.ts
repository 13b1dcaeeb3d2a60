import type { Lock, LockEvent, LostReason, OutsideSession } from '../api/types.js';
import type { OutsideChange } from './draft/merge.js';
import type { Row } from './row.js';

/**
 * - `loading`, `missing`: there is nothing to show yet, or no such entity.
 * - `display`: as stored, and kept current.
 * - `change`: locked, with a draft.
 * - `unlocked`: a draft that takes input, but needs the lock again before it can be saved.
 * - `new`: the draft of a new entity, which needs no lock.
 */
export type EditorMode = 'loading' | 'missing' | 'display' | 'change' | 'unlocked' | 'new';

/** Why the user no longer has the lock. */
export interface Loss {
  /** `idle`: the editor released it. `away`: it ended while the page was closed. `deleted`: the entity is gone. */
  reason: LostReason | 'session-expired' | 'idle' | 'away' | 'deleted';
  /** Who broke it, and the reason that they gave, where known. */
  by?: string;
  message?: string;
}

/** Why an action failed. */
export interface Problem {
  code: 'invalid' | 'conflicts' | 'changed-outside' | 'held-outside' | 'others-waiting' | 'holds-another' | 'failed';
  /** In English, for the user. */
  message: string;
  /** On `failed`: what the client threw. */
  cause?: unknown;
}

/** An edit that this user left in a tab that is now closed. */
export interface Offer {
  /** When the user last worked on it. */
  at: string;
  /** False if only its lock remains. */
  hasInput: boolean;
}

/** A save that the service has confirmed. */
export interface Saved {
  /** The stored entity's path. After a create, it is not the editor's own. */
  path: string;
  /** The user typed on while the reply was missing. That input is not saved, and is in the editor of `path`. */
  inputRemains: boolean;
}

/** What an editor and a held lock both say. A new object after each change, and the same one until then. */
export interface LockState {
  readonly path: string;
  /** An action is under way. Others are ignored meanwhile, except `cancel`, which waits for it. */
  readonly busy: boolean;
  /** Why the last action failed. It goes when its cause does. */
  readonly problem: Problem | undefined;
  /** Why the last look at the service failed. The state may be out of date until this clears. */
  readonly stale: Problem | undefined;

  /** The user's lock. */
  readonly lock: Lock | undefined;
  /** When the lock is released for idleness, once that is near. */
  readonly idleAt: string | undefined;
  /** Others' requests for the user's lock. */
  readonly requests: LockEvent[];
  readonly loss: Loss | undefined;

  /** The locks of other sessions that are in the way. */
  readonly holders: Lock[];
  readonly waiting: boolean;
  /** The place in line, where 1 is next. Unknown for the first moment, and while `reconnecting`. */
  readonly place: number | undefined;
  /** The wait's last request failed. The wait goes on, and asks again. */
  readonly reconnecting: boolean;
  /** Present while the wait is for another application. Only admins are told which, so it may be empty. */
  readonly outside: OutsideSession[] | undefined;
}

export interface EditorState extends LockState {
  /** The entity's path as the service spells it: `invoices/7` for `invoices/07`. */
  readonly storedPath: string | undefined;
  readonly mode: EditorMode;
  /** The draft, or else the entity as stored. */
  readonly root: Row | undefined;
  /** Changes when `root` is replaced other than through its own methods. */
  readonly revision: number;
  /** The version that `root` was read at. */
  readonly version: string | undefined;
  readonly hasInput: boolean;
  /** When the service's maximum hold ends the lock, once that is within the session's time to live. */
  readonly endsAt: string | undefined;
  /** What others changed since the draft was begun. The draft has these changes. */
  readonly changes: OutsideChange[];
  readonly offer: Offer | undefined;
  /** The browser's storage is full, blocked or switched off, so the input will not outlive the page. */
  readonly unkept: boolean;
  readonly saving: boolean;
  /** The last save, until the next action. It can come without a call, when a save that had no answer gets one. */
  readonly saved: Saved | undefined;
  /** It is not known whether a save of this draft went through. */
  readonly unconfirmed: boolean;
  /** The editor keeps sending that save, which the service stores at most once, until it knows. */
  readonly confirming: boolean;
  /** With `root.duplicate`: the stored entity that has the same values as this new one. */
  readonly duplicateOf: string | undefined;
}
