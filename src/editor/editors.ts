import type { ClientOptions } from '../client/index.js';
import type { Editor, HeldLock } from './editor.js';
import { EditorSet } from './editor-set.js';
import type { EditorState } from './editor-state.js';

export interface EditorsOptions extends ClientOptions {
  /** The user's name, where the credentials give none. */
  user?: string;
  /** After this long without activity, a lock is released and its draft kept. Default 15 minutes; `Infinity` for never. */
  idleMs?: number;
  /** Where drafts outlive the page. Default `localStorage`; null for nowhere. */
  storage?: Storage | null;
}

/** The editors of one page, which share a session. */
export interface Editors {
  /**
   * Always the same editor for one path.
   * @param path A root entity's, or a bare type name for a new entity.
   * @throws RangeError for any other path.
   */
  of(path: string): Editor;
  /**
   * Always the same object for one path. Its `edit` takes the lock. A reload keeps it, and leaving the page frees it.
   * @param path That of an entity, of a part of one, or of a resource.
   */
  holdLock(path: string): HeldLock;
  /** Aborted by {@link close} and {@link signOut}, and when the user signs out in another tab. */
  readonly closed: AbortSignal;
  /** Needs no `this`. */
  readonly subscribe: (listener: () => void) => () => void;
  /** The states of the editors that hold a lock, wait for one, have lost either, have input, or offer some. Needs no `this`. */
  readonly getSnapshot: () => EditorState[];
  /** Whether {@link signOut} would release or discard anything, here or in another tab. */
  hasEdits(): boolean;
  /** Releases the locks and stops. The drafts are kept. */
  close(): Promise<void>;
  /** Closes the editors in all tabs of this browser, frees the locks of closed tabs, and discards this user's drafts. */
  signOut(): Promise<void>;
}

/** Call it once in a page. After a reload, it carries on with the locks and drafts from before. */
export function openEditors(options: EditorsOptions): Promise<Editors> {
  return EditorSet.open(options);
}
