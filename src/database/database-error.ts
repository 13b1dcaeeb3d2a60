import { EntityLockError, invalid } from '../api/error.js';
import { clauseOf } from '../api/setup-error.js';

export type FailureKind =
  /** Another transaction holds a lock, or a guard trigger refused. */
  | 'busy'
  /** Chosen as a deadlock's victim. Trying again may work. */
  | 'deadlock'
  | 'duplicate'
  /** A constraint, a type or a trigger refused a value. */
  | 'invalid'
  | 'forbidden'
  /** The server takes no more connections, or the pool had none free in time. */
  | 'capacity'
  /** The server gave up on the statement: its own time-out, a cancel, no memory or disk. The connection lives. */
  | 'interrupted'
  /** The server is a standby, or the database takes no writes. The connection lives until it is given back. */
  | 'read-only'
  /** The statement does not fit the tables, so the catalogue that it was built from is out of date. */
  | 'schema-changed'
  /** The connection is gone. Whatever was not committed is rolled back. */
  | 'unavailable'
  /** The connection went while a commit was under way. */
  | 'outcome-unknown'
  /** The reply would not fit into memory, so its connection was closed. */
  | 'too-large'
  | 'other';

export interface FailureDetails {
  /** The engine's own code. */
  code?: string;
  /** The constraints, indexes and columns that the error names. */
  names?: string[];
  /** For a connection that could not be opened: what to change, as a sentence. */
  remedy?: string;
  /** For `too-large`: the bytes that a reply may have. */
  limit?: number;
}

/** A driver's error, classified by its code. */
export class DatabaseError extends Error {
  override readonly name = 'DatabaseError';
  readonly code: string | undefined;
  readonly names: string[];
  readonly remedy: string | undefined;
  readonly limit: number | undefined;
  /** For a refused value: where in the request it stands, if the statement's sender knows. */
  pointer: string | undefined;

  constructor(
    readonly kind: FailureKind,
    message: string,
    { code, names = [], remedy, limit }: FailureDetails = {},
  ) {
    super(message);
    this.code = code;
    this.names = names;
    this.remedy = remedy;
    this.limit = limit;
  }
}

export function failedWith(error: unknown, ...kinds: FailureKind[]): error is DatabaseError {
  return error instanceof DatabaseError && kinds.includes(error.kind);
}

export function heldOutside(): EntityLockError {
  return new EntityLockError('locked', 'Another application or instance holds rows that this request needs.', {
    holders: [],
    external: true,
  });
}

/** What a caller is told of a database failure. Other errors pass unchanged. */
export function forCaller(error: unknown): unknown {
  if (!(error instanceof DatabaseError)) return error;
  const options = { cause: error };
  const unavailable = (message: string): EntityLockError =>
    new EntityLockError('database-unavailable', message, {}, options);
  switch (error.kind) {
    case 'busy':
    case 'deadlock':
      return heldOutside();
    case 'duplicate':
      return new EntityLockError('duplicate', 'Another row has the same unique value.', { columns: [] }, options);
    case 'invalid':
      if (error.pointer !== undefined)
        return invalid([{ pointer: error.pointer, detail: error.message, reason: 'bad-value' }]);
      return new EntityLockError(
        'invalid',
        error.message,
        { errors: [{ pointer: '', detail: error.message }] },
        options,
      );
    case 'forbidden':
      return new EntityLockError(
        'forbidden',
        `The database refuses the service's account: ${error.message}`,
        {},
        options,
      );
    case 'capacity':
      return new EntityLockError('capacity', 'No database connection is free. Try again shortly.', {}, options);
    case 'interrupted':
      return unavailable(`The database gave up on the request: ${clauseOf(error)}. Nothing was saved.`);
    case 'read-only':
      return unavailable('The database is read-only, as a standby is. Nothing was saved.');
    case 'schema-changed':
      return unavailable("The database's tables have changed. Nothing was saved; try again.");
    case 'unavailable':
      return unavailable('The database cannot be reached. Nothing was saved.');
    case 'outcome-unknown': {
      const message = 'The connection failed during the commit. Read the entity to see whether the change was made.';
      return new EntityLockError('outcome-unknown', message, {}, options);
    }
    case 'too-large': {
      const message = `The stored data has more than the ${error.limit} bytes that the service can read at once. Hide large columns in the model, or give the service a larger heap.`;
      return new EntityLockError('too-large', message, { limit: error.limit }, options);
    }
    case 'other':
      return error;
  }
}
