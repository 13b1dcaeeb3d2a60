import type { LockEvent } from '../api/types.js';
import { clock } from '../client/clock.js';
import type { SentSave } from './sent-save.js';
import type { ScopedStorage } from './tabs/storage.js';

const WEEK_MS = 7 * 86_400_000;

/** What is kept of an edit, beside its draft. */
export interface EditRecord {
  path: string;
  /** When the user last worked on it, by the wall clock. */
  at: number;
  hasInput: boolean;
  /** The lock that it has, or last had. */
  lockId: string | undefined;
  requests: LockEvent[];
  dismissedAt?: number;
  /** A save may have gone through. */
  unconfirmed: boolean;
  /** That save, while the service can still be asked about it. */
  sent?: SentSave;
  waiting?: boolean;
}

export interface KeptEdit extends EditRecord {
  /** The tab that it belongs to. */
  tab: string;
}

const nameOf = ({ tab, path }: Pick<KeptEdit, 'tab' | 'path'>): string => `${tab} ${path}`;

/** The first line is the record, and the rest the draft, which may be large and is parsed only when it is needed. */
function recordIn(text: string | undefined = ''): KeptEdit | undefined {
  try {
    const record = JSON.parse(text.slice(0, text.indexOf('\n'))) as KeptEdit;
    return clock.wall() - record.at < WEEK_MS ? record : undefined;
  } catch {
    return undefined;
  }
}

/** One user's edits in the browser's storage. Each tab writes its own, so that two tabs never overwrite each other. */
export class KeptEdits {
  private readonly own: ScopedStorage;

  /**
   * Removes those that are a week old or unreadable, whoever's they are.
   * @param owner Names the service, the tenant and the user.
   */
  constructor(
    storage: ScopedStorage,
    owner: string,
    readonly tab: string,
  ) {
    for (const name of storage.names()) if (!recordIn(storage.get(name))) storage.remove(name);
    this.own = storage.under(owner);
  }

  /** The latest comes first. */
  all(): KeptEdit[] {
    const edits = this.own.names().flatMap((name) => recordIn(this.own.get(name)) ?? []);
    return edits.sort((a, b) => b.at - a.at);
  }

  /** Nothing if the edit is no longer kept. */
  draftOf(edit: KeptEdit): string | undefined {
    const text = this.own.get(nameOf(edit));
    return text?.slice(text.indexOf('\n') + 1);
  }

  /** @returns Whether it is stored. */
  keep(record: EditRecord, draft: string): boolean {
    const edit = { ...record, tab: this.tab };
    return this.own.set(nameOf(edit), `${JSON.stringify(edit)}\n${draft}`);
  }

  remove(path: string, tab = this.tab): void {
    this.own.remove(nameOf({ tab, path }));
  }

  clear(): void {
    this.own.clear();
  }

  /** The path of this tab's edit, if the event says that another tab has taken or discarded it. */
  takenBy({ key, newValue }: StorageEvent): string | undefined {
    const start = this.own.prefix + nameOf({ tab: this.tab, path: '' });
    return newValue === null && key?.startsWith(start) ? key.slice(start.length) : undefined;
  }
}
