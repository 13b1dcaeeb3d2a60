import type { Identity } from '../api/types.js';
import { isMap } from '../model/file/spellings.js';
import type { Caller } from '../service/lock-service.js';

// A right is granted only by its exact spelling, while anything that may be meant as a restriction does restrict. So a
// claim of an unexpected shape can give its user too little, but never too much.

/** Whom a request's credentials stand for. */
export interface Principal extends Identity, Pick<Caller, 'claims' | 'trusted'> {
  /** The request has no credential but the token of a `page` session. */
  page?: boolean;
  /** A hash of the API key or admin key that the request came with. */
  keyId?: string;
}

const TYPE_ROLE = 'type:';

const words = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);
const textsOf = (list: unknown[]): string[] => list.filter((item) => typeof item === 'string');

/** Text that the database and the log can hold. */
export function isUserName(user: unknown): user is string {
  return typeof user === 'string' && user !== '' && !/[\0\p{Surrogate}]/u.test(user);
}

/** Every word in a claim of any shape, names of fields included, in lower case. */
function allWords(claim: unknown): string[] {
  if (typeof claim === 'string') return claim.toLowerCase().split(/[\s,;"'[\]{}]+/);
  return typeof claim === 'object' && claim !== null ? Object.entries(claim).flat().flatMap(allWords) : [];
}

/** A claim is a list of roles, or one text of them. "Office admin" in a list is one role, and not `admin`. */
export function identityFromRoles(user: string, claim: unknown): Identity {
  const roles = typeof claim === 'string' ? words(claim) : Array.isArray(claim) ? textsOf(claim) : [];
  const mentioned = allWords(claim);
  const types = roles.filter((role) => role.startsWith(TYPE_ROLE)).map((role) => role.slice(TYPE_ROLE.length));
  return {
    user,
    admin: roles.includes('admin'),
    readOnly: mentioned.includes('read-only'),
    lockOnly: mentioned.includes('lock-only'),
    types: mentioned.some((word) => word.startsWith(TYPE_ROLE)) ? types : null,
  };
}

function typesFromApp(types: unknown): string[] | null {
  if (types === undefined || types === null) return null;
  if (typeof types === 'string') return words(types);
  if (Array.isArray(types) || types instanceof Set) return textsOf([...(types as Iterable<unknown>)]);
  throw new TypeError('identify() must return "types" as a list of names, or null for all.');
}

/** What `identify` returned comes from plain JavaScript, often from a database row, so it can have any shape. */
export function identityFromApp(known: object): Principal {
  const fields = known as Record<string, unknown>;
  const { user, admin, types, claims } = fields;
  if (!isUserName(user)) throw new TypeError('identify() must return a user name as text.');
  return {
    user,
    admin: admin === true,
    readOnly: Boolean(fields.readOnly || fields.readonly || fields.read_only),
    lockOnly: Boolean(fields.lockOnly || fields.lockonly || fields.lock_only),
    types: typesFromApp(types),
    claims: isMap(claims) ? claims : {},
  };
}
