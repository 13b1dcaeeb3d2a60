import type { Request } from 'express';
import { EntityLockError } from '../api/error.js';
import { isJsonObject, parseJson } from '../api/exact-json.js';
import type { Claims } from '../model/viewer.js';
import type { Principal } from './identity.js';

const MAX_DEPTH = 32;
const utf8 = new TextDecoder('utf-8', { fatal: true });

function parseClaims(header: string): Claims | undefined {
  try {
    // Node reads a header's bytes as Latin-1.
    const text = utf8.decode(Buffer.from(header, 'latin1'));
    // The second parse gives plain numbers, as the claims of a JWT have.
    return isJsonObject(parseJson(text, MAX_DEPTH)) ? (JSON.parse(text) as Claims) : undefined;
  } catch {
    return undefined;
  }
}

/** A trusted back end that sends `Lock-Claims` acts for a user with those claims, and no longer sees every row. */
export function withClaims(principal: Principal, { headers }: Request): Principal {
  const header = headers['lock-claims'];
  if (header === undefined) return principal;
  if (!principal.trusted || principal.page)
    throw new EntityLockError('bad-request', 'Only a trusted back end may send Lock-Claims. Send a key with it.');
  const claims = parseClaims(String(header));
  if (!claims)
    throw new EntityLockError('bad-request', 'Lock-Claims must be one JSON object in UTF-8, such as {"tid": "north"}.');
  return { ...principal, trusted: false, claims };
}
