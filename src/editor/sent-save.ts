import { hasCode } from '../api/error.js';
import { parseJson } from '../api/exact-json.js';
import type { Change, Data, EntityState, SaveResult } from '../api/types.js';
import { clock } from '../client/clock.js';
import { transportOf } from '../client/lock-client.js';
import { isFinalRefusal } from '../client/repeatable-write.js';
import { entityRoute, lockRoute } from '../client/transport.js';
import type { Context } from './context.js';

/** The service keeps a key for a day. The hour that is left over allows for a clock that has been set. */
const KEY_LASTS_MS = 23 * 3_600_000;

/** All that is needed to send a save again exactly, also from another page. */
export interface SentSave {
  key: string;
  /** Where the service kept its keys before the first attempt. Null if it ignores them. */
  store: string | null;
  /** When it was first sent, by the wall clock. */
  at: number;
  /** The entity's path, or for a create the type's name. */
  path: string;
  /** As exact JSON. */
  data: string;
  /** A create has neither of these. */
  lockId?: string;
  version?: string;
}

/** `unknowable`: the service has lost the key, or never kept it. */
export type Outcome = { stored: EntityState } | { refused: unknown } | 'unknowable';

export const dataOf = ({ data }: SentSave): Data => parseJson(data) as Data;

export const changesOf = (sent: SentSave): Change[] => [{ path: sent.path, data: dataOf(sent), version: sent.version }];

/**
 * Sends the save again. The service answers with the first outcome if there was one, and otherwise makes the save now.
 * @throws If there is still no answer. A later try may get one.
 */
export async function sendAgain({ client, session }: Context, sent: SentSave): Promise<Outcome> {
  const { key: idempotencyKey, store: resentTo, lockId } = sent;
  const transport = transportOf(client);
  if (resentTo === null || clock.wall() - sent.at > KEY_LASTS_MS) return 'unknowable';
  if (transport.keyStore === null) return 'unknowable';
  const post = <Body>(route: string, body: object): Promise<Body> =>
    session.use(({ token }) => transport.request('POST', route, { token, body, idempotencyKey, resentTo }));
  try {
    if (lockId === undefined) return { stored: await post(entityRoute(sent.path), { data: dataOf(sent) }) };
    const { entities } = await post<SaveResult>(`${lockRoute(lockId)}/save`, {
      changes: changesOf(sent),
      keepLock: false,
    });
    return entities[0] ? { stored: entities[0] } : 'unknowable';
  } catch (error) {
    // A database keeps every key, so it will know later. A store in memory that does not know now never will.
    if (hasCode(error, 'outcome-unknown') && (resentTo !== 'database' || transport.keyStore !== resentTo)) {
      return 'unknowable';
    }
    // The lock is that of a closed tab's session, and the first attempt could still arrive under it.
    if (hasCode(error, 'forbidden')) return 'unknowable';
    if (isFinalRefusal(error) && error.code !== 'session-expired') return { refused: error };
    throw error;
  }
}
