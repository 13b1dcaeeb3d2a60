import type { Lock } from '../api/types.js';

const LONGEST_MARGIN_MS = 2000;

/** A loss is signalled this long before the service's own expiry, because timers run late and clocks drift. */
const marginOf = (spanMs: number): number => Math.min(spanMs / 5, LONGEST_MARGIN_MS);

/** Until when a session and its locks can be relied on, by the client's clock. No wall clock is compared with the service's. */
export class Expiry {
  /** When the last request that is known to have extended the session was sent. */
  confirmedAt = -Infinity;
  /** The most by which the service's clock can be ahead of the client's. */
  serviceLead = 0;

  constructor(readonly ttlMs: number) {}

  /**
   * Notes that a request has extended the session. The service cannot have done so before `sentAt`, so counting the
   * time to live from there is safe.
   * @returns False for a reply that a later one has overtaken.
   */
  confirm(sentAt: number, expiresAt: string): boolean {
    if (sentAt < this.confirmedAt) return false;
    this.confirmedAt = sentAt;
    this.serviceLead = Date.parse(expiresAt) - this.ttlMs - sentAt;
    return true;
  }

  get ofSession(): number {
    return this.confirmedAt + this.ttlMs - marginOf(this.ttlMs);
  }

  /** This can be earlier than the session's end, because of the maximum hold. */
  ofLock({ acquiredAt, expiresAt }: Lock): number {
    const end = Date.parse(expiresAt);
    return end - this.serviceLead - marginOf(Math.min(this.ttlMs, end - Date.parse(acquiredAt)));
  }
}
