import type { Disposing } from '../api/disposing.js';
import type * as Typed from '../api/model-types.js';
import type { Data, EntityState, Lock, LockMode, NextRequest, OutsideSession, SessionState } from '../api/types.js';
import type { ClientLock } from './client-lock.js';

export interface LockOptions {
  mode?: LockMode;
  /** How long to wait in line: 0 (default) to 60000, or `Infinity`. */
  waitMs?: number;
  /** With `waitMs: Infinity`: is told the holders and the place in line soon after joining it, and then as it moves. */
  onWait?: (contention: Contention) => void;
  /** Abort it to leave the line. */
  signal?: AbortSignal;
  /** With `false`, the lock's `entities` are empty, and each change of a save needs a `version`. `edit` always reads. */
  read?: boolean;
  /** If every holder in the way is this user, their locks are broken and pass to this request, ahead of the line. */
  takeOver?: 'own';
}

/** Which root entities `lockNext` may take, in which order, and how many. */
export type NextQuery<Type = string, Column extends string = string> = NextRequest<Type, Column>['next'];

export interface Contention {
  acquired: false;
  holders: Lock[];
  /** Another application holds the rows. */
  external: boolean;
  /** For admins: the other applications that hold the rows, where the service's account may see them. */
  outside?: OutsideSession[];
  /** After a wait: the place in line, where 1 is next. Asking again within two seconds keeps it. */
  place?: number;
}

export type LockResult<Model extends Typed.ModelTypes = Typed.ModelTypes, State = EntityState> =
  { acquired: true; lock: ClientLock<Model, State> } | Contention;

/** `entity` is as stored afterwards. */
export type EditResult<State = EntityState> = { acquired: true; entity: State } | Contention;

/** Returns what is to be saved, or nothing to save nothing. `lost` is aborted if the lock ends meanwhile. */
export type Edit = (data: Data, lost: AbortSignal) => Data | void | Promise<Data | void>;

/** An exclusive lock under the `lease` strategy, with what `entity_lock.enter` needs. */
export interface Lease<State = EntityState> {
  lockId: string;
  sessionToken: string;
  /** Grows with each grant on an entity. */
  fence: number;
  /** As read under the lock. */
  entities: State[];
  /** Aborted if the lock is lost. */
  signal: AbortSignal;
}

/** `value` is what the function returned. */
export type LeaseResult<Value> = { acquired: true; value: Value } | Contention;

/** A session that keeps itself alive. `await using` closes it. */
export interface ClientSession<Model extends Typed.ModelTypes = Typed.ModelTypes> extends Disposing {
  readonly id: string;
  /** Keep it to resume the session later. */
  readonly token: string;
  readonly user: string;
  /** Aborted if the session has ended, or is about to because no heartbeat gets through. */
  readonly lost: AbortSignal;
  /** Display mode; `mode` is `change` where this session holds the lock. */
  read<Path extends string>(path: Typed.EntityPath<Model, Path>): Promise<Typed.ViewAt<Model, Path>>;
  /** Contention is a value. Everything else that goes wrong is thrown. */
  lock<Path extends string>(
    paths: Typed.LockPath<Model, Path> | Typed.LockPath<Model, Path>[],
    options?: LockOptions,
  ): Promise<LockResult<Model, Typed.StateAt<Model, Path>>>;
  /**
   * Locks root entities that are free and match the query. It passes over those that are held, and never waits.
   * @returns Nothing if there is none.
   */
  lockNext<Type extends string>(
    query: NextQuery<Typed.TypeName<Model, Type>, Typed.ListedColumn<Model, Type>>,
    options?: Pick<LockOptions, 'read' | 'signal'>,
  ): Promise<ClientLock<Model, Typed.Created<Model, Type>> | undefined>;
  /**
   * Locks an entity, saves what `change` returns, and unlocks whatever happens, unless the lock is also held through
   * {@link lock}. Edits of one path run one after another, and `waitMs` and `signal` cover that wait too.
   */
  edit<Path extends string, Returned extends Typed.EditReturn<Model, Path>>(
    path: Typed.EntityPath<Model, Path>,
    change: Typed.EditAt<Model, Path, Returned>,
    options?: Omit<LockOptions, 'mode' | 'read'>,
  ): Promise<EditResult<Typed.StateAt<Model, Path>>>;
  /**
   * Locks exclusively, runs `work`, which writes with its own SQL, and unlocks. It waits, queues and unlocks as
   * {@link edit} does.
   * @throws EntityLockError `bad-request` where the service runs the `transaction` strategy.
   */
  underLease<Value, Path extends string = string>(
    paths: Typed.LockPath<Model, Path> | Typed.LockPath<Model, Path>[],
    work: (lease: Lease<Typed.StateAt<Model, Path>>) => Value | Promise<Value>,
    options?: Omit<LockOptions, 'mode'>,
  ): Promise<LeaseResult<Value>>;
  /** Breaks a lock of this user's other session, or any lock with an admin's credentials. */
  breakLock(id: string, reason: string): Promise<void>;
  requestRelease(id: string, message?: string): Promise<void>;
  /** Sends a heartbeat now, checks that each lock is still held, and releases those that nobody wants. */
  heartbeat(): Promise<SessionState>;
  /**
   * Tells the listener the session's state after each heartbeat, and every five seconds while it holds a lock. The state
   * has the `requests` for its locks, and the locks that `ended`.
   * @returns A function that removes the listener.
   */
  onHeartbeat(listener: (state: SessionState) => void): () => void;
  /** Stops the heartbeats and leaves the session and its locks to be resumed, or to expire. */
  detach(): void;
  /** Ends the session and releases its locks. */
  close(): Promise<void>;
}
