import express, { type Request, type Response } from 'express';
import { EntityLockError } from '../api/error.js';
import { isJsonObject, parseJson } from '../api/exact-json.js';
import { clauseOf } from '../api/setup-error.js';
import type { Data } from '../api/types.js';
import { encodingOf } from '../model/model-file.js';

const MAX_DEPTH = 128;
const JSON_TYPE = /^application\/(?:[\w.-]+\+)?json\s*(?:;|$)/i;
const utf8 = new TextDecoder('utf-8', { fatal: true });

export type BodyReader = (request: Request, response: Response) => Promise<Data>;

function malformed(detail: string): EntityLockError {
  return new EntityLockError('bad-request', detail);
}

/** A byte that the encoding does not have is refused. Replacing it would alter a value. */
function decode(bytes: Buffer, contentType: string): string {
  const declared = /charset="?([\w-]+)/i.exec(contentType)?.[1];
  const detected = encodingOf(bytes);
  const encoding = detected === 'utf-8' ? (declared ?? detected) : detected;
  try {
    return (/^utf-?8$/i.test(encoding) ? utf8 : new TextDecoder(encoding, { fatal: true })).decode(bytes);
  } catch {
    throw malformed(`The body is not valid ${encoding}. Send UTF-8, or name the charset in Content-Type.`);
  }
}

function parse(text: string): unknown {
  try {
    return parseJson(text, MAX_DEPTH);
  } catch (error) {
    throw malformed(`The body is not valid JSON: ${clauseOf(error)}.`);
  }
}

/** The application's own JSON parser has run first, and may have rounded any number this long. */
function requireShortNumbers(value: unknown, depth = 0): void {
  if (depth > MAX_DEPTH) throw malformed(`The body is nested more than ${MAX_DEPTH} levels deep.`);
  if (
    typeof value === 'number' &&
    !Number.isSafeInteger(value) &&
    (Math.abs(value) > 2 ** 53 || Number(value.toPrecision(15)) !== value)
  ) {
    throw malformed(
      `The number ${value} may have been rounded by another body parser. Mount this router before express.json().`,
    );
  }
  if (typeof value === 'object' && value !== null)
    for (const each of Object.values(value)) requireShortNumbers(each, depth + 1);
}

/** Reads a JSON object without altering its numbers. No body reads as an empty object. */
export function bodyReader(limit: number): BodyReader {
  const raw = express.raw({ type: () => true, limit });
  const tooLarge = (): EntityLockError =>
    new EntityLockError('too-large', `A body may have at most ${limit} bytes.`, { limit });
  return async (request, response) => {
    const { 'content-length': length = '0', 'content-type': type = '', 'transfer-encoding': chunked } = request.headers;
    if (length === '0' && !chunked) return {};
    if (Number(length) > limit) throw tooLarge();
    // A form on another site can post any other type without asking.
    if (!JSON_TYPE.test(type)) throw malformed('Send the body as JSON, with "Content-Type: application/json".');
    if (request.body === undefined) {
      const failure = await new Promise<unknown>((resolve) => raw(request, response, resolve));
      if (failure)
        throw (failure as { status?: number }).status === 413
          ? tooLarge()
          : malformed(`The body cannot be read: ${clauseOf(failure)}.`);
    }
    let body: unknown = request.body;
    if (Buffer.isBuffer(body)) body = body.length === 0 ? {} : parse(decode(body, type));
    else requireShortNumbers(body);
    if (!isJsonObject(body)) throw malformed('The body must be a JSON object.');
    return body;
  };
}
