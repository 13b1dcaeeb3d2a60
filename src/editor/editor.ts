import type { EntityState, Lock } from '../api/types.js';
import type { EditorState, LockState } from './editor-state.js';

/**
 * What an editor and a held lock both do. No action rejects: each resolves to whether it succeeded, and leaves the
 * reason in the state.
 */
export interface LockStore<State> {
  /** The state is kept current while anyone is subscribed. Needs no `this`. */
  readonly subscribe: (listener: () => void) => () => void;
  /** Needs no `this`. */
  readonly getSnapshot: () => State;

  /** Locks. An editor puts any input on top of the entity as it is now. */
  edit(): Promise<boolean>;
  /** As {@link edit}, but waits in line for as long as it takes, also through an outage. */
  wait(): Promise<boolean>;
  leaveLine(): void;
  /**
   * Fails if none of the locks is still held.
   * @param holders Those whom the user saw. Default: the present ones.
   */
  requestRelease(message?: string, holders?: Lock[]): Promise<boolean>;
  /**
   * Ends the locks in the way, then locks. An admin may end anyone's, and anyone in line then comes first. The user's
   * own locks pass to this request ahead of the line.
   * @param holders Those whom the user saw. Default: the present ones.
   */
  takeOver(reason: string, holders?: Lock[]): Promise<boolean>;
  /** Leaves the line and unlocks. An editor discards its draft. If another action is under way, this follows it. */
  cancel(): Promise<boolean>;
  dismissRequests(): void;
  /** The user is still at work. Changing a row says so too. */
  stayActive(): void;
}

/** One entity's lock and draft. They last as long as the {@link Editors}, with or without subscribers. */
export interface Editor extends LockStore<EditorState> {
  /** Saves and unlocks. @returns The entity as stored, or nothing if the draft remains. */
  save(): Promise<EntityState | undefined>;
  /**
   * In display mode, deletes the entity if nobody holds it and it has this version.
   * @param version The one that the user saw. Default: the present one.
   */
  delete(version?: string): Promise<boolean>;

  /** Takes up the offer: takes over the closed tab's lock, if it still has one, and merges its input. */
  resume(): Promise<boolean>;
  /** Discards the offer, and frees its lock. */
  decline(): Promise<boolean>;
  /** Turns the draft of a deleted entity into that of a new one. */
  continueAsNew(): void;
  dismissChanges(): void;
}

export interface HeldLockState extends LockState {
  /** What the page's back end needs for `entity_lock.enter`. Only under the `lease` strategy, while the lock is held. */
  readonly lease: { lockId: string; sessionToken: string; fence: number } | undefined;
  /** A save has ended the lock, as `entity_lock.finish` does. That is no `loss`. */
  readonly saved: boolean;
}

/** A lock for a page that has its own form and its own save. It has no data and no draft. */
export type HeldLock = LockStore<HeldLockState>;
