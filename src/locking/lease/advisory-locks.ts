/*
 * The advisory locks of the lease strategy. Their names are a stored format: version 0.1.0 takes some of them, and so
 * does `entity_lock.enter` in sql/ENGINE/migrations/002-enter.sql.
 *
 *   Name          A grant                       `enter`                      A grant of 0.1.0
 *   root:ROOT     shared                        shared                       exclusive
 *   session:ID    exclusive                                                  exclusive
 *   turn:ROOT     exclusive
 *   entered:PATH  tries those above its paths   exclusive, for its paths
 *   within:PATH   tries its paths               shared, for those and above
 *
 * So grants on one root take turns, of whatever version. An entered transaction holds off 0.1.0 on the whole root, and
 * today's grants only where their paths overlap. It holds no row of the lease tables, so it outlasts a break or an
 * expiry, and delays neither.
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
export function takeTurns(control: ControlStatements, turns: Turn[]): Statement {
  const roots = rootsOf(turns.flatMap(({ paths }) => paths)).sort();
  const sessions = turns.flatMap(({ sessionId }) => sessionId || []).sort();
  // One order for all, so that none waits for another in a circle.
  return control.lockEach([
    ...roots.map((root): AdvisoryLock => [`root:${root}`, 'shared']),
    ...sessions.map((id): AdvisoryLock => [`session:${id}`, 'exclusive']),
    ...roots.map((root): AdvisoryLock => [`turn:${root}`, 'exclusive']),
  ]);
}

/** Every shorter text that ends before a slash, from the root on. */
function above(path: string): string[] {
  const prefixes: string[] = [];
  for (let end = rootOf(path).length; end > 0 && end < path.length; end = path.indexOf('/', end + 1)) {
    prefixes.push(path.slice(0, end));
  }
  return prefixes;
}

/**
 * Keeps `enter` off these paths until the transaction ends. Call it in the paths' turn, and before reading their rows.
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
