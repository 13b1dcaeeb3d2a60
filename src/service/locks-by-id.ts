import { EntityLockError } from '../api/error.js';
import type { Lock } from '../api/types.js';
import type { Author } from '../entity/author.js';
import { lockNotCovered, notHolder, touches } from '../locking/grant/claim.js';
import type { EventHub } from '../locking/event-hub.js';
import type { Session } from '../locking/session.js';
import type { Strategy } from '../locking/strategy.js';
import { notFound, type Path } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';
import type { Visibility } from '../access/visibility.js';

const LOCK_ID = /^[\da-f-]{36}$/;

/** Text that cannot be an id is looked up as one that no lock has, so that it need not reach the database. */
export function idOf(lockId: string): string {
  return LOCK_ID.test(lockId) ? lockId : '';
}

function noSuchLock(): never {
  throw new EntityLockError('not-found', 'No such lock is held.');
}

/** The requests that name a lock. One on another tenant's rows does not exist for them. */
export class LocksById {
  constructor(
    private readonly strategy: Strategy,
    private readonly events: EventHub,
    private readonly visibility: Visibility,
  ) {}

  async get(viewer: Viewer, id: string): Promise<Lock> {
    return this.seen(viewer, await this.strategy.queries.byId(id));
  }

  async unlock(viewer: Viewer, id: string, session: Session): Promise<void> {
    const lock = await this.strategy.queries.byId(id);
    if (!lock) return;
    if (lock.sessionId === session.id) return void (await this.strategy.grants.end(id, { reason: 'released' }));
    await this.seen(viewer, lock);
    throw notHolder();
  }

  async break({ user, viewer }: Author, id: string, note: string): Promise<void> {
    if (!this.visibility.surelySees(viewer, id)) {
      const lock = await this.strategy.queries.byId(id);
      if ((await this.seen(viewer, lock)).paths.length !== lock?.paths.length) throw lockNotCovered();
    }
    if (!(await this.strategy.grants.end(id, { reason: 'broken', by: user ?? undefined, note }))) noSuchLock();
  }

  async requestRelease({ user, viewer }: Author, id: string, message: string | undefined): Promise<void> {
    const lock = (await this.strategy.queries.byId(id)) ?? noSuchLock();
    await this.seen(viewer, lock);
    this.events.about(lock, { type: 'release-requested', by: user ?? undefined, message });
  }

  /** A lock that has ended is left to the strategy, which knows why. */
  async requireSaveInScope(viewer: Viewer, id: string, changes: { path: Path }[]): Promise<void> {
    for (const { path } of changes) viewer.scopeOf(path.steps[0].type);
    const lock = await this.strategy.queries.byId(id);
    if (!lock) return;
    const { paths } = await this.seen(viewer, lock);
    const hidden = lock.paths.filter((path) => !paths.includes(path));
    const refused = changes.find(({ path }) => touches({ paths: hidden }, [path.text]));
    if (refused) throw notFound(refused.path);
  }

  /** A lock without the paths that do not exist for the viewer. @throws `not-found` if that leaves none. */
  private async seen(viewer: Viewer, lock: Lock | undefined): Promise<Lock> {
    return (await this.visibility.locks(viewer, lock ? [lock] : []))[0] ?? noSuchLock();
  }
}
