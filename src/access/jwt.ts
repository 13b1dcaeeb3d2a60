import { createRemoteJWKSet, errors, type JWTPayload, jwtVerify } from 'jose';
import { EntityLockError } from '../api/error.js';
import { clauseOf, SetupError } from '../api/setup-error.js';
import { identityFromRoles, isUserName, type Principal } from './identity.js';
import { isLoopback } from '../http/loopback.js';

export interface JwtOptions {
  jwksUrl: string;
  issuer: string;
  audience: string;
  /** The claim that names the user. Default `sub`. */
  userClaim?: string;
  /** The claim that lists `admin`, `read-only`, `lock-only` and `type:NAME`. Default `roles`. Dots reach into objects. */
  rolesClaim?: string;
}

const KEYS_WITHIN_MS = 5000;

function claim(payload: JWTPayload, name: string): unknown {
  // A claim's own name may have dots, as a URL has.
  let value: unknown = payload[name];
  if (value !== undefined && value !== null) return value;
  value = payload;
  for (const key of name.split('.')) {
    if (value === undefined || value === null) break;
    // Here is text or a list where an object should be. Wrapped in an object it grants no right, but its restrictions count.
    if (typeof value !== 'object' || (Array.isArray(value) && !(key in value))) return { misplaced: value };
    value = (value as JWTPayload)[key];
  }
  return value;
}

function keysUnavailable(error: unknown): boolean {
  const ofTheKeySet = error instanceof errors.JWKSTimeout || error instanceof errors.JWKSInvalid;
  return ofTheKeySet || !(error instanceof errors.JOSEError) || error.code === errors.JOSEError.code;
}

export function jwtVerifier(
  { jwksUrl, issuer, audience, userClaim = 'sub', rolesClaim = 'roles' }: JwtOptions,
  timeoutMs: number,
): (token: string) => Promise<Principal> {
  if (!jwksUrl || !issuer || !audience)
    throw new SetupError('JWTs need all of --jwks-url, --jwt-issuer and --jwt-audience.');
  const url = URL.canParse(jwksUrl) ? new URL(jwksUrl) : undefined;
  if (!url || !(url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url.hostname)))) {
    throw new SetupError('--jwks-url must be an https:// URL, or http:// on loopback.');
  }
  const keys = createRemoteJWKSet(url, { timeoutDuration: Math.min(timeoutMs, KEYS_WITHIN_MS) });
  return async (token) => {
    const { payload } = await jwtVerify(token, keys, { issuer, audience, requiredClaims: ['exp'] }).catch(
      (error: unknown) => {
        if (keysUnavailable(error))
          throw new EntityLockError('capacity', 'The keys that verify tokens cannot be fetched.');
        const why = error instanceof errors.JWTExpired ? 'it has expired' : clauseOf(error);
        throw new EntityLockError('unauthorized', `The token is refused: ${why}.`);
      },
    );
    const user = claim(payload, userClaim);
    if (!isUserName(user))
      throw new EntityLockError('unauthorized', `The token has no "${userClaim}" claim that is a name.`);
    return { ...identityFromRoles(user, claim(payload, rolesClaim)), claims: payload };
  };
}
