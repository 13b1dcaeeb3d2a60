import { EntityLockError } from '../api/error.js';
import type { ChildKey } from '../api/model-types.js';
import { covers } from '../api/path-text.js';
import type { Data, EntityState, Lock, LockMode } from '../api/types.js';
import type { IEntity } from '../entity/entity.js';
import { lockLost } from '../locking/grant/claim.js';
import type { Caller } from './lock-service.js';
import type { RunningService } from './running-service.js';

/** An entity whose holder is a session. It keeps no state, so any instance and any request can make one. */
export class SessionEntity implements IEntity {
  constructor(
    private readonly service: RunningService,
    private readonly path: string,
    private readonly caller: Caller | undefined,
  ) {}

  child(name: string, key?: ChildKey): SessionEntity {
    const segments = [this.path, encodeURIComponent(name)];
    if (key !== undefined) segments.push([key].flat().map(String).map(encodeURIComponent).join(','));
    return new SessionEntity(this.service, segments.join('/'), this.caller);
  }

  async lock(token: string, mode?: LockMode): Promise<EntityState> {
    // A resource has no stored spelling. So it is refused here, before it could be locked and yield no entity.
    const paths = [await this.service.storedSpelling(this.path, token, this.caller)];
    return only((await this.service.lock(token, { paths, mode }, undefined, this.caller)).entities);
  }

  /** Keeps the lock until {@link unlock}. */
  async save(token: string, data: Data): Promise<EntityState> {
    const lock = await this.find(token, covers);
    if (!lock) throw lockLost('unknown');
    const request = { changes: [{ path: this.path, data }], keepLock: true };
    return only((await this.service.save(token, lock.id, request, this.caller)).entities);
  }

  async unlock(token: string): Promise<void> {
    const lock = await this.find(token, (held, own) => held === own);
    if (lock) await this.service.unlock(token, lock.id, this.caller);
  }

  private async find(token: string, fits: (held: string, own: string) => boolean): Promise<Lock | undefined> {
    const own = await this.service.storedSpelling(this.path, token, this.caller);
    const { locks } = await this.service.heartbeat(token, this.caller);
    return locks.find((lock) => lock.paths.some((held) => fits(held, own)));
  }
}

function only([entity]: EntityState[]): EntityState {
  if (entity) return entity;
  throw new EntityLockError('not-found', 'The entity no longer exists.');
}
