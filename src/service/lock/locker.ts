import type { Requester } from '../../access/requester.js';
import type { Visibility } from '../../access/visibility.js';
import { EntityLockError } from '../../api/error.js';
import type { LockMode } from '../../api/types.js';
import type { Inspector } from '../../inspection/inspector.js';
import type { Acquirer } from '../../locking/grant/acquirer.js';
import { rootsOf } from '../../locking/grant/claim.js';
import type { Granted, PendingLock, Strategy, StrategyContext } from '../../locking/strategy.js';
import type { Reader } from '../read/reader.js';

export interface CheckedLock {
  paths: string[];
  mode: LockMode;
  waitMs: number;
  read: boolean;
  takeOver?: 'own' | undefined;
}

export function requireFewPaths(count: number, limit: number): void {
  if (count > limit) throw new EntityLockError('too-large', `A lock may have at most ${limit} paths.`, { limit });
}

/** Turns a request that names its paths into a pending lock, and acquires that. */
export class Locker {
  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Strategy,
    private readonly acquirer: Acquirer,
    private readonly reader: Reader,
    private readonly visibility: Visibility,
    private readonly inspector: Inspector,
  ) {}

  async lock(who: Requester, checked: CheckedLock, signal: AbortSignal | undefined): Promise<Granted> {
    const { mode, waitMs, read, takeOver } = checked;
    const { beforeLock } = this.context;
    const [session, { viewer }] = [who.requireSession(), who];
    who.rights.requireRead(checked.paths);
    requireFewPaths(checked.paths.length, this.context.limits.maxPaths);
    const { paths, targets, resources } = await this.reader.resolveClaim(viewer, checked.paths);
    const scopes = await this.visibility.requireInScope(viewer, targets);
    const mayEnd = takeOver && (await this.ownLocks(who, paths));
    const admit: PendingLock['admit'] =
      mode === 'exclusive' && beforeLock.concern(targets)
        ? (transaction) => beforeLock.ask(transaction, targets, who)
        : undefined;
    const request = { session, viewer, paths, targets, resources, scopes, mode, waitMs, read, mayEnd, admit, signal };
    return this.inspector.withOutside({ paths: targets, resources, mode, viewer }, who, () =>
      this.acquirer.acquire(request),
    );
  }

  /**
   * Tells the locks that the requester may take over. As for a break, it must see all of a lock. It sees the roots that
   * it asks for, and the database is asked about any others now, while no grant is holding a connection.
   */
  private async ownLocks(who: Requester, paths: string[]): Promise<PendingLock['mayEnd']> {
    const { user, limited } = who;
    if (!limited) return (lock) => lock.user === user;
    const own = (await (await this.strategy.queries.on(paths))()).filter((lock) => lock.user === user);
    const seen = await this.visibility.locks(who, own);
    const seenRoots = rootsOf([...paths, ...seen.flatMap((lock) => lock.paths)]);
    return (lock) => lock.user === user && rootsOf(lock.paths).every((root) => seenRoots.includes(root));
  }
}
