import { createHash, timingSafeEqual } from 'node:crypto';
import type { Request } from 'express';
import { EntityLockError } from '../api/error.js';
import { SetupError } from '../api/setup-error.js';
import { withClaims } from './claims-header.js';
import { identityFromApp, type Principal } from './identity.js';
import { type JwtOptions, jwtVerifier } from './jwt.js';
import { beyondPage, isPageToken } from './page-token.js';

/** Who a request is from, as the application that mounts the router knows it. */
export interface AppIdentity {
  user: string;
  /** May break any lock. Default false. */
  admin?: boolean;
  /** May neither lock nor write. Default false. */
  readOnly?: boolean;
  /** May read and lock, but not write through the service. Default false. */
  lockOnly?: boolean;
  /** The root types that the user may use. Default: all. */
  types?: string[] | null;
  /** What the model's `scope` and `context` take their values from. */
  claims?: Record<string, unknown>;
}

export interface CredentialOptions {
  /** A caller with one of these names its own user. */
  apiKeys?: string[];
  /** The same, and may break any lock. */
  adminKeys?: string[];
  jwt?: JwtOptions;
  /** The mounting application's own sign-in. Return nothing for a stranger, who may still bring a key or a JWT. */
  identify?: (request: Request) => AppIdentity | null | undefined | Promise<AppIdentity | null | undefined>;
}

/** @param openToPages Whether the token of a `page` session is credential enough for this request. */
export type Authenticate = (request: Request, openToPages?: boolean) => Principal | Promise<Principal>;

const ADMIN: Principal = { user: null, admin: true, readOnly: false, types: null, trusted: true };
/** It reaches nothing but its own session's locks, so there is no scope to hold it to. */
const PAGE: Principal = { ...ADMIN, admin: false, readOnly: true, page: true };

export function hasCredentials({ apiKeys, adminKeys, jwt, identify }: CredentialOptions): boolean {
  return Boolean(apiKeys?.length || adminKeys?.length || jwt || identify);
}

/** Hashes have one length, so comparing them shows neither a key's length nor where it differs. */
const digest = (key: string): Buffer => createHash('sha256').update(key).digest();

function keyMatcher(keys: string[] = []): (given: Buffer) => boolean {
  if (!keys.every((key) => /^[\x21-\x7e]+$/.test(key))) {
    throw new SetupError('A key must be visible ASCII without spaces, or it cannot be sent in a header.');
  }
  const digests = keys.map(digest);
  return (given) => digests.filter((own) => timingSafeEqual(own, given)).length > 0;
}

async function inTime<Value>(answer: Value | Promise<Value>, timeoutMs: number): Promise<Value> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    const detail = `The application's sign-in did not answer within ${timeoutMs} ms.`;
    timer = setTimeout(() => reject(new EntityLockError('capacity', detail)), timeoutMs);
  });
  return Promise.race([answer, late]).finally(() => clearTimeout(timer));
}

export function authenticator(options: CredentialOptions, timeoutMs: number): Authenticate {
  if (!hasCredentials(options)) return (request) => withClaims(ADMIN, request);
  const [isAdminKey, isApiKey] = [keyMatcher(options.adminKeys), keyMatcher(options.apiKeys)];
  const verify = options.jwt && jwtVerifier(options.jwt, timeoutMs);
  const fromCredentials = async (request: Request, openToPages = false): Promise<Principal> => {
    const known = options.identify && (await inTime(options.identify(request), timeoutMs));
    if (known) return identityFromApp(known);
    const bearer = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
    if (bearer === undefined) {
      if (!isPageToken(request.headers['lock-session']))
        throw new EntityLockError('unauthorized', 'Sign in, or send "Authorization: Bearer KEY".');
      if (openToPages) return PAGE;
      throw beyondPage();
    }
    const given = digest(bearer);
    const [admin, holder] = [isAdminKey(given), isApiKey(given)];
    if (admin || holder)
      return { user: null, admin, readOnly: false, types: null, trusted: true, keyId: given.toString('hex') };
    if (verify && bearer.includes('.')) return verify(bearer);
    throw new EntityLockError('unauthorized', 'The key is not known.');
  };
  return async (request, openToPages) => withClaims(await fromCredentials(request, openToPages), request);
}
