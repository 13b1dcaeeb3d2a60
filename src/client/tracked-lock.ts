import { EntityLockError, hasCode } from '../api/error.js';
import type { Change, EntityState, Lock, LostReason, SaveResult } from '../api/types.js';
import { asyncDispose } from './async-dispose.js';
import type { ClientLock } from './client-lock.js';
import { now } from './clock.js';
import { type RepeatOptions, write } from './repeatable-write.js';
import { lockRoute, type Transport } from './transport.js';

/** A lock that is known to be gone is reported after this long, even if the service has not yet said why. */
const REASON_MS = 2000;

/** `unlocking` and `expiring`: the caller has no more use of the lock, but the service may still have it. */
type State = 'held' | 'unlocking' | 'expiring' | 'gone';

export class TrackedLock implements ClientLock {
  readonly id: string;
  entities: EntityState[] = [];
  private readonly controller = new AbortController();
  readonly lost = this.controller.signal;
  /** The caller has the lock from `lock` or from a resumed session, so no edit may end it. */
  kept = false;
  /** How many edits are using it. */
  edits = 0;
  /** When the lock was first known to be gone. */
  goneAt = Infinity;
  private state: State = 'held';
  /** Saves and unlocks under way. Their own replies say how the lock ends. */
  private readonly requests = new Set<Promise<unknown>>();
  /** A second check that misses the lock waits for this, so that the loss is signalled by the time that either ends. */
  private askingWhy: Promise<void> | undefined;
  /** How many of those saves would end the lock. */
  private lastSaves = 0;
  /** The key that the caller gave with the last save. */
  private lastKey: string | undefined;

  constructor(
    private readonly transport: Transport,
    private readonly token: string,
    public info: Lock,
  ) {
    this.id = info.id;
  }

  get held(): boolean {
    return this.state === 'held';
  }

  /** It is held, and no save that would end it is under way. */
  get staying(): boolean {
    return this.held && this.lastSaves === 0;
  }

  /** The service may still have it although the caller is done with it, and no unlock is under way. */
  get leftOver(): boolean {
    return !this.held && this.state !== 'gone' && this.requests.size === 0;
  }

  async save(
    changes: Change[],
    { keepLock = false, idempotencyKey }: { keepLock?: boolean } & RepeatOptions = {},
  ): Promise<EntityState[]> {
    // The service answers a repeated save even after the lock has ended, which the first one may have caused.
    if (idempotencyKey === undefined || idempotencyKey !== this.lastKey) this.lost.throwIfAborted();
    this.lastKey = idempotencyKey;
    const options = { token: this.token, body: { changes, keepLock }, idempotencyKey };
    return this.track(async () => {
      if (!keepLock) this.lastSaves++;
      try {
        const { entities } = await write<SaveResult>(this.transport, 'POST', `${lockRoute(this.id)}/save`, options);
        if (!keepLock) this.end();
        return entities;
      } catch (error) {
        if (hasCode(error, 'lock-lost') || hasCode(error, 'session-expired')) this.end(error);
        throw error;
      } finally {
        if (!keepLock) this.lastSaves--;
      }
    });
  }

  async unlock(): Promise<void> {
    if (this.state === 'expiring') return;
    await this.release().catch((cause: unknown) => {
      // It may have gone through, or do so yet.
      const message = 'The unlock was not confirmed. The lock is being released.';
      this.controller.abort(new EntityLockError('lock-lost', message, { reason: 'released' }, { cause }));
      throw cause;
    });
  }

  [asyncDispose](): Promise<void> {
    return this.unlock();
  }

  /** Whether or not this succeeds, the lock is never handed out again. */
  async release(timeoutMs?: number): Promise<void> {
    if (this.state === 'gone') return;
    if (this.held) this.state = 'unlocking';
    await this.track(async () => {
      await this.transport.request('DELETE', lockRoute(this.id), { token: this.token, timeoutMs }).catch(unlessExpired);
      this.end();
    });
  }

  /** Resolves once the requests now under way have ended, in whatever way. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.requests);
  }

  /** Signals the loss shortly before the service would expire the lock, and releases it. */
  expire(): void {
    if (!this.held) return;
    this.state = 'expiring';
    this.controller.abort(new EntityLockError('lock-lost', 'The lock has expired.', { reason: 'expired' }));
    this.release().catch(() => undefined);
  }

  /** The service no longer has the lock. @param loss Why, unless that is the caller's own doing. */
  end(loss?: EntityLockError): void {
    const { held } = this;
    this.state = 'gone';
    this.goneAt = Math.min(this.goneAt, now());
    if (held && loss) this.controller.abort(loss);
  }

  /**
   * The session no longer lists the lock.
   * @param reason Why, if the heartbeat said so. If not, this sends an empty save, whose refusal gives the reason.
   */
  async missed(reason: LostReason | undefined): Promise<void> {
    if (!this.held) return this.end();
    if (this.requests.size > 0) return this.askingWhy;
    if (reason) return this.end(new EntityLockError('lock-lost', `The lock has ended: ${reason}.`, { reason }));
    return (this.askingWhy = this.askWhy());
  }

  private async askWhy(): Promise<void> {
    const options = { token: this.token, body: { changes: [], keepLock: true }, timeoutMs: REASON_MS };
    const refusal = await this.track(() =>
      this.transport.request('POST', `${lockRoute(this.id)}/save`, options).catch((error: unknown) => error),
    );
    this.end(
      hasCode(refusal, 'lock-lost') || hasCode(refusal, 'session-expired')
        ? refusal
        : new EntityLockError('lock-lost', 'The lock is no longer held.', { reason: 'unknown' }),
    );
  }

  private track<Value>(send: () => Promise<Value>): Promise<Value> {
    const request = send().finally(() => this.requests.delete(request));
    this.requests.add(request);
    return request;
  }
}

/** An ended session holds nothing, which is all that an unlock or a close is after. */
export function unlessExpired(error: unknown): void {
  if (!hasCode(error, 'session-expired')) throw error;
}
