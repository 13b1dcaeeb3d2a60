import type { LockEvent } from '../api/types.js';
import type { Clock } from '../support/clock.js';
import { Recent } from '../support/recent.js';

/** The most notes that a heartbeat reports. */
export const MAX_NOTES = 100;
const REMEMBERED_SESSIONS = 20_000;

/** What a session is told of one of its locks in the replies to its heartbeats. */
export interface Note {
  type: 'broken' | 'expired' | 'release-requested';
  lockId: string;
  paths: string[];
  by?: string | undefined;
  message?: string | undefined;
  at: string;
}

/** A later note replaces an earlier one with the same subject, so that one user cannot crowd out the others. */
export const subjectOf = ({ type, lockId, by }: Note): string => JSON.stringify([type, lockId, by]);

/** Notes in memory, taken from the events that this instance hears. */
export class RecentNotes {
  private readonly bySession = new Recent<{ note: Note; notedAt: number }[]>(REMEMBERED_SESSIONS);

  constructor(
    private readonly clock: Clock,
    private readonly retentionSeconds: number,
  ) {}

  record({ type, lock, paths, by, reason, message, at }: LockEvent): void {
    if (!lock || (type !== 'broken' && type !== 'expired' && type !== 'release-requested')) return;
    const note = { type, lockId: lock.id, paths, by, message: type === 'broken' ? reason : message, at };
    const others = this.bySession.get(lock.sessionId)?.filter((each) => subjectOf(each.note) !== subjectOf(note)) ?? [];
    this.bySession.set(lock.sessionId, [...others, { note, notedAt: this.clock.now() }].slice(-MAX_NOTES));
  }

  /** Oldest first. A request for release does not age, since it stands for as long as its lock. */
  of(sessionId: string): Note[] {
    const since = this.clock.now() - this.retentionSeconds * 1000;
    return (this.bySession.get(sessionId) ?? [])
      .filter(({ note, notedAt }) => note.type === 'release-requested' || notedAt > since)
      .map(({ note }) => note);
  }
}
