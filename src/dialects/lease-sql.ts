/*
 * The statements on the lease tables. Each engine has them whole, in its folder `lease`. They hold no name or text of a
 * user's. Times are the database's, and are returned as milliseconds since 1970. A root is the digest of a root path.
 */
import type { LockMode, LostReason } from '../api/types.js';
import type { Statement } from '../database/statement.js';

/** A session is live until it has ended or expired. */
export interface SessionSql {
  /** Returns its expiry. */
  open(id: string, tokenHash: string, user: string, ttlSeconds: number): Statement;
  /**
   * Extends a live session, and returns its token's hash, id, user, time to live and expiry. It reads the clock only
   * once it holds the session's row, which is what makes an expiry final: see {@link confirm}. It never shortens.
   */
  extend(tokenHash: string): Statement;
  /** The same for several. It passes over a row that another transaction holds. */
  extendFree(tokenHashes: string[]): Statement[];
  /** Those of the sessions that look live, as {@link extend} returns them. */
  find(tokenHashes: string[]): Statement;
  /**
   * Waits for any heartbeat that holds these sessions' rows, and returns the id and expiry of those that are then live.
   * The others are left out, or have NULL for an expiry. They are over for good, since a later heartbeat reads a later
   * time. It needs a `write` transaction.
   */
  confirm(ids: string[]): Statement;
  /** Moves the expiry to this many milliseconds from now, if that is sooner. */
  shorten(id: string, milliseconds: number): Statement;
  close(id: string): Statement;
  /** For each that is live: its id, its expiry, how many locks it holds, and 1 if the instance is alive. */
  standing(ids: string[], instanceId: string): Statement;
  /** How many are live. */
  count(): Statement;
}

export interface NewLease {
  id: string;
  sessionId: string;
  mode: LockMode;
  /** JSON, as are the versions. */
  paths: string;
  versions: string;
  /** One for each path. */
  parts: { root: string; pathHash: string; typeId: string; rowKey: string }[];
}

/**
 * A lease is live while its session is, and within its maximum hold. Reads return overdue ones too, as: id, session,
 * user, mode, paths, versions, fence, the time of the grant, the end of the hold, the session's expiry, 1 if it is
 * within its hold, and 1 if its session is live.
 */
export interface LockSql {
  /** A lease may come once for each of its paths. */
  near(roots: string[]): Statement;
  byId(id: string): Statement;
  ofSessions(sessionIds: string[]): Statement;
  /** By fence. The page is cut before the join, so that its cost does not depend on how many follow. */
  page(afterFence: number, limit: number, user: string | undefined, root: string | undefined): Statement;
  pastHold(limit: number): Statement;
  ofExpiredSessions(limit: number): Statement;
  /** Those of the roots that have a row of any lease or waiter, live or not. */
  contested(roots: string[]): Statement;
  /** One row if a live lease has a path of one of these types. */
  anyOfTypes(typeIds: string[]): Statement;
  /** The fence that is `margin` below the highest; how many leases there are up to it, and after it; how many are overdue. */
  count(margin: number): Statement;
  /** Overdue ones too. */
  countAfter(fence: number): Statement;
  /**
   * They return each lease's id, its fence, the time of the grant and the end of its maximum hold.
   * @param maxRows They leave out leases rather than let the table grow beyond this. That takes a count of all its rows.
   */
  grant(leases: NewLease[], maxHoldMs: number, maxRows?: number): Statement[];
  /** Counts 1 if the lease was live and had the versions `before`. */
  amend(id: string, paths: string, versions: string, before: string): Statement;
  dropPath(root: string, id: string, pathHash: string): Statement;
  /**
   * Returns a row to the one transaction that ends the lease; a rival waits for it. The row has 1 if the roots have a
   * row of any waiter.
   */
  end(id: string, roots: string[], reason: LostReason): Statement;
  /** The same, only if the lease is live and has these versions. If it returns no row, roll back. */
  endBySave(id: string, roots: string[], versions: string): Statement;
  whyEnded(id: string): Statement;
}

/**
 * A waiter has a row for each of its roots, and is read as: id, session, mode, paths, ticket. A kept place has a session
 * id with underscores, which no session has, so that no release counts it.
 */
