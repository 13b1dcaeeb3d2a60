// How leases and waiters stand in their rows. It is a stored format.
import { rootOf, typeOf } from '../../api/path-text.js';
import type { LockMode } from '../../api/types.js';
import type { Result } from '../../database/statement.js';
import { texts } from '../../dialects/dialect.js';
import type { NewLease } from '../../dialects/lease-sql.js';
import { rowKey } from '../../dialects/row-key.js';
import type { Row } from '../../entity/row.js';
import { sha256 } from '../../support/sha256.js';
import { type Claim, type LockRecord, rootsOf, type Waiter, type Waiting } from '../grant/claim.js';
import type { PendingLock } from '../strategy.js';

export interface Lease extends LockRecord {
  fence: number;
  /** By the database's clock, when it was read. */
  live: boolean;
}

/** Paths have no length limit and indexes do. */
export function digest(text: string): string {
  return sha256(text, 'hex').slice(0, 32);
}

/** Leases and waiters are found through a row for each of their roots. */
export const rootDigests = (paths: string[]): string[] => rootsOf(paths).map(digest);

/** Stands for the session in a kept place. It is as long as a session's id, which is all that the column takes. */
export const keptAs = (sessionId: string): string => sessionId.replaceAll('-', '_');

function uniqueById<Item extends Claim>(items: Item[]): Item[] {
  return items.length < 2 ? items : [...new Map(items.map((item) => [item.id, item])).values()];
}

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

/** Oldest first. */
export function toLeases(...results: Result[]): Lease[] {
  const leases = results
    .flatMap(texts)
    .map(([id = '', sessionId = '', user = '', mode, paths = '', versions = '', ...numbers]): Lease => {
      const [fence = 0, acquiredAt = 0, endsAt = 0, sessionExpiresAt = 0, live] = numbers.map(Number);
      return {
        id,
        sessionId,
        user,
        mode: mode as LockMode,
        paths: JSON.parse(paths) as string[],
        versions: JSON.parse(versions) as string[],
        fence,
        acquiredAt,
        expiresAt: Math.min(endsAt, sessionExpiresAt),
        live: live === 1,
      };
    });
  return uniqueById(leases).sort((a, b) => a.fence - b.fence);
}

export function toWaiters(result: Result): Waiter[] {
  return uniqueById(
    texts(result).map(([id = '', sessionId = '', mode, paths = '', ticket]) => ({
      id,
      sessionId: sessionId.replaceAll('_', '-'),
      mode: mode as LockMode,
      paths: JSON.parse(paths) as string[],
      ticket: Number(ticket),
    })),
  );
}

/** Waiters on several roots are counted under each, and taken once. */
export function toLine(...results: Result[]): Waiting[] {
  const wishes = new Map<string, Waiting>();
  for (const [mode, paths = '', count] of results.flatMap(texts)) {
    wishes.set(`${mode} ${paths}`, {
      mode: mode as LockMode,
      paths: JSON.parse(paths) as string[],
      count: Number(count),
    });
  }
  return [...wishes.values()];
}
