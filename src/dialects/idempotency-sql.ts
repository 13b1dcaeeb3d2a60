import type { Statement } from '../database/statement.js';

/** The statements on `entity_lock.idempotency_keys`. */
export interface IdempotencySql {
  /** Returns the key's `request` and `created`, if it is there. A standby must refuse it, since it may be behind. */
  find(name: string): Statement;
  /** Fails as `duplicate` if the key is there. */
  add(name: string, request: string, created: string | null): Statement;
  /** Deletes up to `limit` keys that are older than `seconds`. */
  prune(limit: number, seconds: number): Statement;
}