export interface WaiterSql {
  /**
   * Some of those that came before this one, or before now if it has no row. Only those count whose session and instance
   * live, and whose session holds no lock.
   */
  ahead(roots: string[], id: string, limit: number): Statement;
  /** All that came before this one. That includes kept places and dead instances' waiters, since those may come back. */
  earlier(roots: string[], id: string): Statement;
  /**
   * For each root, mode and paths: the last two, and how many other waiters of live instances ask for that. Sessions are
   * not looked up, so a waiter whose session is over counts until its instance has sent it away.
   */
  line(roots: string[], exceptId: string): Statement;
  /** The roots of some rows, which are all of them if there are fewer than `limit`. It waits for no transaction. */
  someRoots(limit: number): Statement;
  /**
   * Takes up the rows of the session's earliest equal request, with their tickets. That is a kept place, or a wait on
   * another instance, which may have died.
   */
  resume(
    roots: string[],
    id: string,
    sessionId: string,
    instanceId: string,
    mode: LockMode,
    paths: string,
    keptAs: string,
  ): Statement;
  /** Unless the waiter has a row for this root. */
  add(root: string, id: string, sessionId: string, instanceId: string, mode: LockMode, paths: string): Statement;
  ticket(roots: string[], id: string): Statement;
  keep(roots: string[], id: string, keptAs: string): Statement;
  /** @param sessionIds As they stand in the rows, which for a kept place is not the session's own. */
  dropEqual(roots: string[], sessionIds: string[], mode: LockMode, paths: string): Statement;
  remove(roots: string[], id: string): Statement;
  ofInstance(instanceId: string): Statement;
}

/** What `entity_lock.finish` has ended, until an instance announces it. */
export interface FinishedSql {
  /** One row if there may be any. It waits for no transaction. */
  any(): Statement;
  /** Deletes some that no other transaction holds, and returns them as leases that are not live. */
  take(limit: number): Statement;
}

/** A note is JSON. A session has one note for each subject. */
export interface NoteSql {
  /** Only if the lease has ended for this reason, and whoever ended it has not left a note. */
  addEnding(sessionId: string, subject: string, lockId: string, note: string, reason: LostReason): Statement;
  put(sessionId: string, subject: string, lockId: string, note: string): Statement;
  /** The latest of each session, oldest first: the session's id and the note. */
  ofSessions(sessionIds: string[], limit: number): Statement;
}

export interface KeyTypeSql {
  /** Each root type's name and signature. */
  all(): Statement;
  /** The caller must keep others from adding the same name at the same time. */
  set(name: string, signature: string): Statement[];
}

export interface InstanceSql {
  /** Each one's id, model, and 1 if it is alive. */
  all(): Statement;
  add(id: string, model: string, lifeMs: number): Statement;
  /** Counts 1 if it was still alive. */
  renew(id: string, lifeMs: number): Statement;
  remove(id: string): Statement;
  /** A row for each other one that is alive, or was within the grace. */
  peers(id: string, graceMs: number): Statement;
}

export interface EventSql {
  /** Stores a row, and wakes the other instances' `Dialect.listen`. */
  publish(instanceId: string, events: string): Statement[];
  /** From the last row up to this id on: id, time, and the events, which are none in that row and in the instance's own. */
  from(id: string, instanceId: string, limit: number): Statement;
  /** The id and time of the last row. */
  last(): Statement;
  /** The same, of the rows up to this id and this time. */
  lastUpTo(id: string, publishedAt: number): Statement;
}

/** Each changes up to `limit` rows, the oldest first. */
export interface PruneSql {
  /** Marks expired sessions without locks as ended. */
  endSessions(limit: number): Statement;
  sessions(limit: number, ageMs: number): Statement;
  endedLocks(limit: number, ageMs: number): Statement;
  events(limit: number, ageMs: number): Statement;
  /** Those whose lease has ended. */
  notes(limit: number, ageMs: number): Statement;
  /** Those of instances that have been dead for so long. */
  waiters(limit: number, ageMs: number): Statement;
}

export interface LeaseSql {
  /** One row if the lease schema has been created. */
  installed: Statement;
  /** Whether the account can use the tables `finished_locks`, `notes` and `key_types`, which later migrations add. */
  optionalTables: Statement;
  sessions: SessionSql;
  locks: LockSql;
  waiters: WaiterSql;
  finished: FinishedSql;
  notes: NoteSql;
  keyTypes: KeyTypeSql;
  instances: InstanceSql;
  events: EventSql;
  prune: PruneSql;
}
