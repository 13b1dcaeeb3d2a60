import type { Disposing } from '../api/disposing.js';
import type * as Typed from '../api/model-types.js';
import type { Change, EntityState, Lock } from '../api/types.js';
import type { RepeatOptions } from './repeatable-write.js';

/** A lock that this client holds. `await using` unlocks it. */
export interface ClientLock<Model extends Typed.ModelTypes = Typed.ModelTypes, State = EntityState> extends Disposing {
  readonly id: string;
  /** As of the last heartbeat. */
  readonly info: Lock;
  /** As read under the lock. */
  readonly entities: State[];
  /**
   * Aborted, with an `EntityLockError` as its reason, if the lock ends other than by a save or an unlock that succeeds.
   * Where the lock expires, this comes before the service can give it to anyone else.
   */
  readonly lost: AbortSignal;
  /** Saves atomically, then unlocks unless `keepLock`. A refused save keeps the lock. */
  save<Path extends string, Given extends Change<object>[]>(
    changes: Typed.Changes<Model, Path, Given>,
    options?: { keepLock?: boolean } & RepeatOptions,
  ): Promise<Typed.StateAt<Model, Path>[]>;
  /** If this fails, the lock counts as lost, and the session goes on trying to release it. */
  unlock(): Promise<void>;
}
