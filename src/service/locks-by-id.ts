import { beyondPage } from '../access/page-token.js';
import type { Requester } from '../access/requester.js';
import { noSuchLock, type Visibility } from '../access/visibility.js';
import type { Lock } from '../api/types.js';
import type { EventHub } from '../locking/event-hub.js';
import { lockNotCovered, notHolder } from '../locking/grant/claim.js';
import type { Strategy } from '../locking/strategy.js';

const LOCK_ID = /^[\da-f-]{36}$/;

/** Text that cannot be an id is looked up as one that no lock has, so that it need not reach the database. */
export function idOf(lockId: string): string {
  return LOCK_ID.test(lockId) ? lockId : '';
}

/** The requests that name a lock. One on another tenant's rows does not exist for them. */
export class LocksById {
  constructor(
    private readonly strategy: Strategy,
    private readonly events: EventHub,
    private readonly visibility: Visibility,
  ) {}

  async get(who: Requester, id: string): Promise<Lock> {
    return this.visibility.lock(who, await this.strategy.queries.byId(id));
  }

  async unlock(who: Requester, id: string): Promise<void> {
    const session = who.requireSession();
    const lock = await this.strategy.queries.byId(id);
    if (!lock) return;
    if (lock.sessionId === session.id) return void (await this.strategy.grants.end(id, { reason: 'released' }));
    if (who.rights.identity.page) throw beyondPage();
    await this.visibility.lock(who, lock);
    throw notHolder();
  }

  /** Only somebody who sees all of a lock may break it. */
  async break(who: Requester, id: string, note: string): Promise<void> {
    const lock = await this.strategy.queries.byId(id);
    const seen = await this.visibility.lock(who, lock);
    if (seen.paths.length !== lock?.paths.length) throw lockNotCovered();
    const by = who.requireMayBreak(lock);
    if (!(await this.strategy.grants.end(id, { reason: 'broken', by, note }))) throw noSuchLock();
  }

  async requestRelease(who: Requester, id: string, message: string | undefined): Promise<void> {
    const lock = await this.strategy.queries.byId(id);
    if (!lock) throw noSuchLock();
    const paths = await this.visibility.pathsToAskFor(who, lock);
    const request = { type: 'release-requested', paths, by: who.user ?? undefined, message } as const;
    await this.strategy.sessions.keepNote(lock.sessionId, { ...request, lockId: id, at: new Date().toISOString() });
    this.events.about(lock, request);
  }
}
