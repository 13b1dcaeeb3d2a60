import { setMaxListeners } from 'node:events';
import type { Principal } from '../access/identity.js';
import { newPageToken } from '../access/page-token.js';
import { Requester } from '../access/requester.js';
import { Rights } from '../access/rights.js';
import { Visibility } from '../access/visibility.js';
import { VisibleEvents } from '../access/visible-events.js';
import type { Disposing } from '../api/disposing.js';
import { EntityLockError, hasCode } from '../api/error.js';
import { typeOf } from '../api/path-text.js';
import type * as Api from '../api/types.js';
import { failedWith, forCaller } from '../database/database-error.js';
import { Inspector } from '../inspection/inspector.js';
import { Acquirer, stopping } from '../locking/grant/acquirer.js';
import { touches } from '../locking/grant/claim.js';
import { hashToken, newToken, type Session, sessionBusy } from '../locking/session.js';
import type { Extension, Strategy, StrategyContext } from '../locking/strategy.js';
import { describeModel } from '../model/describe-model.js';
import { parseType } from '../model/path.js';
import { itemAt } from '../support/lists.js';
import { periodically } from '../support/periodically.js';
import { within } from '../support/within.js';
import { audit } from './audit.js';
import { disposable } from './disposable.js';
import type { KeyStore } from './idempotency/key-store.js';
import { WriteOnce } from './idempotency/write-once.js';
import type { LiveModel } from './live-model.js';
import type { Caller, StartedLockService } from './lock-service.js';
import { Locker } from './lock/locker.js';
import { NextLocker } from './lock/next-locker.js';
import { sessionState } from './lock/session-state.js';
import { idOf, LocksById } from './locks-by-id.js';
import type { Logger } from './logger.js';
import { Metrics } from './metrics.js';
import { findReference } from './read/look-up.js';
import { Reader } from './read/reader.js';
import { Readiness } from './readiness.js';
import { parseRequest, schemas } from './requests.js';
import { SessionEntity } from './session-entity.js';
import type { Limits } from './settings.js';
import { ImplicitWriter } from './write/implicit-writer.js';
import { LockedWriter } from './write/locked-writer.js';
import { Writes } from './write/writes.js';

const WATCH_CATALOGUE_MS = 2000;
const PRUNE_KEYS_MS = 600_000;
const STRATEGY_STOPS_WITHIN_MS = 5000;
/** Long enough for a page to reload, or for its form to reach the server. */
const LEAVING_SECONDS = 5;

type HeldGrant = Api.Grant & { created: boolean } & Disposing;

/** A route has identified its caller already. For a library call, the service does that. */
type AnyCaller = Caller | Requester | undefined;

