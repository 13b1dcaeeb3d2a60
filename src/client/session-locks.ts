import { EntityLockError } from '../api/error.js';
import type { Grant, Lock, SessionState } from '../api/types.js';
import { now } from './clock.js';
import { unlessAborted } from './deadline.js';
import type { Expiry } from './expiry.js';
import { TrackedLock } from './tracked-lock.js';
import type { Transport } from './transport.js';
import { type Asked, fulfils, Unanswered } from './unanswered.js';

/** The longest pause between checks while a lock is held, and so the longest that a break goes unnoticed. */
const WATCH_MS = 5000;
const RELEASE_AGAIN_MS = 1000;
const FIRST_SEARCH_MS = 100;

/** What remains of a wait. An invalid `waitMs` stays as it is, so that the service refuses it with its own message. */
export function remainingWait(waitMs: number | undefined, since: number): number | undefined {
  return waitMs !== undefined && waitMs > 0 ? Math.max(0, waitMs - Math.floor(now() - since)) : waitMs;
}

/** Keeps the locks that the service has for a session equal to those that the caller knows of. */
export class SessionLocks {
  private readonly byId = new Map<string, TrackedLock>();
  private readonly asking = new Set<{ request: Asked; sentAt: number }>();
  private readonly unanswered: Unanswered;

  constructor(
    private readonly transport: Transport,
    private readonly token: string,
    private readonly expiry: Expiry,
    resumed: Lock[],
  ) {
    this.unanswered = new Unanswered(transport);
    for (const info of resumed) this.track(info).kept = true;
  }

  get all(): TrackedLock[] {
    return [...this.byId.values()];
  }

  /** When the first of the held locks expires. */
  get expiresAt(): number {
    return Math.min(...this.all.filter((lock) => lock.held).map((lock) => this.expiry.ofLock(lock.info)));
  }

  /** How soon after a heartbeat or check at this time the locks need another. */
  pauseAfter(beatAt: number): number {
    const needs = this.all.map((lock) => (lock.leftOver ? RELEASE_AGAIN_MS : lock.held ? WATCH_MS : Infinity));
    // A request without an answer may still be granted at any time. Checks look for its lock, with pauses that double.
    return Math.min(Math.max(beatAt - this.unanswered.lastAt, FIRST_SEARCH_MS), ...needs);
  }

  /**
   * @param claim Notes who uses the lock, before anything else can end it.
   * @returns Nothing if the request has `next`, and no entity is left.
   */
  async acquire(
    request: Asked,
    signal: AbortSignal | undefined,
    claim: (lock: TrackedLock) => void,
  ): Promise<TrackedLock | undefined> {
    const asking = { request, sentAt: now() };
    this.asking.add(asking);
    try {
      for (let { waitMs } = request; ; waitMs = remainingWait(request.waitMs, asking.sentAt)) {
        const grant = await this.ask({ ...request, waitMs }, signal);
        if (!grant) return undefined;
        const { entities, ...info } = grant;
        const lock = this.byId.get(info.id) ?? this.track(info);
        if (lock.staying) {
          if (request.read !== false) lock.entities = entities;
          claim(lock);
          return lock;
        }
        // The service gave the session's own lock again, which a save or an unlock may be about to end.
        await unlessAborted(lock.held ? lock.settled() : lock.release(), signal);
      }
    } finally {
      this.asking.delete(asking);
      this.forgetGone();
    }
  }

  /** Takes the locks' new expiry from a heartbeat's reply. */
  renew(listed: Lock[]): void {
    for (const info of listed) {
      const lock = this.byId.get(info.id);
      if (lock) lock.info = info;
    }
  }

  /**
   * Reports the locks that a heartbeat's reply lacks, and releases those in it that nobody wants. What fails is left to
   * the next heartbeat.
   * @param expected The locks from before the heartbeat. One that was granted meanwhile may rightly be missing.
   * @returns The listed locks that remain.
   */
  async reconcile(expected: TrackedLock[], { locks: listed, ended }: SessionState, timeoutMs: number): Promise<Lock[]> {
    const missing = expected.filter((lock) => !listed.some(({ id }) => id === lock.id));
    const [released] = await Promise.all([
      Promise.all(listed.map((info) => this.releaseIfUnwanted(info, timeoutMs).catch(() => false))),
      ...missing.map((lock) => lock.missed(ended?.find(({ id }) => id === lock.id)?.reason)),
    ]);
    this.forgetGone();
    return listed.filter((_info, index) => !released[index]);
  }

  expire(at: number): void {
    for (const lock of this.all) if (this.expiry.ofLock(lock.info) <= at) lock.expire();
  }

  private async ask(body: Asked, signal: AbortSignal | undefined): Promise<Grant | undefined> {
    signal?.throwIfAborted();
    try {
      return await this.transport.request('POST', 'locks', { token: this.token, body, signal, waitMs: body.waitMs });
    } catch (error) {
      const refused = error instanceof EntityLockError && (error.status < 500 || error.code === 'capacity');
      if (!refused) this.unanswered.add(body);
      throw error;
    }
  }

  private async releaseIfUnwanted(info: Lock, timeoutMs: number): Promise<boolean> {
    const unknown = (): boolean =>
      !this.byId.has(info.id) && ![...this.asking].some(({ request }) => fulfils(info, request));
    // `unknown` is asked again after the await, because the caller may have been given this lock meanwhile.
    const stray = unknown() && (await this.unanswered.explains(info, timeoutMs)) && unknown();
    const lock = stray ? this.track(info) : this.byId.get(info.id);
    if (!lock || (lock.held && !stray)) return false;
    await lock.release(timeoutMs);
    return true;
  }

  private track(info: Lock): TrackedLock {
    const lock = new TrackedLock(this.transport, this.token, info);
    this.byId.set(lock.id, lock);
    return lock;
  }

  /** An ended lock is remembered while an older request is open, because that request's reply may still name it. */
  private forgetGone(): void {
    const oldest = Math.min(...[...this.asking].map(({ sentAt }) => sentAt));
    for (const lock of this.all) if (lock.goneAt < oldest) this.byId.delete(lock.id);
  }
}
