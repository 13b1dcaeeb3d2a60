import { EntityLockError, hasCode } from '../api/error.js';
import { TimedGate } from '../support/timed-gate.js';
import type { Lock, OutsideSession } from '../api/types.js';
import { forCaller } from '../database/database-error.js';
import { append } from '../support/lists.js';
import type { Viewer } from '../model/viewer.js';
import type { Strategy, StrategyContext } from '../locking/strategy.js';
import { within } from '../support/within.js';
import { HolderSearch } from './holder-search.js';
import type { Targets } from './parts.js';
import { type ServerSession, SessionList } from './session-list.js';
import { SharedLookUp } from './shared-look-up.js';
import { type Follow, WriteWatch } from './write-watch.js';

/** A request is refused only after trying for this long, so a search that began meanwhile is about the same holders. */
const SEARCH_FRESH_MS = 150;
const WATCH_EVERY_MS = 250;
const MAX_NAMED = 100;

/** What a request needs. Its paths and resources are those that it locks without waiting. */
export interface InspectedRequest extends Targets {
  viewer: Viewer;
  /** The lock that it saves under. */
  lockId?: string;
}

/** Only an admin is told of other applications. Whoever calls the library is one, unless it says otherwise. */
export interface Asker {
  admin?: boolean;
}

const unfollowed: Follow = () => undefined;

/** Names the other applications that hold up a request, and those that a lock holds up. It never fails a request. */
export class Inspector {
  /** The longest that a reply waits for names. */
  deadlineMs = 500;
  private readonly lists = new SharedLookUp<SessionList | undefined>(0);
  private readonly listsForWatches: SharedLookUp<SessionList | undefined>;
  private readonly searches = new SharedLookUp<Map<string, ServerSession>>(SEARCH_FRESH_MS);
  /** Searches run one after another, so that they use two connections at most. */
  private readonly gate = new TimedGate(this.deadlineMs);
  private readonly watchEveryMs: number;

  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Strategy,
  ) {
    this.watchEveryMs = Math.min(WATCH_EVERY_MS, context.database.timeouts.lock / 3);
    this.listsForWatches = new SharedLookUp(this.watchEveryMs / 2);
  }

  /** The locks with their `blocking`, or as they are if that cannot be found out. */
  async withBlocking(locks: Lock[], asker: Asker | undefined): Promise<Lock[]> {
    if (asker?.admin === false) return locks;
    const waiters = locks.length > 0 && (await within(this.deadlineMs, this.waitersByLock(), undefined));
    if (!waiters) return locks;
    return locks.map((lock) => Object.assign({}, lock, { blocking: toOutside(waiters.get(lock.id) ?? [], waitBegan) }));
  }

  /** Runs a request, and adds `outside` if it is refused because of other applications. */
  withOutside<Value>(
    inspected: InspectedRequest,
    asker: Asker | undefined,
    request: (follow: Follow) => Promise<Value>,
  ): Promise<Value> {
    return asker?.admin === false ? request(unfollowed) : this.explained(inspected, request);
  }

  private async explained<Value>(
    inspected: InspectedRequest,
    request: (follow: Follow) => Promise<Value>,
  ): Promise<Value> {
    const watch = new WriteWatch(
      () => this.listsForWatches.get('', this.readList),
      this.watchEveryMs,
      inspected.lockId,
    );
    try {
      return await request(watch.follow);
    } catch (thrown) {
      const error = forCaller(thrown);
      if (!hasCode(error, 'locked') || !error.details.external) throw thrown;
      const holders = await this.holdersOf(inspected, watch.holders);
      if (holders.length === 0) throw error;
      const outside = toOutside(holders, ({ began }) => began);
      throw new EntityLockError('locked', error.message, { ...error.details, outside });
    } finally {
      watch.stop();
    }
  }

  private readonly readList = (): Promise<SessionList | undefined> =>
    this.lists.get('', () => SessionList.read(this.context.database).catch(this.giveUp));

  private readonly giveUp = (error: unknown): undefined => void this.context.report(error);

  private async waitersByLock(): Promise<Map<string, ServerSession[]> | undefined> {
    const sessions = await this.readList();
    if (!sessions) return undefined;
    const byLock = new Map<string, ServerSession[]>();
    for (const waiter of await this.others(sessions.all.filter(({ wait }) => wait))) {
      for (const { lockId } of sessions.holdersFor(waiter)) if (lockId) append(byLock, lockId, waiter);
    }
    return byLock;
  }

  private async holdersOf(inspected: InspectedRequest, watched: ServerSession[]): Promise<ServerSession[]> {
    const deadline = performance.now() + this.deadlineMs;
    const searched = watched.length === 0 && (inspected.paths.length > 0 || Boolean(inspected.resources?.length));
    const holders = searched ? [...(await this.search(inspected, deadline)).values()] : watched;
    return within(Math.max(deadline - performance.now(), 1), this.others(holders), []);
  }

  /** What has been found by the deadline. */
  private search(inspected: InspectedRequest, deadline: number): Promise<Map<string, ServerSession>> {
    const { paths, resources, mode, viewer } = inspected;
    const question = JSON.stringify([mode, paths.map(({ text }) => text), resources, viewer.scopeKey, viewer.context]);
    return this.searches.get(question, async () => {
      const search = new HolderSearch(this.context.database, this.context.store, viewer, this.readList, deadline);
      const running = this.gate.run([''], () => search.run(inspected).catch(this.giveUp));
      // It rejects only if the searches ahead of it took too long.
      await within(this.deadlineMs, running, undefined).catch(() => undefined);
      return search.found;
    });
  }

  /** Without the connections of the locks that inspection lists. Under `transaction`, other instances' are not among them. */
  private async others(sessions: ServerSession[]): Promise<ServerSession[]> {
    const own = await Promise.all(
      sessions.map(async ({ lockId }) => lockId && this.strategy.queries.byId(lockId).catch(this.giveUp)),
    );
    return sessions.filter((_, index) => !own[index]);
  }
}

const waitBegan = ({ wait, began }: ServerSession): number => wait?.since ?? began;

/** The longest first. */
function toOutside(sessions: ServerSession[], since: (session: ServerSession) => number): OutsideSession[] {
  return [...sessions]
    .sort((a, b) => since(a) - since(b))
    .slice(0, MAX_NAMED)
    .map((session) => ({
      application: session.application,
      login: session.login,
      since: new Date(since(session)).toISOString(),
    }));
}
