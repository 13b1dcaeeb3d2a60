// How leases and waiters stand in their rows. It is a stored format.
import { rootOf, typeOf } from '../../api/path-text.js';
import type { LockMode } from '../../api/types.js';
import type { Result } from '../../database/statement.js';
import { decodeRows } from '../../database/decode-rows.js';
import type { NewLease } from '../../dialects/lease-sql.js';
import { rowKey } from '../../dialects/row-key.js';
import type { Row } from '../../entity/row.js';
import { sha256 } from '../../support/sha256.js';
import { type Claim, type LockRecord, rootsOf, type Waiter, type WaiterGroup } from '../grant/claim.js';
import type { PendingLock } from '../strategy.js';

export interface Lease extends LockRecord {
  fence: number;
  /** The end of its maximum hold. */
  endsAt: number;
  /** This and `live` are by the database's clock, at the time of reading. */
  withinHold: boolean;
  live: boolean;
}

/** Paths have no length limit and indexes do. */
export function digest(text: string): string {
  return sha256(text, 'hex').slice(0, 32);
}

/** Leases and waiters are found through a row for each of their roots. */
export const rootDigests = (paths: string[]): string[] => rootsOf(paths).map(digest);

/** The row of a kept place has this for its session's id. No session has it, so no instance counts it as a waiter. */
export const keptAs = (sessionId: string): string => sessionId.replaceAll('-', '_');

function uniqueById<Item extends Claim>(items: Item[]): Item[] {
  return items.length < 2 ? items : [...new Map(items.map((item) => [item.id, item])).values()];
}

/** Sorted, so that equal requests have equal rows. */
export const waiterPaths = ({ paths }: Claim): string => JSON.stringify(paths.toSorted());

export function newLease(
  { id, sessionId, mode, paths, resources }: PendingLock,
  rows: Row[],
  versions: string[],
): NewLease {
  const part = (path: string, typeId: string, key: string): NewLease['parts'][number] => ({
    root: digest(rootOf(path)),
    pathHash: digest(path),
    typeId,
    rowKey: key,
  });
  const parts = [
    ...rows.map(({ path, type, storedKey }) => part(path.text, type.id, rowKey(type, storedKey))),
    // No row has a key without the separator, so no guard finds these.
    ...resources.map((path) => part(path, typeOf(path), path)),
  ];
  return { id, sessionId, mode, paths: JSON.stringify(paths), versions: JSON.stringify(versions), parts };
}

const toMode = (text: string): LockMode => (text === 'shared' ? 'shared' : 'exclusive');

function toList(json: string): string[] {
  const list: unknown = JSON.parse(json);
  if (Array.isArray(list) && list.every((item) => typeof item === 'string')) return list;
  throw new Error('A row of the lease schema has something other than a list of texts.');
}

const LEASE = {
  id: 'text',
  sessionId: 'text',
  user: 'text',
  mode: 'text',
  paths: 'text',
  versions: 'text',
  fence: 'number',
  acquiredAt: 'number',
  endsAt: 'number',
  sessionExpiresAt: 'number',
  withinHold: 'flag',
  sessionLive: 'flag',
} as const;

/** Oldest first. Use `LeaseTable.read` to learn whether one has expired: a row alone cannot prove that. */
export function toLeases(...results: Result[]): Lease[] {
  const leases = decodeRows(results, LEASE).map((row): Lease => ({
    id: row.id,
    sessionId: row.sessionId,
    user: row.user,
    mode: toMode(row.mode),
    paths: toList(row.paths),
    versions: toList(row.versions),
    fence: row.fence,
    acquiredAt: row.acquiredAt,
    expiresAt: Math.min(row.endsAt, row.sessionExpiresAt),
    endsAt: row.endsAt,
    withinHold: row.withinHold,
    live: row.withinHold && row.sessionLive,
  }));
  return uniqueById(leases).sort((a, b) => a.fence - b.fence);
}

export function toWaiters(result: Result): Waiter[] {
  const rows = decodeRows(result, { id: 'text', sessionId: 'text', mode: 'text', paths: 'text', ticket: 'number' });
  return uniqueById(
    rows.map(({ id, sessionId, mode, paths, ticket }) => ({
      id,
      sessionId: sessionId.replaceAll('_', '-'),
      mode: toMode(mode),
      paths: toList(paths),
      ticket,
    })),
  );
}

/** A group that waits on several roots has a row for each, and is taken once. */
export function toLine(...results: Result[]): WaiterGroup[] {
  const groups = new Map<string, WaiterGroup>();
  for (const { mode, paths, count } of decodeRows(results, { mode: 'text', paths: 'text', count: 'number' })) {
    groups.set(`${mode} ${paths}`, { mode: toMode(mode), paths: toList(paths), count });
  }
  return [...groups.values()];
}