/** Checks each request and the rights for it, and hands it to the reader, the acquirer or a writer. */
export class RunningService implements StartedLockService {
  private readonly closer = new AbortController();
  readonly closing = this.closer.signal;
  private readonly acquirer: Acquirer;
  private readonly visibility: Visibility;
  private readonly visibleEvents: VisibleEvents;
  private readonly reader: Reader;
  private readonly locker: Locker;
  private readonly byId: LocksById;
  private readonly writes: Writes;
  private readonly inspector: Inspector;
  private readonly meters = new Metrics();
  private running = 0;
  private onIdle: (() => void) | undefined;
  private closed: Promise<void> | undefined;
  private readonly readiness: Readiness;
  private readonly stopChores: (() => Promise<void>)[];

  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Strategy,
    private readonly live: LiveModel,
    readonly keys: KeyStore,
    private readonly limits: Required<Limits>,
    readonly logger: Logger,
  ) {
    const { database, store, events, report } = context;
    setMaxListeners(0, this.closing);
    this.acquirer = new Acquirer(context, strategy, limits.maxWaiters, (seconds) =>
      this.meters.waitTime.observe(seconds),
    );
    this.readiness = new Readiness(database, logger);
    // Closing cuts off a chore that is under way, which is no failure to report.
    const reportUnlessClosing = (error: unknown): void => void (this.closing.aborted || report(error));
    this.stopChores = [
      periodically(WATCH_CATALOGUE_MS, () => live.refresh(), reportUnlessClosing, context.clock),
      periodically(PRUNE_KEYS_MS, (stop) => keys.prune(stop), reportUnlessClosing, context.clock),
    ];
    this.visibility = new Visibility(database, store, events);
    this.visibleEvents = new VisibleEvents(events, this.visibility, report);
    this.reader = new Reader(database, store, strategy, this.visibility);
    this.byId = new LocksById(strategy, events, this.visibility);
    this.inspector = new Inspector(context, strategy);
    this.locker = new Locker(context, strategy, this.acquirer, this.reader, this.visibility, this.inspector);
    this.writes = new Writes(
      { limits, closing: this.closing },
      live,
      this.reader,
      new LockedWriter(context, strategy, this.visibility, this.inspector),
      new ImplicitWriter(context, strategy, this.acquirer, this.visibility, this.inspector),
      new WriteOnce(keys, limits.databaseTimeoutMs),
    );
    events.subscribe((event, local) => {
      if (!local) return;
      this.meters.record(event);
      audit(logger, event);
    });
  }

  /** Who makes an HTTP request. By default it extends the token's session. */
  identify(principal: Principal, token: string, extension?: Extension): Promise<Requester> {
    return this.track(async () => {
      const { user, types, admin, claims, trusted } = principal;
      const caller = { user: user ?? undefined, types, admin, claims, trusted };
      return new Requester(
        this.live.model,
        caller,
        new Rights(principal),
        token,
        await this.findSession(token, extension),
      );
    });
  }

  openSession(request: Api.SessionRequest): Promise<Api.NewSession & Disposing> {
    return this.track(async () => {
      const { user, page, ttlSeconds = this.limits.sessionTtl } = parseRequest(schemas.session, request);
      const token = page ? newPageToken() : newToken();
      const { id, expiresAt } = await this.strategy.sessions.open(hashToken(token), user, ttlSeconds);
      const session = { id, token, user, ttlSeconds, expiresAt: new Date(expiresAt).toISOString() };
      return disposable(session, this.closing, () => this.closeSession(token));
    });
  }

  heartbeat(token: string, caller?: AnyCaller, request: Api.HeartbeatRequest = {}): Promise<Api.SessionState> {
    return this.track(async () => {
      const who = await this.requester(caller, token, 'always');
      const session = who.requireSession();
      if (parseRequest(schemas.heartbeat, request).leaving)
        await this.strategy.sessions.shorten(session, LEAVING_SECONDS);
      return sessionState(who, this.visibility, await this.strategy.queries.ofSession(session));
    });
  }

  closeSession(token: string, caller?: AnyCaller): Promise<void> {
    return this.track(async () => {
      const who = await this.requester(caller, token, 'always');
      await this.strategy.sessions.close(who.requireSession());
    });
  }

  describe(caller?: AnyCaller): Api.ModelDescription {
    const { viewer, rights } = caller instanceof Requester ? caller : new Requester(this.live.model, caller);
    const { entities, resources } = describeModel(this.live.model, viewer);
    return {
      entities: Object.fromEntries(Object.entries(entities).filter(([name]) => rights.covers(name))),
      ...(resources && { resources: resources.filter((name) => rights.covers(name)) }),
    };
  }

  list(type: string, query: Api.ListQuery = {}, caller?: AnyCaller): Promise<Api.Page<Api.ListedEntity>> {
    return this.onTables(caller, undefined, (who) => {
      who.rights.requireRead([type]);
      const checked = parseRequest(schemas.list, query);
      return this.reader.list(who, parseType(this.live.model, type), checked);
    });
  }

  lookUp(place: string, column: string, query: Api.LookUpQuery = {}, caller?: AnyCaller): Promise<Api.LookUpResult> {
    return this.onTables(caller, undefined, ({ rights, viewer }) => {
      rights.requireRead([place]);
      const checked = parseRequest(schemas.lookUp, query);
      viewer.scopeOf(parseType(this.live.model, typeOf(place)));
      return this.reader.lookUp(viewer, findReference(this.live.model, place, column), checked);
    });
  }

  read(path: string, token?: string, caller?: AnyCaller): Promise<Api.EntityView> {
    return this.onTables(caller, token, (who) => {
      who.rights.requireRead([path]);
      return this.reader.read(who, path);
    });
  }

  lock(token: string, request: Api.LockRequest, signal?: AbortSignal, caller?: AnyCaller): Promise<HeldGrant>;
  lock(
    token: string,
    request: Api.LockRequest | Api.NextRequest,
    signal?: AbortSignal,
    caller?: AnyCaller,
  ): Promise<HeldGrant | undefined>;
  lock(token: string, request: unknown, signal?: AbortSignal, caller?: AnyCaller): Promise<HeldGrant | undefined> {
    return this.onTables(caller, token, async (who) => {
      who.rights.requireLock();
      who.requireSession();
      const { context, strategy, acquirer, visibility } = this;
      const granted = await ((request as Partial<Api.NextRequest> | undefined)?.next === undefined
        ? this.locker.lock(who, parseRequest(schemas.lock, request), signal)
        : new NextLocker(
            context,
            { strategy, acquirer, visibility },
            who,
            parseRequest(schemas.lockNext, request),
            signal,
          ).lock());
      if (!granted) return undefined;
      const { lock, entities, created } = granted;
      // A spread that more fields follow is slow on Node 20.
      const grant = Object.assign({}, lock, { entities, created });
      return disposable(grant, this.closing, () => this.unlock(token, lock.id, caller));
    });
  }

  save(token: string, lockId: string, request: Api.SaveRequest, caller?: AnyCaller): Promise<Api.SaveResult> {
    return this.write(caller, token, (who) => this.writes.save(who, lockId, request));
  }

  unlock(token: string, lockId: string, caller?: AnyCaller): Promise<void> {
    return this.serve(caller, token, (who) => this.byId.unlock(who, idOf(lockId)));
  }

  entity(path: string, caller?: Caller): SessionEntity {
    return new SessionEntity(this, path, caller);
  }

  /** The path as it stands in locks. */
  storedSpelling(path: string, token: string, caller?: Caller): Promise<string> {
    return this.serve(caller, token, async ({ viewer }) => (await this.reader.resolveOne(viewer, path)).text);
  }

  locks(query: Api.LockQuery = {}, caller?: AnyCaller): Promise<Api.Page<Api.Lock>> {
    return this.serve(caller, undefined, async (who) => {
      const { items, next } = await this.reader.locks(who, parseRequest(schemas.lockQuery, query));
      return { items: await this.inspector.withBlocking(items, who), next };
    });
  }

  getLock(lockId: string, caller?: AnyCaller): Promise<Api.Lock> {
    return this.serve(caller, undefined, async (who) => {
      return itemAt(await this.inspector.withBlocking([await this.byId.get(who, idOf(lockId))], who), 0);
    });
  }

  breakLock(lockId: string, request: { reason: string }, caller?: AnyCaller): Promise<void> {
    return this.serve(caller, undefined, (who) => {
      who.rights.requireLock();
      return this.byId.break(who, idOf(lockId), parseRequest(schemas.break, request).reason);
    });
  }

  requestRelease(lockId: string, request: { message?: string } = {}, caller?: AnyCaller): Promise<void> {
    return this.serve(caller, undefined, (who) => {
      who.rights.requireLock();
      return this.byId.requestRelease(who, idOf(lockId), parseRequest(schemas.releaseRequest, request).message);
    });
  }

  create(type: string, data: Api.Data, caller?: AnyCaller): Promise<Api.EntityState> {
    return this.write(caller, undefined, (who) => this.writes.create(who, type, data));
  }

  add(path: string, child: string, data: Api.Data, caller?: AnyCaller): Promise<Api.EntityState> {
    return this.write(caller, undefined, (who) => this.writes.add(who, path, child, data));
  }

  async update(path: string, data: Api.Data, version: string | string[], caller?: AnyCaller): Promise<Api.EntityState> {
    parseRequest(schemas.write, { data });
    const state = await this.write(caller, undefined, (who) => this.writes.change(who, path, data, [version].flat()));
    return state as Api.EntityState;
  }

  async delete(path: string, version: string | string[], caller?: AnyCaller): Promise<void> {
    await this.write(caller, undefined, (who) => this.writes.change(who, path, undefined, [version].flat()));
  }

  subscribe(listener: (event: Api.LockEvent) => void, path?: string, caller?: AnyCaller): Promise<() => void> {
    return this.serve(caller, undefined, async (who) => {
      const filter = path === undefined ? undefined : [await this.reader.resolveFilter(who, path)];
      const unsubscribe = this.visibleEvents.subscribe(who, (event) => {
        if (!filter || touches(event, filter)) listener(event);
      });
      const unwant = this.context.events.wantRemoteEvents();
      return () => {
        unsubscribe();
        unwant();
      };
    });
  }

  async isReady(): Promise<boolean> {
    return (await this.whyNotReady()) === undefined;
  }

  /** A sentence that names no secret, or undefined if the service is ready. */
  async whyNotReady(): Promise<string | undefined> {
    return this.closing.aborted ? 'The service is shutting down.' : (this.live.misfit ?? this.readiness.whyNot());
  }

  metrics(): Promise<string> {
    return this.track(async () => this.meters.render(await this.strategy.queries.usage(), this.context.room.size));
  }

  close(): Promise<void> {
    return (this.closed ??= (async () => {
      this.closer.abort();
      const chores = this.stopChores.map((stop) => stop());
      await this.acquirer.close();
      const idle = new Promise<void>((resolve) => (this.running > 0 ? (this.onIdle = resolve) : resolve()));
      await within(this.limits.databaseTimeoutMs, idle, undefined);
      const stopped = this.strategy.close();
      await within(STRATEGY_STOPS_WITHIN_MS, stopped, undefined);
      // This cuts off whatever still runs.
      await this.context.database.close();
      await Promise.all([stopped, ...chores]);
    })());
  }

  private async findSession(
    token: string | undefined,
    extension: Extension = 'unless-recent',
  ): Promise<Session | undefined> {
    try {
      return token ? await this.strategy.sessions.use(token, extension) : undefined;
    } catch (error) {
      if (hasCode(error, 'session-expired')) return undefined;
      // This must not become `locked`. The sender of a repeated write would conclude that it was never stored.
      if (failedWith(error, 'busy', 'deadlock')) throw sessionBusy();
      throw error;
    }
  }

  private async requester(caller: AnyCaller, given: string | undefined, extension?: Extension): Promise<Requester> {
    if (caller instanceof Requester) return caller;
    const token = given ?? caller?.token;
    return new Requester(this.live.model, caller, Rights.OF_LIBRARY, token, await this.findSession(token, extension));
  }

  /** Counts a request as running, so that {@link close} waits for it, and words a database's failure for the caller. */
  private async track<Value>(request: () => Promise<Value>): Promise<Value> {
    if (this.closing.aborted) throw stopping();
    this.running++;
    try {
      return await request();
    } catch (thrown) {
      const error = forCaller(thrown);
      if (hasCode(error, 'locked')) this.meters.conflicts.inc();
      if (error !== thrown && error instanceof EntityLockError && error.status >= 500) this.context.report(thrown);
      else if (hasCode(error, 'internal')) this.logger.error({ error: error.message }, 'a request failed');
      throw error;
    } finally {
      if (--this.running === 0) this.onIdle?.();
    }
  }

  /** Runs a request for its caller. Every refusal passes through here, and loses what the caller may not see. */
  private serve<Value>(
    caller: AnyCaller,
    token: string | undefined,
    request: (who: Requester) => Promise<Value>,
  ): Promise<Value> {
    return this.track(async () => {
      const who = await this.requester(caller, token);
      try {
        return await request(who);
      } catch (error) {
        throw error instanceof EntityLockError ? await this.visibility.refusal(who, error) : error;
      }
    });
  }

  private onTables<Value>(
    caller: AnyCaller,
    token: string | undefined,
    request: (who: Requester) => Promise<Value>,
  ): Promise<Value> {
    return this.serve(caller, token, (who) => this.live.use(() => request(who)));
  }

  private write<Value>(
    caller: AnyCaller,
    token: string | undefined,
    request: (who: Requester) => Promise<Value>,
  ): Promise<Value> {
    return this.serve(caller, token, async (who) => {
      const start = performance.now();
      const value = await request(who);
      if (!who.replayed) this.meters.saveTime.observe((performance.now() - start) / 1000);
      return value;
    });
  }
}
