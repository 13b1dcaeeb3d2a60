/*
 * The advisory locks of the lease strategy. Their names are a stored format: released versions take them too, and so
 * does `entity_lock.enter` in sql/ENGINE/migrations.
 *
 *   Name          A grant                       `enter`                      A grant of 0.1.0
 *   root:ROOT     shared                        shared                       exclusive
 *   session:ID    exclusive                                                  exclusive
 *   turn:ROOT     exclusive
 *   entered:PATH  tries those above its paths   exclusive, for its paths
 *   within:PATH   tries its paths               shared, for those and above
 *
 * Two grants on one root therefore never run at the same time, whatever their versions. A transaction that has called
 * `enter` keeps grants off the paths that overlap its own, and keeps a grant of 0.1.0 off the whole root. It locks no
 * row of the lease tables. So its lease can be broken or expire without waiting, and its paths stay closed until it ends.
 */
import { rootOf } from '../../api/path-text.js';
import { DatabaseError } from '../../database/database-error.js';
import type { Result, Statement } from '../../database/statement.js';
import type { AdvisoryLock, ControlStatements } from '../../dialects/dialect.js';
import type { Transaction } from '../../database/transaction.js';
import { type Claim, rootsOf } from '../grant/claim.js';

const NAMES_PER_STATEMENT = 100;

type Turn = Pick<Claim, 'paths' | 'sessionId'>;

/** Makes grants on these roots, and to these sessions, take turns across instances. */
export function takeTurns(control: ControlStatements, turns: Turn[], waitMs?: number): Statement {
  const roots = rootsOf(turns.flatMap(({ paths }) => paths)).sort();
  const sessions = turns.flatMap(({ sessionId }) => sessionId || []).sort();
  // Every transaction takes them in the same order, so that no two can deadlock.
  return control.lockEach(
    [
      ...roots.map((root): AdvisoryLock => [`root:${root}`, 'shared']),
      ...sessions.map((id): AdvisoryLock => [`session:${id}`, 'exclusive']),
      ...roots.map((root): AdvisoryLock => [`turn:${root}`, 'exclusive']),
    ],
    waitMs,
  );
}

/** The path's prefixes, from its root on: `a/1` and `a/1/b` for `a/1/b/2`. */
function above(path: string): string[] {
  const prefixes: string[] = [];
  for (let end = rootOf(path).length; end > 0 && end < path.length; end = path.indexOf('/', end + 1)) {
    prefixes.push(path.slice(0, end));
  }
  return prefixes;
}

/**
 * Keeps `enter` off these paths until the transaction ends. The caller must have called {@link takeTurns} for them, or
 * two grants would take each other for an entered transaction. It must read the rows only afterwards, or it could miss
 * what an entered transaction has just committed.
 * @throws `busy` at once, if a transaction has entered a lease on, above or below one.
 */
export async function requireUnentered(
  transaction: Transaction,
  control: ControlStatements,
  paths: string[],
): Promise<void> {
  const namesOf = (path: string): string[] => [`within:${path}`, ...above(path).map((prefix) => `entered:${prefix}`)];
  const names = [...new Set(paths.flatMap(namesOf))];
  const tries: Promise<Result>[] = [];
  while (names.length > 0) tries.push(transaction.execute(control.tryNames(names.splice(0, NAMES_PER_STATEMENT))));
  if ((await Promise.all(tries)).some(({ rows }) => rows.length > 0))
    throw new DatabaseError('busy', 'A transaction that entered a lease on this entity is open.');
}
