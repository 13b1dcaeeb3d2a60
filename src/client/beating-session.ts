import { EntityLockError, hasCode } from '../api/error.js';
import { parseJson, stringifyJson } from '../api/exact-json.js';
import type { Data, EntityState, EntityView, NewSession, SessionState } from '../api/types.js';
import { asyncDispose } from './async-dispose.js';
import type {
  ClientSession,
  Contention,
  Edit,
  EditResult,
  Lease,
  LeaseResult,
  LockOptions,
  LockResult,
  NextQuery,
} from './client-session.js';
import { now } from './clock.js';
import { EditQueue, type QueuedEdit } from './edit-queue.js';
import { Expiry } from './expiry.js';
import { Listeners } from './listeners.js';
import { Pulse } from './pulse.js';
import { renewWait } from './renewed-wait.js';
import { remainingWait, SessionLocks } from './session-locks.js';
import { type TrackedLock, unlessExpired } from './tracked-lock.js';
import { entityRoute, lockRoute, type Transport } from './transport.js';
import type { Asked } from './unanswered.js';

const LONGEST_HEARTBEAT_MS = 30_000;

interface Acquired {
  acquired: true;
  lock: TrackedLock;
}

export class BeatingSession implements ClientSession {
  readonly id: string;
  readonly token: string;
  readonly user: string;
  private readonly controller = new AbortController();
  readonly lost = this.controller.signal;
  private readonly expiry: Expiry;
  private readonly locks: SessionLocks;
  private readonly queue = new EditQueue();
  private readonly pulse: Pulse;
  private readonly heard = new Listeners<[SessionState]>();
  /** When the last heartbeat was sent. */
  private beatAt: number;
  /** When the last heartbeat or check was sent. */
  private checkedAt: number;
  private beatsUnderWay = 0;
  /** Why the last heartbeat failed. */
  private failure: unknown;

  /** @param sentAt When the request that `session` answers was sent. */
  constructor(
    private readonly transport: Transport,
    session: NewSession & SessionState,
    sentAt: number,
  ) {
    ({ id: this.id, token: this.token, user: this.user } = session);
    this.beatAt = this.checkedAt = sentAt;
    this.expiry = new Expiry(session.ttlSeconds * 1000);
    this.expiry.confirm(sentAt, session.expiresAt);
    this.locks = new SessionLocks(transport, this.token, this.expiry, session.locks);
    this.pulse = new Pulse({
      beat: () => void (now() >= this.extendsAt ? this.heartbeat() : this.check()).catch(() => undefined),
      beatsAt: () => this.nextBeatAt,
      expire: (at) => (at >= this.expiry.ofSession ? this.giveUp() : this.locks.expire(at)),
      expiresAt: () => Math.min(this.expiry.ofSession, this.locks.expiresAt),
    });
    this.pulse.tick();
  }

  read(path: string): Promise<EntityView> {
    // Any request with the token extends the session, which must not happen once its locks have been reported lost.
    return this.transport.request('GET', entityRoute(path), { token: this.lost.aborted ? undefined : this.token });
  }

  lock(paths: string | string[], options: LockOptions = {}): Promise<LockResult> {
    return this.acquire([paths].flat(), options, (lock) => (lock.kept = true));
  }

  lockNext(next: NextQuery, { read, signal }: LockOptions = {}): Promise<TrackedLock | undefined> {
    return this.request({ next, read }, signal, (lock) => (lock.kept = true));
  }

  async edit(path: string, change: Edit, options: Omit<LockOptions, 'mode' | 'read'> = {}): Promise<EditResult> {
    const reading = { ...options, read: undefined };
    const result = await this.borrow([path], reading, (lock, queued) => editUnder(lock, queued, change));
    return result.acquired ? { acquired: true, entity: result.value } : result;
  }

  underLease<Value>(
    paths: string | string[],
    work: (lease: Lease) => Value | Promise<Value>,
    options: Omit<LockOptions, 'mode'> = {},
  ): Promise<LeaseResult<Value>> {
    return this.borrow([paths].flat(), options, async (lock) => work(leaseOf(lock, this.token)));
  }

