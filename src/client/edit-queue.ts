import type { Lock } from '../api/types.js';
import { clock, now } from './clock.js';
import { unlessAborted } from './deadline.js';
import { remainingWait } from './session-locks.js';

/** For how long an edit without `waitMs` waits for a function that may be the very one that called it. */
const MAYBE_NESTED_MS = 5000;

export interface QueuedEdit {
  /** The edit's lock, once it has one. */
  lock?: Lock;
  /** The edit's function is running. */
  changing: boolean;
  /** Lets the next edit begin. It may be called twice. */
  leave: () => void;
}

/** An edit in the queue of one path. */
interface Entry {
  edit: QueuedEdit;
  begin: () => void;
}

/**
 * Runs a session's edits of one path one after another. The service cannot do that, because it answers a session that
 * asks twice with the same lock. An edit that is called from inside another would wait for ever, and a browser cannot
 * tell it from one that merely began while the other's function ran. So such a wait has a time limit.
 */
export class EditQueue {
  private readonly queues = new Map<string, Set<Entry>>();

  /** @returns The edit once it is first on all the paths, or the locks that are in its way once the wait is over. */
  async join(
    paths: string[],
    waitMs: number | undefined,
    signal: AbortSignal | undefined,
  ): Promise<QueuedEdit | Lock[]> {
    const since = now();
    // All queues are joined at once, so two edits are in the same order in each, and cannot wait for each other.
    const edit: QueuedEdit = {
      changing: false,
      leave: () => entries.forEach(({ path, entry }) => this.remove(path, entry)),
    };
    const entries = [...new Set(paths)].map((path) => ({ path, entry: this.add(path, edit) }));
    try {
      for (const { path, entry } of entries) {
        if (await this.reachFront(path, entry, remainingWait(waitMs, since), signal)) continue;
        edit.leave();
        const holder = this.first(path)?.edit.lock;
        return holder ? [holder] : [];
      }
      return edit;
    } catch (error) {
      edit.leave();
      throw error;
    }
  }

  private first(path: string): Entry | undefined {
    return this.queues.get(path)?.values().next().value;
  }

  private add(path: string, edit: QueuedEdit): Entry {
    const entry = { edit, begin: () => undefined };
    this.queues.set(path, (this.queues.get(path) ?? new Set<Entry>()).add(entry));
    return entry;
  }

  private remove(path: string, entry: Entry): void {
    const queue = this.queues.get(path);
    if (!queue?.delete(entry)) return;
    if (queue.size === 0) this.queues.delete(path);
    this.first(path)?.begin();
  }

  private reachFront(path: string, entry: Entry, waitMs?: number, signal?: AbortSignal): Promise<boolean> | true {
    const ahead = this.first(path)?.edit;
    if (ahead === entry.edit) return true;
    let cancel: (() => void) | undefined;
    const begun = new Promise<boolean>((resolve) => {
      entry.begin = () => resolve(true);
      if (waitMs === Infinity) return;
      if (waitMs !== undefined) cancel = clock.after(waitMs, () => resolve(false));
      else if (ahead?.changing) cancel = clock.after(MAYBE_NESTED_MS, () => ahead.changing && resolve(false));
    });
    return unlessAborted(begun, signal).finally(() => cancel?.());
  }
}
