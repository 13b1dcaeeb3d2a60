import type { Requester } from '../../access/requester.js';
import type { Visibility } from '../../access/visibility.js';
import type { SessionState } from '../../api/types.js';
import type { Holdings } from '../../locking/strategy.js';

/** The reply to a heartbeat, without what the requester may not see. */
export async function sessionState(
  who: Requester,
  visibility: Visibility,
  holdings: Holdings,
): Promise<Required<SessionState>> {
  const { id, user, ttlSeconds, expiresAt } = who.requireSession();
  const isHeld = (lockId: string): boolean => holdings.locks.some((lock) => lock.id === lockId);
  const current = holdings.notes.filter(({ type, lockId }) => isHeld(lockId) === (type === 'release-requested'));
  const locks = await visibility.locks(who, holdings.locks);
  const notes = await visibility.locks(
    who,
    current.map((note) => ({ ...note, id: note.lockId })),
  );
  const state: Required<SessionState> = {
    id,
    user,
    ttlSeconds,
    expiresAt: new Date(expiresAt).toISOString(),
    locks,
    ended: [],
    requests: [],
  };
  for (const { type, lockId, by, message, at } of notes) {
    const said = message === undefined ? {} : { message };
    if (type === 'release-requested') state.requests.push({ lockId, by: by ?? null, ...said, at });
    else state.ended.push({ id: lockId, reason: type, ...(by !== undefined && { by }), ...said });
  }
  return state;
}
