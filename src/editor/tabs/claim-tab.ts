import { pause } from '../../client/clock.js';
import { randomId } from '../../client/random-id.js';
import type { ScopedStorage } from './storage.js';
import type { TabLocks } from './tab-locks.js';

/** After a reload, the page before may take a moment to let go. */
const TRIES = 4;
const RETRY_MS = 300;

const nameOf = (tab: string): string => `entity-lock-tab:${tab}`;

export const isOpen = (locks: TabLocks, tab: string): Promise<boolean> => locks.isHeld(nameOf(tab));

/**
 * A reloaded tab and a duplicated tab both find an id in their storage. Only for the duplicate is that id still held
 * by an open tab. It then clears `own`, so that it does not share the original's session.
 * @returns The tab's id, which a reload keeps.
 */
export async function claimTab(locks: TabLocks, own: ScopedStorage, closed: AbortSignal): Promise<string> {
  const stored = own.get('id');
  for (let tries = 0; stored && tries < TRIES; tries++) {
    if (tries > 0) await pause(RETRY_MS);
    if (await locks.tryHold(nameOf(stored), closed)) return stored;
  }
  const id = randomId();
  own.clear();
  own.set('id', id);
  await locks.tryHold(nameOf(id), closed, { secret: true });
  return id;
}
