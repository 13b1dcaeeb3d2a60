import { EntityLockError, hasCode } from '../api/error.js';
import { pause } from './clock.js';
import { randomId } from './random-id.js';
import type { RequestOptions, Transport } from './transport.js';

/** The pause before each time that a write is sent again. */
const PAUSES_MS = [100, 500, 2000];

export interface RepeatOptions {
  /** Writes with the same key are stored once, within a day. Default: a new random key. */
  idempotencyKey?: string;
}

/** Whether the answer to a write's first attempt says that nothing was stored. */
export function isRefusal(error: unknown): error is EntityLockError {
  return error instanceof EntityLockError && error.code !== 'outcome-unknown';
}

/**
 * Whether the answer to a later attempt says that none was stored. The service has not looked at the key if it did not
 * accept the caller, or could not ask its database.
 */
export function isFinalRefusal(error: unknown): error is EntityLockError {
  return error instanceof EntityLockError && error.status < 500 && error.code !== 'unauthorized';
}

/**
 * Sends a write with an `Idempotency-Key`, and again if its outcome is unknown. All attempts share one time limit.
 * A service that names no store for its keys would ignore them, and is never sent a write twice.
 */
export async function write<Body>(
  transport: Transport,
  method: string,
  route: string,
  options: RequestOptions,
): Promise<Body> {
  const endsAt = performance.now() + transport.timeoutMs;
  if (transport.keyStore === undefined) await transport.request('GET', 'identity');
  const store = transport.keyStore;
  // No key is made up for such a service, since its CORS rules would not let a browser send the header.
  if (!store) return transport.request(method, route, options);
  const keyed = { ...options, idempotencyKey: options.idempotencyKey ?? randomId() };
  let failure: unknown;
  try {
    return await transport.request(method, route, keyed);
  } catch (error) {
    if (isRefusal(error) || (error instanceof DOMException && error.name === 'TimeoutError')) throw error;
    failure = error;
  }
  for (const pauseMs of PAUSES_MS) {
    const timeoutMs = Math.floor(endsAt - performance.now() - pauseMs);
    if (timeoutMs <= 0) break;
    await pause(pauseMs);
    try {
      return await transport.request(method, route, { ...keyed, resentTo: store, timeoutMs });
    } catch (error) {
      if (isFinalRefusal(error) || hasCode(error, 'outcome-unknown')) throw error;
    }
  }
  throw failure;
}
