/**
 * All that the checker judges. Times are readings of the harness's one monotonic clock.
 * `rows` always means an object from a row's path to the operation that it shows.
 */
export function emptyHistory() {
  return {
    /**
     * `{op, via, base: [{path, version?, rows}], intent, outcome, sentAt, repliedAt, lockId?, fence?}`. `intent` maps
     * each path to be written to `op`, or to null for a delete. `outcome` is `saved`, `outcome-unknown`, `no-reply`
     * or the code of a refusal. A write with an idempotency key also has `keyStore`, and the outcome of each of
     * its `attempts`; if it was resent, `replayed` and `lastAnswer`. One that called `entity_lock.finish`
     * has `finishes`, and one whose lock was lost has the reason in `lostAs`.
     */
    writes: [],
    /** `{path, rows}`: each entity that the service showed, in display mode, with a grant or after a save. */
    reads: [],
    /**
     * `{id, paths, mode, fence?, sentAt, repliedAt, provenAt, guardedUntil?, how?}`. It was still held at `provenAt` or later, and the
     * guard had to stand for it until `guardedUntil`.
     */
    grants: [],
    /** `{lockId, repliedAt}`, for each acknowledged break or take-over. */
    breaks: [],
    /** The ids of the locks that somebody with the right to do so has tried to break or to take over. */
    rightfullyBroken: [],
    /** Whether the guard is installed. */
    guard: false,
    /** `{op, mayLackReply}`: saves whose COMMIT was sent and whose answer the proxy withheld. */
    doubtfulCommits: [],
    /** `{fault, expected, refusal, next}`: the codes of a save that a fault struck, and of the next under its lock. */
    refusedSaves: [],
    /** `{kind, recovered}` */
    faults: [],
    /** `{fault, readyz, healthz}`: statuses taken while the instance certainly had no database. */
    outageProbes: [],
    /** `{life, rss, heap}` in bytes, in order of time. `life` names one process. */
    memory: [],
    /** Texts: internal errors, unplanned exits, requests that hung. */
    surprises: [],
    /** Counts by name, taken after the clients have gone. */
    leftovers: {},
    /** `{tx, path, op}`: the committed row writes in the database's order. `op` is null for a delete. */
    journal: [],
    /** The rows of the tables at the end. */
    finalRows: {},
  };
}
