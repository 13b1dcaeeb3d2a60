import { byRoot, contains, overlap } from './paths.js';

const ascending = (field) => (a, b) => a[field] - b[field];

/**
 * A lock began before its reply and ended after `provenAt`. Two were held at once if each had begun before the other
 * can have ended. An acknowledged `If-Match` write counts as an exclusive lock within its request.
 */
export function* noConflictingHolders({ grants, writes }) {
  const implicit = writes
    .filter(({ via, outcome }) => via === 'if-match' && outcome === 'saved')
    .map(({ op, base, sentAt, repliedAt }) => {
      return { id: op, paths: base.map(({ path }) => path), mode: 'exclusive', repliedAt, provenAt: sentAt };
    });
  for (const group of byRoot([...grants, ...implicit])) {
    let holding = [];
    for (const next of group.sort(ascending('repliedAt'))) {
      holding = holding.filter(({ provenAt }) => provenAt > next.repliedAt);
      for (const held of holding) {
        const conflict = held.id !== next.id && [held.mode, next.mode].includes('exclusive');
        if (conflict && next.provenAt > held.repliedAt && overlap(held.paths, next.paths)) {
          yield `${held.id} held ${held.paths} while ${next.id} held ${next.paths}`;
        }
      }
      holding.push(next);
    }
  }
}

export function* noSaveUnderBrokenLock({ writes, breaks }, { commits }) {
  const brokenAt = new Map(breaks.map(({ lockId, repliedAt }) => [lockId, repliedAt]));
  for (const { op, lockId, sentAt } of writes) {
    if (sentAt > brokenAt.get(lockId) && commits.has(op))
      yield `${op} was sent after ${lockId} was broken, and committed`;
  }
}

function* fencesByTime(grants) {
  for (const group of byRoot(grants)) {
    let lastAsked;
    let lastFence;
    for (const grant of group.sort(ascending('fence'))) {
      if (grant.fence === lastFence?.fence && grant.id !== lastFence.id) yield `fence ${grant.fence} was given twice`;
      if (lastAsked?.sentAt > grant.repliedAt) yield `fence ${lastAsked.fence} was given after fence ${grant.fence}`;
      if (!(lastAsked?.sentAt > grant.sentAt)) lastAsked = grant;
      lastFence = grant;
    }
  }
}

function* fencesByJournal(writes, commits) {
  const fences = new Map(writes.map(({ op, fence }) => [op, fence]));
  const highest = new Map();
  for (const [op, commit] of commits) {
    const fence = fences.get(op);
    if (fence === undefined) continue;
    for (const path of commit.writes.keys()) {
      if (highest.get(path) > fence) yield `${op} wrote ${path} with fence ${fence} after fence ${highest.get(path)}`;
      else highest.set(path, fence);
    }
  }
}

export function* fencesGrow({ grants, writes }, { commits }) {
  for (const { id, fence } of grants) if (!Number.isInteger(fence)) yield `${id} has no fence`;
  yield* fencesByTime(grants.filter(({ fence }) => Number.isInteger(fence)));
  yield* fencesByJournal(writes, commits);
}

export function* refusalKeepsLock({ refusedSaves }) {
  for (const { fault, expected, refusal, next } of refusedSaves) {
    if (refusal !== expected) yield `during ${fault}, a save was answered ${refusal} and not ${expected}`;
    if (next !== 'saved') yield `after ${fault}, the next save under the same lock was answered ${next}`;
  }
}

/**
 * With the guard, no plain SQL writes a row of a lock that was granted before the write began and still stood after
 * its commit.
 */
export function* guardHeld({ guard, grants, writes }, { commits }) {
  if (!guard) return;
  const plain = writes
    .filter(({ op, via }) => (via === 'sql' || via === 'insert') && commits.has(op))
    .map((write) => ({ ...write, paths: Object.keys(write.intent) }));
  for (const group of byRoot([...plain, ...grants.filter(({ guardedUntil }) => guardedUntil)])) {
    let standing = [];
    const begins = (item) => (item.op ? item.sentAt : item.repliedAt);
    for (const next of group.sort((a, b) => begins(a) - begins(b))) {
      standing = standing.filter(({ guardedUntil }) => guardedUntil > begins(next));
      if (!next.op) standing.push(next);
      else {
        for (const { id, paths, guardedUntil } of standing) {
          const row = next.paths.find((written) => paths.some((path) => contains(path, written)));
          if (row && next.repliedAt < guardedUntil) yield `${next.op} (${next.via}) wrote ${row} while ${id} held it`;
        }
      }
    }
  }
}

export function* finishEndsLock({ writes }, { commits }) {
  const finishedBy = new Map();
  for (const { op, lockId, finishes } of writes) {
    if (!finishes || !commits.has(op)) continue;
    if (finishedBy.has(lockId)) yield `${finishedBy.get(lockId)} and ${op} both finished ${lockId}, and committed`;
    finishedBy.set(lockId, op);
  }
}

/** Only under `lease`. Under `transaction` a lock also ends as `broken` if it cannot take its rows again. */
export function* noLockTakenFromAnother({ writes, rightfullyBroken }) {
  const rightful = new Set(rightfullyBroken);
  for (const { lockId, lostAs } of writes)
    if (lostAs === 'broken' && !rightful.has(lockId)) yield `${lockId} was broken by no admin, and not by its own user`;
}
