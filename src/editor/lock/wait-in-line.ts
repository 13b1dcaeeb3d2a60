import { pause } from '../../client/clock.js';
import type { ClientLock, ClientSession, Contention, LockOptions } from '../../client/index.js';
import { isFinalRefusal } from '../../client/repeatable-write.js';
import { isLockLoss, Refusal } from '../problems.js';
import type { TabLocks } from '../tabs/tab-locks.js';
import type { TabSession } from '../tabs/tab-session.js';

/** Each open wait takes one of the six connections that a browser opens to a host, and all tabs share those. */
const OPEN_WAITS = 3;
/** Any further wait asks briefly and pauses. The service keeps its place through a pause of two seconds. */
const BRIEF_WAIT_MS = 150;
const PAUSE_MS = 750;
/** It is longer than a pause, so that a waiter who notices a restart late still asks before the one behind it. */
const MS_PER_PLACE = 1000;
const MAX_PLACES_AHEAD = 30;

export interface Line {
  session: TabSession;
  tabs: TabLocks;
  path: string;
  read: LockOptions['read'];
  /** Abort it to leave the line, and once the wait is over. */
  signal: AbortSignal;
  holdsAnother: () => boolean;
  onWait: (contention: Contention) => void;
  /** A request has failed, and another will follow. */
  onOutage: () => void;
}

/** Resolves once this wait may stay open, or is over. */
async function untilItMayStayOpen({ tabs, signal }: Line): Promise<void> {
  for (; !signal.aborted; await pause(PAUSE_MS, signal)) {
    for (let index = 0; index < OPEN_WAITS; index++) {
      if (await tabs.tryHold(`entity-lock-wait:${index}`, signal)) return;
    }
  }
}

/** Waits for as long as it takes. It outlasts a restart of the service, a lost network and an expired sign-in. */
export async function waitInLine(line: Line): Promise<ClientLock> {
  const { session, path, read, signal } = line;
  let waitMs = BRIEF_WAIT_MS;
  let [sessionId, place] = ['', 1];
  const onWait = (contention: Contention): void => {
    place = contention.place ?? place;
    line.onWait(contention);
  };
  const ask = async (current: ClientSession): ReturnType<ClientSession['lock']> => {
    // Under `transaction`, a restart ends all sessions and the line. Its waiters then come back in their old order.
    if (current.id !== sessionId && place > 1)
      await pause(Math.min(place - 1, MAX_PLACES_AHEAD) * MS_PER_PLACE, signal);
    sessionId = current.id;
    return current.lock(path, { waitMs, read, signal, onWait });
  };
  // Finding a free connection may take longer than the service keeps a place, so the brief waits go on meanwhile.
  const opened = untilItMayStayOpen(line).then(() => (waitMs = Infinity));
  while (!line.holdsAnother()) {
    const open = waitMs === Infinity;
    try {
      const result = await session.use(ask);
      if (result.acquired) return result.lock;
      onWait(result);
    } catch (error) {
      if (signal.aborted || (isFinalRefusal(error) && !isLockLoss(error))) throw error;
      line.onOutage();
    }
    const paused = pause(PAUSE_MS, signal);
    // An open wait ends without the lock only after a failure, or while the session is giving up another lock.
    await (open ? paused : Promise.race([paused, opened]));
  }
  throw new Refusal(
    'holds-another',
    'A tab cannot wait while it holds another lock. Finish that edit, or wait in another tab.',
  );
}
