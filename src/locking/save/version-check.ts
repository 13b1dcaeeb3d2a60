import { EntityLockError } from '../../api/error.js';
import type { EntityState } from '../../api/types.js';
import type { Row } from '../../entity/row.js';

/** The version of each path of a lock that was granted with `read: false`. No entity has this version. */
export const UNREAD = '';

/** An entity of a lock that a save changes. Its rows are locked, so it stays as it is until the commit. */
export interface HeldEntity {
  path: string;
  /** The version that the holder was last given with the lock. */
  handedOut: string;
  /** Its version now; undefined if it has been deleted. */
  now: string | undefined;
  /** The changes to it or to anything below it, each with the row and the version that it names. */
  changes: { row: Row | undefined; version: string | undefined }[];
}

export type StateOf = (row: Row) => EntityState;

/**
 * Why no update is lost: a version is a hash of all that is visible under a path, and a change writes only under its
 * own path. So a change is safe if its author has seen the present version of that path, or of the entity around it.
 * An author who names no version has seen the one that was handed out.
 */
export function isUpToDate({ handedOut, now, changes }: HeldEntity, stateOf: StateOf): boolean {
  return changes.every(({ row, version }) => {
    const sawEntity = (version ?? handedOut) === now;
    return sawEntity || (version !== undefined && row !== undefined && version === stateOf(row).version);
  });
}

/**
 * Whether the holder has seen all of the entity as it is now. Only then may the lock take the version that the save
 * leaves. Otherwise it keeps the old one, and the next save still notices the change that the holder has missed.
 */
export function isSeenWhole({ handedOut, now, changes }: HeldEntity): boolean {
  return now !== undefined && (now === handedOut || changes.some(({ version }) => version === now));
}

export function changedOutside(entities: EntityState[]): EntityLockError {
  return new EntityLockError(
    'changed-outside',
    'The entity is not as it was at the version given or handed out. Nothing was saved; save again with the new version.',
    { entities },
  );
}
