import { isDeepStrictEqual } from 'node:util';
import { FIRST_OP } from './commits.js';
import { contains, rootOf } from './paths.js';

const IN_DOUBT = ['outcome-unknown', 'no-reply'];

const wasResent = ({ lastAnswer }) => lastAnswer !== undefined;

function apply(rows, { path, op }) {
  if (op === null) rows.delete(path);
  else rows.set(path, op);
}

export function* noSaveLost({ writes, journal, finalRows }, { commits }) {
  for (const { op, via, outcome } of writes) {
    if (outcome === 'saved' && !commits.has(op)) yield `${op} (${via}) was acknowledged and is not in the journal`;
  }
  const rows = new Map();
  for (const entry of journal) apply(rows, entry);
  for (const path of new Set([...rows.keys(), ...Object.keys(finalRows)])) {
    if (rows.get(path) !== finalRows[path])
      yield `${path} ends as ${finalRows[path]}, the journal as ${rows.get(path)}`;
  }
}

export function* noSaveHalfApplied({ writes }, { commits }) {
  const intents = new Map(writes.map(({ op, intent }) => [op, intent]));
  const resent = new Set(writes.filter(wasResent).map(({ op }) => op));
  for (const [op, { transactions, writes: written, count }] of commits) {
    // A resent write with several transactions is for `resentWriteStoredOnce` to report.
    if (op === FIRST_OP || (resent.has(op) && transactions.size > 1)) continue;
    const done = Object.fromEntries([...written].map(([path, entry]) => [path, entry.op]));
    if (!intents.has(op)) yield `${op} was asked for by no client`;
    else if (transactions.size > 1) yield `${op} was committed in ${transactions.size} transactions`;
    else if (count !== written.size || !isDeepStrictEqual(done, intents.get(op))) {
      yield `${op} asked for ${JSON.stringify(intents.get(op))} and made ${count} writes: ${JSON.stringify(done)}`;
    }
  }
}

export function* noRefusedSaveCommitted({ writes }, { commits }) {
  for (const { op, via, outcome } of writes) {
    if (outcome !== 'saved' && !IN_DOUBT.includes(outcome) && commits.has(op)) {
      yield `${op} (${via}) was refused as ${outcome} and committed`;
    }
  }
}

export function* resentWriteStoredOnce({ writes }, { commits }) {
  for (const { op, via, attempts, lastAnswer, replayed } of writes.filter(wasResent)) {
    const times = commits.get(op)?.transactions.size ?? 0;
    const told = `${op} (${via}) was answered ${attempts.join(', then ')}`;
    if (times > 1) yield `${told}, and stored ${times} times`;
    else if (attempts[0] === 'saved' && !replayed && lastAnswer !== 'outcome-unknown')
      yield `${told}, which was no replay`;
  }
}

export function* doubtIsReported({ writes, doubtfulCommits }) {
  for (const { op, mayLackReply } of doubtfulCommits) {
    const write = writes.find((each) => each.op === op);
    // With the key in the database the service can find out what happened. The other rules hold it to its answer.
    if (write?.keyStore === 'database') continue;
    const outcome = write?.attempts?.[0] ?? write?.outcome;
    if (outcome === 'outcome-unknown' || (mayLackReply && outcome === 'no-reply')) continue;
    yield `the COMMIT of ${op} got no answer, and the client was told ${outcome}`;
  }
}

/**
 * Replays the journal. When a save makes its first write, each entity that it changes must be just as its client read
 * it, in the rows it leaves alone too. Of two saves from one version, at whatever levels, the second fails this.
 */
export function* noSaveFromStaleVersion({ writes, journal }, { commits }) {
  const startingAt = new Map(writes.filter(({ op }) => commits.has(op)).map((w) => [commits.get(w.op).position, w]));
  const roots = new Map();
  const rowsNear = (path) => roots.get(rootOf(path)) ?? roots.set(rootOf(path), new Map()).get(rootOf(path));
  for (const [position, entry] of journal.entries()) {
    const write = startingAt.get(position);
    for (const { path, rows } of write?.base ?? []) {
      const stored = rowsNear(path);
      const stale = [...Object.keys(rows), ...stored.keys()].find(
        (row) => contains(path, row) && stored.get(row) !== rows[row],
      );
      if (stale) yield `${write.op} (${write.via}) read ${stale} as ${rows[stale]} and saved over ${stored.get(stale)}`;
    }
    apply(rowsNear(entry.path), entry);
  }
}
