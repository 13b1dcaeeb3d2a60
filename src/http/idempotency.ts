import type { Request } from 'express';
import type { Repeat } from '../access/requester.js';

const QUOTED = /^"((?:[^"\\]|\\["\\])*)"$/;

/** What a request's `Idempotency-Key` and `Idempotency-Store` say. The service checks the key, if the request is a write. */
export function repeatOf({ headers }: Request): Repeat | undefined {
  const given = headers['idempotency-key']?.toString();
  if (given === undefined) return undefined;
  const key = QUOTED.exec(given)?.[1]?.replace(/\\(.)/g, '$1') ?? given;
  return { key, firstSentTo: headers['idempotency-store']?.toString() };
}
