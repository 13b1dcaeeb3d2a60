import { messageOf } from '../../api/setup-error.js';
import { DatabaseError, type FailureKind } from '../../database/database-error.js';

/** The guard's triggers throw this number, and so does the service when an application lock is refused. */
export const LOCKED_ERROR = 50423;
export const DEADLOCK_ERROR = 50409;
const FIRST_USER_ERROR = 50000;
/** From this severity on, the server closes the connection. */
const FATAL_SEVERITY = 20;

const NUMBERS: [FailureKind, number[]][] = [
  ['busy', [1222, LOCKED_ERROR]],
  // With 13535, a temporal table refuses a row that changed after the transaction began. A new transaction may write it.
  // With 601, rows moved while a read with NOLOCK was scanning them.
  ['deadlock', [601, 1205, 3960, 3961, 13535, DEADLOCK_ERROR]],
  ['duplicate', [2601, 2627]],
  // Overflow, conversion, NULL, constraints, truncation, row and index size, and a trigger's ROLLBACK.
  [
    'invalid',
    [220, 232, 235, 241, 242, 244, 245, 248, 295, 511, 515, 517, 547, 1946, 2628, 3609, 8114, 8115, 8134, 8152, 8169],
  ],
  // JSON that is too deep, or has too many items, for the native type.
  ['invalid', [13606, 13647]],
  // 33504 is row security's block predicate.
  ['forbidden', [229, 230, 262, 297, 300, 916, 33504]],
  ['capacity', [1204, 10928, 10929, 17809]],
  // Cancelled, no memory, a full file, log or quota, and the query governor.
  ['interrupted', [3617, 3980, 701, 802, 8645, 8651, 1101, 1105, 9002, 40544, 8649]],
  ['read-only', [3906]],
  // Killed, shutting down, a replica or mirror that takes no queries, and Azure's reconfiguration.
  ['unavailable', [596, 6005, 954, 976, 978, 983, 40197, 40501, 40613]],
];

const STALE_CATALOGUE = [
  // A column, table, type or function is gone, or a name has become ambiguous.
  ...[207, 208, 209, 243, 2715, 4121],
  // A hinted index is gone, or no longer fits.
  ...[308, 315, 8622],
  // A column has another type.
  ...[206, 257, 402, 529, 8116],
  // A column has become computed, a rowversion, an identity or a period.
  ...[271, 272, 273, 544, 8102, 13536, 13537],
  // The table changed while the statement ran.
  ...[539, 2801],
];

const isXmlError = (number: number): boolean => (number >= 9400 && number < 9500) || (number >= 6900 && number < 7000);

function kindOf(number: number, severity: number, inRoutine: boolean): FailureKind {
  const listed = NUMBERS.find(([, numbers]) => numbers.includes(number))?.[0];
  if (severity >= FATAL_SEVERITY && listed !== 'capacity') return 'unavailable';
  if (listed) return listed;
  if (STALE_CATALOGUE.includes(number) && !inRoutine) return 'schema-changed';
  return number >= FIRST_USER_ERROR || isXmlError(number) ? 'invalid' : 'other';
}

/** An error without a number comes from the driver or the socket, not from the server. */
export function classify(error: unknown): DatabaseError {
  const first: unknown = error instanceof AggregateError ? error.errors[0] : error;
  const { number, class: severity = 0, procName } = first as { number?: number; class?: number; procName?: string };
  if (typeof number !== 'number') return new DatabaseError('unavailable', messageOf(error));
  const message = messageOf(first);
  // The server names the constraint or column only in its text, in quotes in every language.
  const names = [...message.matchAll(/["'„“«]\s*([^"'„“”«»]+?)\s*["'“”»]/g)].flatMap((match) => match.slice(1));
  return new DatabaseError(kindOf(number, severity, Boolean(procName)), message, { code: String(number), names });
}
