import { setMaxListeners } from 'node:events';
import { EntityLockError, hasCode } from '../api/error.js';
import { typeOf } from '../api/path-text.js';
import type * as Api from '../api/types.js';
import { forCaller } from '../database/database-error.js';
import type { IEntity } from '../entity/entity.js';
import { Acquirer, stopping } from '../locking/grant/acquirer.js';
import { touches } from '../locking/grant/claim.js';
import { Inspector } from '../inspection/inspector.js';
import { periodically } from '../support/periodically.js';
import { hashToken, newToken, type Session } from '../locking/session.js';
import type { Strategy, StrategyContext } from '../locking/strategy.js';
import { within } from '../support/within.js';
import { describeModel } from '../model/describe-model.js';
import { itemAt } from '../support/lists.js';
import { parseType } from '../model/path.js';
import type { Viewer } from '../model/viewer.js';
import { audit } from './audit.js';
import { Callers } from '../access/callers.js';
import { findReference } from './read/look-up.js';
import { ImplicitWriter } from './write/implicit-writer.js';
import type { LiveModel } from './live-model.js';
import type { Caller, LockService } from './lock-service.js';
import { LockedWriter } from './write/locked-writer.js';
import { idOf, LocksById } from './locks-by-id.js';
import type { Logger } from './logger.js';
import { Metrics } from './metrics.js';
import { Reader } from './read/reader.js';
import { Readiness } from './readiness.js';
import { parseRequest, schemas } from './requests.js';
import { ScopedEvents } from '../access/scoped-events.js';
import { SessionEntity } from './session-entity.js';
import type { Limits } from './settings.js';
import { Visibility } from '../access/visibility.js';
import { admitWrite } from './write/write-admission.js';

const WATCH_CATALOGUE_MS = 2000;
const STRATEGY_STOPS_WITHIN_MS = 5000;

