import { EntityLockError } from '../api/error.js';
import { covers } from '../api/path-text.js';
import type { Data, EntityState, Lock, LockMode } from '../api/types.js';
import type { IEntity } from '../entity/entity.js';
import { lockLost } from '../locking/grant/claim.js';
import type { Caller, LockService } from './lock-service.js';

/** An entity whose holder is a session. It keeps no state, so any instance and any request can make one. */
export class SessionEntity implements IEntity {
  constructor(
    private readonly service: LockService,
    private readonly path: string,
    private readonly caller: Caller | undefined,
    private readonly storedSpelling: (token: string) => Promise<string>,
  ) {}

  async lock(token: string, mode?: LockMode): Promise<EntityState> {
    // A resource would be locked and yield nothing, so its path is refused first.
    const paths = [await this.storedSpelling(token)];
    return only((await this.service.lock(token, { paths, mode }, undefined, this.caller)).entities);
  }

  /** Keeps the lock until {@link unlock}. */
  async save(token: string, data: Data): Promise<EntityState> {
    const lock = await this.find(token, covers);
    if (!lock) throw lockLost('unknown');
    return only(
      (await this.service.save(token, lock.id, { changes: [{ path: this.path, data }], keepLock: true }, this.caller))
        .entities,
    );
  }

  async unlock(token: string): Promise<void> {
    const lock = await this.find(token, (held, own) => held === own);
    if (lock) await this.service.unlock(token, lock.id, this.caller);
  }

  private async find(token: string, fits: (held: string, own: string) => boolean): Promise<Lock | undefined> {
    const own = await this.storedSpelling(token);
    return (await this.service.heartbeat(token, this.caller)).locks.find((lock) =>
      lock.paths.some((held) => fits(held, own)),
    );
  }
}

function only([entity]: EntityState[]): EntityState {
  if (entity) return entity;
  throw new EntityLockError('not-found', 'The entity no longer exists.');
}
