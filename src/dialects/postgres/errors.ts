import pg from 'pg';
import { messageOf } from '../../api/setup-error.js';
import { DatabaseError, type FailureKind } from '../../database/database-error.js';
import type { Statement } from '../../database/statement.js';

/** By SQLSTATE, or by its class. */
const KINDS: Record<string, FailureKind | undefined> = {
  '55P03': 'busy',
  EL423: 'busy', // the guard's refusal, under entity_lock.own_error_codes
  '40001': 'deadlock',
  '40P01': 'deadlock',
  '23505': 'duplicate',
  '42501': 'forbidden',
  '53300': 'capacity',
  '25006': 'read-only',
  '54000': 'invalid', // a value too large for its index
  '08P01': 'other', // as for a wrong number of parameters
  '22': 'invalid',
  '23': 'invalid',
  '27': 'invalid',
  '44': 'invalid',
  P0: 'invalid',
  '08': 'interrupted', // a foreign table's connection
  '53': 'interrupted', // no memory or disk
  '57': 'interrupted', // statement_timeout, or a cancel
  '58': 'interrupted',
};

const STALE_CATALOGUE = new Set([
  '3F000', // no such schema
  '42P01', // no such table
  '42703', // no such column
  '42704', // no such type or collation
  '42883', // no such function or operator
  '42702', // ambiguous column
  '42725', // ambiguous function or operator
  '42804', // datatype mismatch
  '42846', // no such cast
  '42P21', // collation mismatch
  '42809', // no longer a table
  '428C9', // a write to a generated column
]);

function kindOf(
  { code = '', severity, routine, position, where }: pg.DatabaseError,
  opaqueValues: boolean,
): FailureKind {
  const listed = KINDS[code] ?? KINDS[code.slice(0, 2)];
  if ((severity === 'FATAL' || severity === 'PANIC') && listed !== 'capacity') return 'unavailable';
  if (listed) return listed;
  // A trigger may raise any code.
  if (routine === 'exec_stmt_raise') return 'invalid';
  const resultTypeChanged = code === '0A000' && routine === 'RevalidateCachedQuery';
  // So may a type: tsquery calls bad input a syntax error, and regclass a missing table. A fault of the statement itself
  // has a position in it, and one of a trigger names its language.
  const inStatement = (position !== undefined && where === undefined) || resultTypeChanged || code === '428C9';
  if (opaqueValues && !inStatement && !where?.includes('PL/')) return 'invalid';
  // An error inside a trigger or function says where, and is no matter of the service's own statements.
  return where === undefined && (STALE_CATALOGUE.has(code) || resultTypeChanged) ? 'schema-changed' : 'other';
}

/** An error without a code comes from the driver or the socket, not from the server. */
export function classify(error: unknown, statement?: Statement): DatabaseError {
  if (!(error instanceof pg.DatabaseError) || !error.code) return new DatabaseError('unavailable', messageOf(error));
  // The error's detail is left behind: it can quote hidden columns.
  return new DatabaseError(kindOf(error, statement?.opaqueValues ?? false), error.message, {
    code: error.code,
    names: [error.column, error.constraint].filter((name) => name !== undefined),
  });
}