  async breakLock(id: string, reason: string): Promise<void> {
    await this.post(`${lockRoute(id)}/break`, { reason });
  }

  async requestRelease(id: string, message?: string): Promise<void> {
    await this.post(`${lockRoute(id)}/release-request`, { message });
  }

  heartbeat(): Promise<SessionState> {
    return this.compareLocks(true);
  }

  /** As a heartbeat, but it does not extend the session, and so costs the database no write. */
  check(): Promise<SessionState> {
    return this.compareLocks(false);
  }

  /** The time by the service's clock. */
  get serviceNow(): number {
    return now() + this.expiry.serviceLead;
  }

  onHeartbeat(listener: (state: SessionState) => void): () => void {
    return this.heard.add(listener);
  }

  detach(): void {
    this.pulse.stop();
  }

  async close(): Promise<void> {
    this.detach();
    for (const lock of this.locks.all) lock.end();
    await this.transport.request('DELETE', 'session', { token: this.token }).catch(unlessExpired);
  }

  [asyncDispose](): Promise<void> {
    return this.close();
  }

  private get beatTimeoutMs(): number {
    return Math.min(Math.ceil(this.expiry.ttlMs / 3), LONGEST_HEARTBEAT_MS);
  }

  private get extendsAt(): number {
    const { beatAt, expiry } = this;
    const failed = expiry.confirmedAt < beatAt;
    return beatAt + expiry.ttlMs / (failed ? 12 : 3);
  }

  private get nextBeatAt(): number {
    if (this.beatsUnderWay > 0) return Infinity;
    return Math.min(this.extendsAt, this.checkedAt + this.locks.pauseAfter(this.checkedAt));
  }

  private async compareLocks(extend: boolean): Promise<SessionState> {
    this.lost.throwIfAborted();
    const expected = this.locks.all;
    const state = await this.fetchState(extend);
    this.heard.call(state);
    return { ...state, locks: await this.locks.reconcile(expected, state, this.beatTimeoutMs) };
  }

  private post(route: string, body: object): Promise<void> {
    return this.transport.request('POST', route, { token: this.token, body });
  }

  /** Waits for the session's earlier edits of the paths, locks them, and unlocks after `use` unless others still need the lock. */
  private async borrow<Value>(
    paths: string[],
    { waitMs, signal, onWait, read, takeOver }: LockOptions,
    use: (lock: TrackedLock, queued: QueuedEdit) => Promise<Value>,
  ): Promise<LeaseResult<Value>> {
    const since = now();
    const queued = await this.queue.join(paths, waitMs, signal);
    if (Array.isArray(queued)) return { acquired: false, holders: queued, external: false };
    try {
      const options = { waitMs: remainingWait(waitMs, since), signal, onWait, read, takeOver };
      const result = await this.acquire(paths, options, (lock) => lock.edits++);
      return result.acquired ? { acquired: true, value: await useThenRelease(result.lock, queued, use) } : result;
    } finally {
      queued.leave();
    }
  }

  private acquire(
    paths: string[],
    options: LockOptions,
    claim: (lock: TrackedLock) => void,
  ): Promise<Acquired | Contention> {
    if (options.waitMs !== Infinity) return this.ask(paths, options, claim);
    return renewWait<Acquired>((waitMs) => this.ask(paths, { ...options, waitMs }, claim), options.onWait);
  }

  private async ask(
    paths: string[],
    { mode, waitMs, signal, read, takeOver }: LockOptions,
    claim: (lock: TrackedLock) => void,
  ): Promise<Acquired | Contention> {
    try {
      const lock = await this.request({ paths, mode, waitMs, read, takeOver }, signal, claim);
      if (!lock) throw new Error('The server answered a lock request with neither a lock nor a refusal.');
      return { acquired: true, lock };
    } catch (error) {
      if (!hasCode(error, 'locked')) throw error;
      const { holders = [], external = false, outside, place } = error.details;
      return { acquired: false, holders, external, ...(outside && { outside }), ...(place && { place }) };
    }
  }

