import { failedWith } from '../database/database-error.js';
import type { Database } from '../database/database.js';
import { decodeRows } from '../database/decode-rows.js';
import type { Transaction } from '../database/transaction.js';
import type { EntityStore } from '../entity/entity-store.js';
import type { Viewer } from '../model/viewer.js';
import { within } from '../support/within.js';
import { type Targets, type Part, partsOf } from './parts.js';
import type { ServerSession, SessionList } from './session-list.js';

/** Long enough to be seen waiting, and far too short for the holder to lose a deadlock over it. */
const WAIT_MS = 150;
/** On a slow server a wait lasts for this many readings of its list, if the deadline allows. */
const LOOKS_PER_WAIT = 4;
const LOOK_EVERY_MS = 10;

/**
 * Finds out who keeps some entities and resources from being locked. It tries their parts as a grant does, in transactions that it
 * rolls back. Where a part refuses and its rows do not say who holds them, it waits for that part alone, and reads
 * from the server's list whom it is waiting for.
 */
export class HolderSearch {
  /** Grows while the search runs. */
  readonly found = new Map<string, ServerSession>();
  private quickestLookMs = Infinity;

  /** @param deadline By `performance.now()`. No further part is tried after it. */
  constructor(
    private readonly database: Database,
    private readonly store: EntityStore,
    private readonly viewer: Viewer,
    private readonly readSessions: () => Promise<SessionList | undefined>,
    private readonly deadline: number,
  ) {}

  async run({ paths, resources, mode }: Targets): Promise<void> {
    const sessions = await this.look();
    if (!sessions) return;
    await this.database.transact('write', async (transaction) => {
      const targets = { paths: paths.map((path) => this.store.upToDate(path)), resources, mode };
      let parts = partsOf(this.database.dialect, this.store.work(transaction, this.viewer), targets);
      while (parts.length > 0 && performance.now() < this.deadline) {
        const at = await this.firstRefused(transaction, parts);
        const part = parts[at];
        if (!part) return;
        if (!(await this.askRows(transaction, part, sessions))) await this.waitFor(transaction, part);
        parts = parts.slice(at + 1);
      }
    });
  }

  /** -1 if every part is free. */
  private async firstRefused(transaction: Transaction, parts: Part[]): Promise<number> {
    transaction.defer(this.database.dialect.sessions.limitWaits(WAIT_MS));
    const taken = await Promise.all(parts.map((part) => succeeds(part.takeAtOnce())));
    await transaction.restart();
    return taken.indexOf(false);
  }

  /** Whether the rows have named all their holders. */
  private async askRows(transaction: Transaction, { holders }: Part, sessions: SessionList): Promise<boolean> {
    if (!holders) return false;
    transaction.defer(this.database.dialect.sessions.limitWaits(WAIT_MS));
    try {
      const named = decodeRows(await transaction.execute(holders), { numbers: 'text?' }).map(({ numbers }) => numbers);
      this.note(named.flatMap((numbers) => numbers?.split(',').flatMap((number) => sessions.get(number) ?? []) ?? []));
      return named.every(Boolean);
    } catch (error) {
      // The whole table is locked, or the account may read only some columns.
      if (failedWith(error, 'busy', 'forbidden')) return false;
      throw error;
    } finally {
      await transaction.restart();
    }
  }

  private async waitFor(transaction: Transaction, part: Part): Promise<void> {
    // The list is read through a second connection, which may have to be opened first.
    if (!(await this.look())) return;
    const left = this.deadline - performance.now();
    if (left <= 0) return;
    const waitMs = Math.ceil(Math.max(WAIT_MS, Math.min(LOOKS_PER_WAIT * this.quickestLookMs, left)));
    const own = await transaction.execute(this.database.dialect.sessions.limitWaits(waitMs));
    const over = succeeds(part.takeWaiting(waitMs)).then(() => true);
    over.catch(() => undefined);
    let holders: ServerSession[] = [];
    while (holders.length === 0 && !(await within(LOOK_EVERY_MS, over, false))) {
      const sessions = await this.look();
      holders = sessions?.holdersFor(sessions.get(String(own.rows[0]?.[0]))) ?? [];
    }
    this.note(holders);
    await over;
    await transaction.restart();
  }

  private async look(): Promise<SessionList | undefined> {
    const startedAt = performance.now();
    const sessions = await this.readSessions();
    this.quickestLookMs = Math.min(this.quickestLookMs, performance.now() - startedAt);
    return sessions;
  }

  private note(holders: ServerSession[]): void {
    for (const holder of holders) this.found.set(holder.number, holder);
  }
}

/** False if somebody holds the part, or one that was queued before it. */
async function succeeds(taking: Promise<unknown>): Promise<boolean> {
  try {
    await taking;
    return true;
  } catch (error) {
    if (failedWith(error, 'busy', 'deadlock')) return false;
    throw error;
  }
}
