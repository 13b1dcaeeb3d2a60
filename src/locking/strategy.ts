import type { EntityState, Lock, LostReason } from '../api/types.js';
import type { Database } from '../database/database.js';
import type { PoolUse } from '../database/connection.js';
import type { Transaction } from '../database/transaction.js';
import type { Locking } from '../entity/author.js';
import type { EntityStore } from '../entity/entity-store.js';
import type { RootScopes } from '../entity/root-scopes.js';
import type { Work } from '../entity/work.js';
import type { Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';
import type { Clock } from '../support/clock.js';
import type { BeforeLockHooks } from './grant/before-lock.js';
import type { Claim, LockRecord, Waiter } from './grant/claim.js';
import type { EventHub } from './event-hub.js';
import type { Note } from './notes.js';
import type { Save } from './save/save.js';
import type { Session } from './session.js';
import type { WaitingRoom } from './grant/waiting-room.js';

export interface LockLimits {
  maxLocks: number;
  maxLocksPerSession: number;
  maxPaths: number;
  maxSessions: number;
  /** Seconds. */
  maxHold: number;
  /** Seconds for which an ended session or lock is remembered. */
  retention: number;
}

/** What a strategy works with. */
export interface StrategyContext {
  database: Database;
  store: EntityStore;
  beforeLock: BeforeLockHooks;
  events: EventHub;
  room: WaitingRoom;
  limits: LockLimits;
  clock: Clock;
  /** Reports a failure of background work, which is tried again. */
  report: (error: unknown) => void;
}

/** A lock that has been asked for and not yet granted. */
export interface PendingLock extends Claim {
  session: Session;
  viewer: Viewer;
  /** Those of {@link Claim.paths} that name entities, parsed. */
  targets: Path[];
  /** The others. */
  resources: string[];
  /** The tenants of the entities' roots, where their types have a `scope`. */
  scopes: RootScopes | undefined;
  waitMs: number;
  /** Aborted when the caller has gone. A grant tests it as its last step, and is never taken back afterwards. */
  signal: AbortSignal | undefined;
  /** The holder is handed the entities' data. */
  read: boolean;
  /** Whether it may end a lock that is in its way, and take its place. */
  mayEnd?: ((lock: LockRecord) => boolean) | undefined;
  /** Has the last word, in the grant's transaction, once the rows are locked. It refuses by throwing, and may be slow. */
  admit?: ((transaction: Transaction) => Promise<void>) | undefined;
  /** It has other entities to choose from, so it does not even wait for a short transaction. */
  impatient?: boolean;
  /** It has joined the line. */
  queued?: boolean;
  /** It is first in line and a lock in its way has just ended, so this try will probably succeed. */
  hopeful?: boolean;
}

/** What a write without a session's lock claims for its own transaction. */
export type ImplicitClaim = Claim & Pick<PendingLock, 'targets'>;

export interface Granted {
  kind: 'granted';
  lock: Lock;
  entities: EntityState[];
  /** False if the session had this very lock already. */
  created: boolean;
}

export interface Blocked {
  kind: 'blocked';
  holders: Lock[];
  /** Another application or instance holds the rows. */
  external: boolean;
  /** The session holds a lock, so waiting could deadlock. */
  holdsOthers: boolean;
  /** The refusals of the first so many of the try's {@link Followers}, in their order. */
  followers?: Blocked[];
}

/**
 * Lists the requests that are due to try next on the same root. A try may refuse them from what it reads for itself, if it
 * asks for them before it reads. Then each refusal was true at some moment after its request had come.
 */
export type Followers = () => PendingLock[];

/** The try decided nothing, because what it had read changed under it. */
export interface Undecided {
  kind: 'undecided';
}

export type Outcome = Granted | Blocked | Undecided;

export interface Ending {
  reason: LostReason;
  /** Who broke the lock, and why. */
  by?: string;
  note?: string;
}

export interface LockFilter {
  user?: string;
  /** Only locks that have a path under the same root. */
  path?: string;
  /** The `cursor` of the last lock seen; 0 at first. */
  after: number;
  limit: number;
}

export interface Usage {
  held: number;
  pools: Record<string, PoolUse>;
}

/**
 * Where sessions, locks and waiters live. A lock or session past its time is absent from every answer, whether or not
 * the reaper has run.
 */
export interface Strategy {
  sessions: Sessions;
  line: Line;
  grants: Grants;
  saves: Saves;
  queries: LockQueries;
  /** Stops background work. Locks that cannot outlive the process are released. */
  close(): Promise<void>;
}

/** When the use of a session extends it. With `unless-recent`, an extension of a moment ago may stand in. */
export type Extension = 'always' | 'unless-recent' | 'never';

export interface Sessions {
  open(tokenHash: string, user: string, ttlSeconds: number): Promise<Session>;
  /** @throws `session-expired` */
  use(token: string, extension: Extension): Promise<Session>;
  /** Keeps a request for release for the session's heartbeats. The caller publishes its event. */
  keepNote(sessionId: string, note: Note): Promise<void>;
  /** Lets a session that was just extended expire in this many seconds instead, unless it is used again. */
  shorten(session: Session, seconds: number): Promise<void>;
  /** Ends the session and releases its locks. */
  close(session: Session): Promise<void>;
}

/** The order in which waiting requests are served. */
export interface Line {
  /**
   * Records waiters for other instances, in this order, each in the place that was kept for it if there is one.
   * @returns Their tickets, if instances share the line.
   */
  join(claims: Claim[]): Promise<number[] | undefined>;
  /** Takes a waiter whose wait is over off the line, so that it can come back to its place. @returns That place. */
  keepPlace(waiter: Waiter): Promise<number>;
  leave(claim: Claim): Promise<void>;
}

/** Begins and ends locks. */
export interface Grants {
  /** One try. It never waits for a holder, and a failed one leaves nothing locked. A grant leaves the line. */
  attempt(request: PendingLock, followers: Followers): Promise<Outcome>;
  /** Runs `write` in a short transaction during which nobody is granted the claim's paths, unless it is blocked. */
  implicitly<Value>(
    claim: ImplicitClaim,
    viewer: Viewer,
    write: (work: Work, locking: Locking) => Promise<Value>,
  ): Promise<Value | Blocked>;
  /** Ends a lock once its running save, if any, is over. False if it had ended. */
  end(lockId: string, ending: Ending): Promise<boolean>;
}

export interface Saves {
  /** Commits the save if the session still holds the lock. A refused save keeps the lock. */
  save(session: Session, lockId: string, save: Save, keepLock: boolean): Promise<EntityState[]>;
}

/** A session's live locks, and the notes for it. Some notes may be requests for locks that have ended since. */
export interface Holdings {
  locks: Lock[];
  notes: Note[];
}

/** Finds live locks. Lists are oldest first. */
export interface LockQueries {
  byId(lockId: string): Promise<Lock | undefined>;
  /**
   * The locks on, above and below these paths.
   * @param transaction Where given, any statement travels with the caller's, and the result's function is called
   * once that transaction is over.
   */
  on(paths: string[], transaction?: Transaction): Promise<() => Promise<Lock[]>>;
  ofSession(session: Session): Promise<Holdings>;
  list(filter: LockFilter): Promise<{ lock: Lock; cursor: number }[]>;
  usage(): Promise<Usage>;
}

/** A strategy's answer when the database would not give it the rows. */
export function blockedOutside(holdsOthers: boolean): Blocked {
  return { kind: 'blocked', holders: [], external: true, holdsOthers };
}