  private async request(
    asked: Asked,
    signal: AbortSignal | undefined,
    claim: (lock: TrackedLock) => void,
  ): Promise<TrackedLock | undefined> {
    this.lost.throwIfAborted();
    let lock: TrackedLock | undefined;
    try {
      lock = await this.locks.acquire(asked, signal, claim);
    } catch (error) {
      if (hasCode(error, 'session-expired')) this.lose(error);
      throw error;
    } finally {
      this.pulse.tick();
    }
    // The reply may have taken so long that the lock has already expired.
    this.lost.throwIfAborted();
    lock?.lost.throwIfAborted();
    return lock;
  }

  private async fetchState(extend: boolean): Promise<SessionState> {
    const { transport, expiry } = this;
    const sentAt = (this.checkedAt = now());
    if (extend) this.beatAt = sentAt;
    this.beatsUnderWay++;
    try {
      const options = { token: this.token, timeoutMs: this.beatTimeoutMs };
      const state = await (extend
        ? transport.request<SessionState>('POST', 'session/heartbeat', options)
        : transport.request<SessionState>('GET', 'session', { ...options, query: { extend } }));
      if (extend ? expiry.confirm(sentAt, state.expiresAt) : sentAt > expiry.confirmedAt) this.locks.renew(state.locks);
      this.failure = undefined;
      return state;
    } catch (error) {
      this.failure = error;
      if (hasCode(error, 'session-expired')) this.lose(error);
      throw error;
    } finally {
      this.beatsUnderWay--;
      this.pulse.tick();
    }
  }

  /** Also ends the session at the service, which still has its locks if only the heartbeats' replies were lost. */
  private giveUp(): void {
    const message = 'No heartbeat got through in time to keep the session.';
    this.lose(new EntityLockError('session-expired', message, {}, { cause: this.failure }));
    const options = { token: this.token, timeoutMs: this.beatTimeoutMs };
    this.transport.request('DELETE', 'session', options).catch(() => undefined);
  }

  private lose(reason: EntityLockError): void {
    if (this.pulse.stopped) return;
    this.detach();
    for (const lock of this.locks.all) lock.end(reason);
    this.controller.abort(reason);
  }
}

async function useThenRelease<Value>(
  lock: TrackedLock,
  queued: QueuedEdit,
  use: (lock: TrackedLock, queued: QueuedEdit) => Promise<Value>,
): Promise<Value> {
  // A function that never returns holds up the other edits for no longer than its lock lasts.
  lock.lost.addEventListener('abort', queued.leave);
  try {
    Object.assign(queued, { lock: lock.info, changing: true });
    return await use(lock, queued);
  } finally {
    queued.changing = false;
    lock.lost.removeEventListener('abort', queued.leave);
    // If this fails, the session tries again after its next heartbeat.
    if (--lock.edits === 0 && !lock.kept && lock.held) await lock.release().catch(() => undefined);
  }
}

async function editUnder(lock: TrackedLock, queued: QueuedEdit, change: Edit): Promise<EntityState> {
  const [entity] = lock.entities;
  if (!entity) throw new EntityLockError('bad-request', `${lock.info.paths.join()} has no data to edit. Use lock.`);
  const data = await change(parseJson(stringifyJson(entity.data)) as Data, lock.lost);
  queued.changing = false;
  if (!data) return entity;
  // Edits of `invoices/7` and `invoices/07` share a lock but not a queue. The version keeps one from overwriting the other.
  const changes = [{ path: entity.path, data, version: entity.version }];
  const [saved = entity] = await lock.save(changes, { keepLock: lock.kept || lock.edits > 1 });
  lock.entities = [saved];
  return saved;
}

function leaseOf({ id, info: { fence }, entities, lost }: TrackedLock, sessionToken: string): Lease {
  if (fence === undefined) {
    throw new EntityLockError(
      'bad-request',
      'underLease needs a service that runs with --strategy lease. ' +
        "Under transaction, locked rows belong to the service's connection, and other SQL would wait for them.",
    );
  }
  return { lockId: id, sessionToken, fence, entities, signal: lost };
}
