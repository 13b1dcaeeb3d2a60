import type { EntityState, Lock, LostReason, OutsideSession } from './types.js';

const STATUS = {
  'bad-request': 400,
  unauthorized: 401,
  'session-expired': 401,
  forbidden: 403,
  'not-found': 404,
  'lock-lost': 409,
  'changed-outside': 409,
  'already-held': 409,
  duplicate: 409,
  'version-mismatch': 412,
  'too-large': 413,
  invalid: 422,
  locked: 423,
  'precondition-required': 428,
  internal: 500,
  capacity: 503,
  'database-unavailable': 503,
  'outcome-unknown': 503,
} as const;

export type ErrorCode = keyof typeof STATUS;

export interface FieldError {
  /** A JSON pointer into the request body. */
  pointer: string;
  detail: string;
  /** The kind of fault, for a front end that has its own words. `refused` means that a hook or the database wrote `detail`. */
  reason?: 'required' | 'bad-value' | 'read-only' | 'duplicate' | 'no-target' | 'in-use' | 'check' | 'refused';
  /** The database's constraint that refused it. */
  constraint?: string;
}

/** What a problem carries besides its code. Each field belongs to the code named. */
export interface ErrorDetails {
  /** `lock-lost` */
  reason?: LostReason;
  /** `changed-outside`: the entities as they are now. One that was deleted is absent. */
  entities?: EntityState[];
  /** `already-held` */
  lock?: Lock;
  /** `duplicate` */
  columns?: string[];
  /** `too-large`, `capacity` */
  limit?: number;
  /** `invalid`; `duplicate`, where the row at fault is known */
  errors?: FieldError[];
  /** `locked` */
  holders?: Lock[];
  /** `locked`: another application holds the rows. */
  external?: boolean;
  /** `locked`, at the end of a wait: the place in line, from 1. Asking again within two seconds keeps it. */
  place?: number;
  /** On `locked`, for admins: the other applications that hold the rows. */
  outside?: OutsideSession[];
}

/** A refusal or a fault, with the same code in the library, over HTTP and in the client. */
export class EntityLockError extends Error {
  override readonly name = 'EntityLockError';
  /** The HTTP status that goes with the code. */
  readonly status: number;

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly details: ErrorDetails = {},
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.status = STATUS[code];
  }
}

export function hasCode(error: unknown, code: ErrorCode): error is EntityLockError {
  return error instanceof EntityLockError && error.code === code;
}

const MAX_LISTED_ERRORS = 100;

/** A refusal repeats names and values from the request, which can be of any length. */
export function shortened(text: string, longest = 2000): string {
  return text.length > longest ? `${text.slice(0, longest - 3).replace(/\p{Surrogate}$/u, '')}...` : text;
}

export function invalid(all: FieldError[]): EntityLockError {
  const errors = all
    .slice(0, MAX_LISTED_ERRORS)
    .map((error) => ({ ...error, pointer: shortened(error.pointer), detail: shortened(error.detail) }));
  const [first] = errors;
  const more = all.length > 1 ? ` (and ${all.length - 1} more)` : '';
  const constraint = first?.constraint === undefined ? '' : ` (constraint ${first.constraint})`;
  const where = first?.pointer ? `${first.pointer}: ` : '';
  return new EntityLockError('invalid', `${where}${first?.detail}${constraint}${more}`, { errors });
}

export function pointerTo(parent: string, name: string | number): string {
  return `${parent}/${shortened(String(name)).replaceAll('~', '~0').replaceAll('/', '~1')}`;
}
