import type { Disposing } from '../api/disposing.js';
import type * as Typed from '../api/model-types.js';
import type {
  Change,
  Grant,
  HeartbeatRequest,
  ListQuery,
  Lock,
  LockEvent,
  LockQuery,
  LockRequest,
  LookUpQuery,
  LookUpResult,
  ModelDescription,
  NewSession,
  NextRequest,
  Page,
  SaveRequest,
  SaveResult,
  SessionRequest,
  SessionState,
} from '../api/types.js';
import type { IEntity } from '../entity/entity.js';

/** Who makes a request. Without one, it is a trusted back end's. */
export interface Caller {
  /** A session's token. The session is extended, and its user is taken for `user`. */
  token?: string;
  user?: string;
  /** The root types that the caller may write. A write whose referential actions reach another is refused. Default: all. */
  types?: string[] | null;
  /** What the model's `scope` and `context` take their values from. A type whose `scope` needs one that is missing is refused. */
  claims?: Record<string, unknown>;
  /** With `true`, the caller is a back end that has no claims and sees every row, whatever the model's `scope`. */
  trusted?: boolean;
  /** Only an admin is told of other applications, in `outside` and `blocking`. Default true. */
  admin?: boolean;
  /** For a write: up to 255 characters. The same write with the same key is stored once, within a day. */
  idempotencyKey?: string;
}

/** An `IEntity` whose data have the types of its path. */
interface TypedEntity<Model extends Typed.ModelTypes, Path extends string> extends Omit<
  IEntity<string, Typed.StateAt<Model, Path>>,
  'save'
> {
  /** Saves a change, all of it or none, and keeps the lock. What the change leaves out stays as it is. */
  save<Given extends object>(
    token: string,
    change: Typed.ChangeAt<Model, Path, Given>,
  ): Promise<Typed.StateAt<Model, Path>>;
}

/** An entity within the hierarchy. */
export interface EntityByPath<Model extends Typed.ModelTypes, Path extends string> extends TypedEntity<Model, Path> {
  /** One of its children, which can be locked and saved by itself. A `one` child takes no key. */
  child<Name extends Typed.ChildName<Model, Path>>(
    name: Name,
    ...key: Typed.ChildKeyAt<Model, Path, Name>
  ): EntityByPath<Model, Typed.ChildPath<Model, Path, Name>>;
}

/**
 * The service in-process. Each method is one route of the HTTP API, and fails with an `EntityLockError` of the same
 * code. It checks no credentials: whoever can call it is an admin, within the `caller`'s scope. Every call with a
 * token extends that session.
 * @typeParam Model What `entity-lock types` prints. Without it, any path and any data compile.
 */
export interface LockService<Model extends Typed.ModelTypes = Typed.ModelTypes> {
  /** Aborted when {@link close} is called. */
  readonly closing: AbortSignal;

  openSession(request: SessionRequest): Promise<NewSession>;
  heartbeat(token: string, caller?: Caller, request?: HeartbeatRequest): Promise<SessionState>;
  /** Ends the session and releases its locks. */
  closeSession(token: string): Promise<void>;

  describe(caller?: Caller): ModelDescription;
  /** Root rows, without their children. */
  list<Type extends string>(
    type: Typed.TypeName<Model, Type>,
    query?: ListQuery<Typed.ListedColumn<Model, Type>>,
    caller?: Caller,
  ): Promise<Page<Typed.Listed<Model, Type>>>;
  /**
   * The targets of a foreign key that the model lists under `references`.
   * @param place The type's names from the root down, as in `invoices/positions`.
   */
  lookUp(place: string, column: string, query?: LookUpQuery, caller?: Caller): Promise<LookUpResult>;
  /** Display mode: a consistent read that takes no lock. */
  read<Path extends string>(
    path: Typed.EntityPath<Model, Path>,
    token?: string,
    caller?: Caller,
  ): Promise<Typed.ViewAt<Model, Path>>;