/** Checks requests, finds their sessions, and hands them to the reader, the acquirer or a writer. */
export class RunningService implements LockService {
  private readonly closer = new AbortController();
  readonly closing = this.closer.signal;
  private readonly acquirer: Acquirer;
  private readonly visibility: Visibility;
  private readonly scopedEvents: ScopedEvents;
  private readonly reader: Reader;
  private readonly byId: LocksById;
  private readonly callers: Callers;
  private readonly lockedWriter: LockedWriter;
  private readonly implicitWriter: ImplicitWriter;
  private readonly inspector: Inspector;
  private readonly meters = new Metrics();
  private running = 0;
  private onIdle: (() => void) | undefined;
  private closed: Promise<void> | undefined;
  private readonly readiness: Readiness;
  private readonly stopWatching: () => Promise<void>;

  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Strategy,
    private readonly live: LiveModel,
    private readonly limits: Limits,
    readonly logger: Logger,
  ) {
    const { database, store, events, report } = context;
    setMaxListeners(0, this.closing);
    this.acquirer = new Acquirer(context, strategy, limits.maxWaiters);
    this.readiness = new Readiness(database, logger);
    this.stopWatching = periodically(WATCH_CATALOGUE_MS, () => live.refresh(), report);
    this.visibility = new Visibility(database, store, events);
    this.scopedEvents = new ScopedEvents(events, this.visibility, report);
    this.reader = new Reader(database, store, strategy, this.visibility);
    this.byId = new LocksById(strategy, events, this.visibility);
    this.callers = new Callers(strategy, live);
    this.lockedWriter = new LockedWriter(context, strategy, this.visibility, this.byId);
    this.implicitWriter = new ImplicitWriter(store, strategy, this.acquirer, events, this.visibility);
    this.inspector = new Inspector(context, strategy);
    events.subscribe((event, local) => {
      if (!local) return;
      this.meters.record(event);
      audit(logger, event);
    });
  }

  openSession(request: Api.SessionRequest): Promise<Api.NewSession> {
    return this.serve(async () => {
      const { user, ttlSeconds = this.limits.sessionTtl } = parseRequest(schemas.session, request);
      const token = newToken();
      const { id, expiresAt } = await this.strategy.sessions.open(hashToken(token), user, ttlSeconds);
      return { id, token, user, ttlSeconds, expiresAt: new Date(expiresAt).toISOString() };
    });
  }

  heartbeat(token: string, caller?: Caller): Promise<Api.SessionState> {
    return this.serve(async () => {
      const session = await this.callers.session(token, true);
      const { id, user, ttlSeconds, expiresAt } = session;
      return {
        id,
        user,
        ttlSeconds,
        expiresAt: new Date(expiresAt).toISOString(),
        locks: await this.visibility.locks(
          this.viewerOf(caller, session),
          await this.strategy.queries.ofSession(session),
        ),
      };
    });
  }

  closeSession(token: string): Promise<void> {
    return this.serve(async () => this.strategy.sessions.close(await this.callers.session(token, true)));
  }

  /** For a request that works without a session too. */
  findSession(token: string | undefined): Promise<Session | undefined> {
    return this.serve(() => this.callers.optionalSession(token));
  }

  /** A caller as the model's `scope` and `context` see it. */
  viewerOf(caller: Caller | undefined, session?: Session): Viewer {
    return this.callers.viewerOf(caller, session);
  }

  describe(caller?: Caller): Api.ModelDescription {
    return describeModel(this.live.model, this.viewerOf(caller));
  }

  list(type: string, query: Api.ListQuery = {}, caller?: Caller): Promise<Api.Page<Api.ListedEntity>> {
    return this.onTables(async () => {
      const checked = parseRequest(schemas.list, query);
      return this.reader.list((await this.callers.identify(caller)).viewer, parseType(this.live.model, type), checked);
    });
  }

  lookUp(place: string, column: string, query: Api.LookUpQuery = {}, caller?: Caller): Promise<Api.LookUpResult> {
    return this.onTables(async () => {
      const checked = parseRequest(schemas.lookUp, query);
      const { viewer } = await this.callers.identify(caller);
      viewer.scopeOf(parseType(this.live.model, typeOf(place)));
      return this.reader.lookUp(viewer, findReference(this.live.model, place, column), checked);
    });
  }

  read(path: string, token?: string, caller?: Caller): Promise<Api.EntityView> {
    return this.onTables(async () => {
      const session = await this.callers.optionalSession(token ?? caller?.token);
      return this.reader.read(this.viewerOf(caller, session), path, session?.id);
    });
  }

  lock(
    token: string,
    request: Api.LockRequest,
    signal?: AbortSignal,
    caller?: Caller,
  ): Promise<Api.Grant & { created: boolean }> {
    return this.onTables(async () => {
      const session = await this.callers.session(token);
      const { paths: asked, mode, waitMs } = parseRequest(schemas.lock, request);
      const limit = this.limits.maxPaths;
      if (asked.length > limit)
        throw new EntityLockError('too-large', `A lock may have at most ${limit} paths.`, { limit });
      const viewer = this.viewerOf(caller, session);
      const { paths, targets, resources } = await this.reader.resolveClaim(viewer, asked);
      const scopes = await this.visibility.require(viewer, targets);
      const wish = { session, viewer, paths, targets, resources, scopes, mode, waitMs, signal };
      const granted = this.inspector.withOutside({ paths: targets, resources, mode, viewer }, caller, () =>
        this.acquirer.acquire(wish),
      );
      const { lock, entities, created } = await this.visibility.screen(viewer, granted);
      // Not a spread, which is slow on Node 20 when more fields follow it.
      return Object.assign({}, lock, { entities, created });
    });
  }

  save(token: string, lockId: string, request: Api.SaveRequest, caller?: Caller): Promise<Api.SaveResult> {
    return this.write((request as Partial<Api.SaveRequest> | undefined)?.changes, async () => {
      const session = await this.callers.session(token);
      const checked = parseRequest(schemas.save, request);
      const [id, viewer] = [idOf(lockId), this.viewerOf(caller, session)];
      const author = { user: session.user, types: caller?.types ?? null, viewer };
      const saved = this.inspector.withOutside({ paths: [], mode: 'exclusive', viewer, lockId: id }, caller, (follow) =>
        this.lockedWriter.save(session, id, checked, author, follow),
      );
      return { entities: await this.visibility.screen(viewer, saved) };
    });
  }

  unlock(token: string, lockId: string, caller?: Caller): Promise<void> {
    return this.serve(async () => {
      const session = await this.callers.session(token);
      await this.byId.unlock(this.viewerOf(caller, session), idOf(lockId), session);
    });
  }

  entity(path: string, caller?: Caller): IEntity {
    return new SessionEntity(this, path, caller, (token) =>
      this.serve(
        async () =>
          (await this.reader.resolveOne(this.viewerOf(caller, await this.callers.optionalSession(token)), path)).text,
      ),
    );
  }

  locks(query: Api.LockQuery = {}, caller?: Caller): Promise<Api.Page<Api.Lock>> {
    return this.serve(async () => {
      const { path, user, limit, after } = parseRequest(schemas.lockQuery, query);
      const { items, next } = await this.reader.locks(
        (await this.callers.identify(caller)).viewer,
        path,
        user,
        limit,
        after,
      );
      return { items: await this.inspector.withBlocking(items, caller), next };
    });
  }

  getLock(lockId: string, caller?: Caller): Promise<Api.Lock> {
    return this.serve(async () => {
      const lock = await this.byId.get((await this.callers.identify(caller)).viewer, idOf(lockId));
      return itemAt(await this.inspector.withBlocking([lock], caller), 0);
    });
  }

  breakLock(lockId: string, request: { reason: string }, caller?: Caller): Promise<void> {
    return this.serve(async () => {
      const { reason } = parseRequest(schemas.break, request);
      await this.byId.break(await this.callers.identify(caller), idOf(lockId), reason);
    });
  }

  requestRelease(lockId: string, request: { message?: string } = {}, caller?: Caller): Promise<void> {
    return this.serve(async () => {
      const { message } = parseRequest(schemas.releaseRequest, request);
      await this.byId.requestRelease(await this.callers.identify(caller), idOf(lockId), message);
    });
  }

  create(type: string, data: Api.Data, caller?: Caller): Promise<Api.EntityState> {
    return this.write([{ path: type, data }], async () => {
      const root = parseType(this.live.model, type);
      const [checked, author] = [parseRequest(schemas.write, { data }).data, await this.callers.identify(caller)];
      return this.inspector.withOutside({ paths: [], mode: 'exclusive', viewer: author.viewer }, caller, (follow) =>
        this.implicitWriter.create(root, checked, author, follow),
      );
    });
  }

  async update(path: string, data: Api.Data, version: string | string[], caller?: Caller): Promise<Api.EntityState> {
    return (await this.change(path, parseRequest(schemas.write, { data }).data, version, caller)) as Api.EntityState;
  }

  async delete(path: string, version: string | string[], caller?: Caller): Promise<void> {
    await this.change(path, undefined, version, caller);
  }

  subscribe(listener: (event: Api.LockEvent) => void, path?: string, caller?: Caller): Promise<() => void> {
    return this.serve(async () => {
      const { viewer } = await this.callers.identify(caller);
      const filter = path === undefined ? undefined : [await this.reader.resolveFilter(viewer, path)];
      return this.scopedEvents.subscribe(viewer, (event) => {
        if (!filter || touches(event, filter)) listener(event);
      });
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
    return this.serve(async () => this.meters.render(await this.strategy.queries.usage(), this.context.room.size));
  }

  close(): Promise<void> {
    return (this.closed ??= (async () => {
      this.closer.abort();
      await this.acquirer.close();
      const idle = new Promise<void>((resolve) => (this.running > 0 ? (this.onIdle = resolve) : resolve()));
      await within(this.limits.databaseTimeoutMs, idle, undefined);
      const stopped = this.strategy.close();
      await within(STRATEGY_STOPS_WITHIN_MS, stopped, undefined);
      // This cuts off whatever still runs.
      await this.context.database.close();
      await stopped;
    })());
  }

  private async serve<Value>(request: () => Promise<Value>): Promise<Value> {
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

  private onTables<Value>(request: () => Promise<Value>): Promise<Value> {
    return this.serve(() => this.live.use(request));
  }

  /** @param changes As they were sent, unchecked. */
  private async write<Value>(changes: unknown, request: () => Promise<Value>): Promise<Value> {
    const start = performance.now();
    const setting = { model: this.live.model, limits: this.limits, closing: this.closing };
    const value = await this.serve(() => admitWrite(setting, changes, () => this.live.use(request)));
    this.meters.saveTime.observe((performance.now() - start) / 1000);
    return value;
  }

  private change(
    path: string,
    data: Api.Data | undefined,
    version: string | string[],
    caller?: Caller,
  ): Promise<Api.EntityState | undefined> {
    return this.write([{ path, data }], async () => {
      const author = await this.callers.identify(caller);
      const { viewer } = author;
      const target = await this.reader.resolveOne(viewer, path);
      const changed = this.inspector.withOutside({ paths: [target], mode: 'exclusive', viewer }, caller, (follow) =>
        this.implicitWriter.change(target, data, [version].flat(), author, follow),
      );
      return this.visibility.screen(viewer, changed);
    });
  }
}
