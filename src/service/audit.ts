import type { LockEvent } from '../api/types.js';
import type { Logger } from './logger.js';
import { currentTraceId } from './trace.js';

/** A save may name tens of thousands of paths, which is too many for one line. */
const MAX_PATHS = 500;

/** Logs one line for each thing that happens to a lock. The release at the end of a save gets no line of its own. */
export function audit(logger: Logger, { type, user, paths, lock, by, reason, message }: LockEvent): void {
  if (type === 'released' && reason === 'saved') return;
  const fields = {
    audit: type,
    user,
    paths: paths.length > MAX_PATHS ? paths.slice(0, MAX_PATHS) : paths,
    morePaths: paths.length > MAX_PATHS ? paths.length - MAX_PATHS : undefined,
    lockId: lock?.id,
    sessionId: lock?.sessionId,
    mode: lock?.mode,
    fence: lock?.fence,
    by,
    reason: reason ?? message,
    // An expiry is not the doing of the request that happens to notice it.
    traceId: type === 'expired' ? undefined : currentTraceId(),
  };
  logger.info(fields, type);
}