  /**
   * Change mode. `created` is false if the session already had this very lock.
   * @param signal Abort it to leave the queue.
   */
  lock<Path extends string>(
    token: string,
    request: LockRequest<Typed.LockPath<Model, Path>>,
    signal?: AbortSignal,
    caller?: Caller,
  ): Promise<Grant<Typed.StateAt<Model, Path>> & { created: boolean }>;
  /** Saves atomically, then unlocks unless `keepLock`. A refused save writes nothing and keeps the lock. */
  save<Path extends string, Given extends Change<object>[]>(
    token: string,
    lockId: string,
    request: SaveRequest<Typed.Changes<Model, Path, Given>>,
    caller?: Caller,
  ): Promise<SaveResult<Typed.StateAt<Model, Path>>>;
  /** Does nothing if the lock is already gone. */
  unlock(token: string, lockId: string, caller?: Caller): Promise<void>;
  /** One entity behind `lock`, `save` and `unlock`, for callers who would rather not keep a lock's id. */
  entity<Path extends string>(path: Typed.EntityPath<Model, Path>, caller?: Caller): TypedEntity<Model, Path>;

  /** Oldest first. */
  locks<Path extends string>(query?: LockQuery<Typed.PathFilter<Model, Path>>, caller?: Caller): Promise<Page<Lock>>;
  getLock(lockId: string, caller?: Caller): Promise<Lock>;
  breakLock(lockId: string, request: { reason: string }, caller?: Caller): Promise<void>;
  requestRelease(lockId: string, request?: { message?: string }, caller?: Caller): Promise<void>;

  create<Type extends string, Given extends object>(
    type: Typed.TypeName<Model, Type>,
    data: Typed.NewData<Model, Type, Given>,
    caller?: Caller,
  ): Promise<Typed.Created<Model, Type>>;
  /** An optimistic write under an implicit lock. It goes through if the entity has the version, or one of them. */
  update<Path extends string, Given extends object>(
    path: Typed.EntityPath<Model, Path>,
    data: Typed.ChangeAt<Model, Path, Given>,
    version: string | string[],
    caller?: Caller,
  ): Promise<Typed.StateAt<Model, Path>>;
  delete<Path extends string>(
    path: Typed.EntityPath<Model, Path>,
    version: string | string[],
    caller?: Caller,
  ): Promise<void>;

  /**
   * Calls `listener` for each event, of every instance under `lease`.
   * @param path Only events on, above or below this path, or of this type.
   * @returns A function that ends the subscription.
   */
  subscribe<Path extends string>(
    listener: (event: LockEvent) => void,
    path?: Typed.PathFilter<Model, Path>,
    caller?: Caller,
  ): Promise<() => void>;
  /** Whether the database can serve now, and the model fits it. */
  isReady(): Promise<boolean>;
  /** In Prometheus's text format. */
  metrics(): Promise<string>;
  /** Sends waiters away, gives running requests `databaseTimeoutMs` to finish, releases held transactions and closes every connection. */
  close(): Promise<void>;
}

/**
 * What `createLockService` returns. Programs implement `LockService` in their tests, and a new member there would break
 * them. So whatever the service gains is declared here.
 */
export interface StartedLockService<Model extends Typed.ModelTypes = Typed.ModelTypes> extends LockService<Model> {
  /** `await using` closes it. */
  openSession(request: SessionRequest): Promise<NewSession & Disposing>;
  /** Locks the first root entities that are free and match. Undefined if there is none. */
  lock<Type extends string>(
    token: string,
    request: NextRequest<Typed.TypeName<Model, Type>, Typed.ListedColumn<Model, Type>>,
    signal?: AbortSignal,
    caller?: Caller,
  ): Promise<(Grant<Typed.Created<Model, Type>> & { created: boolean } & Disposing) | undefined>;
  /**
   * Change mode. `created` is false if the session already had this very lock. `await using` unlocks it.
   * @param signal Abort it to leave the queue.
   */
  lock<Path extends string>(
    token: string,
    request: LockRequest<Typed.LockPath<Model, Path>>,
    signal?: AbortSignal,
    caller?: Caller,
  ): Promise<Grant<Typed.StateAt<Model, Path>> & { created: boolean } & Disposing>;
  /** One entity behind `lock`, `save` and `unlock`, with its children behind `child`. */
  entity<Path extends string>(path: Typed.EntityPath<Model, Path>, caller?: Caller): EntityByPath<Model, Path>;
  /** Adds one row, with its children, to a collection of the entity at `path`. Locks on its siblings are no obstacle. */
  add<Path extends string, Name extends Typed.ChildName<Model, Path>, Given extends object>(
    path: Typed.EntityPath<Model, Path>,
    child: Name,
    data: Typed.NewChild<Model, Path, Name, Given>,
    caller?: Caller,
  ): Promise<Typed.StateAt<Model, Typed.ChildPath<Model, Path, Name>>>;
}
