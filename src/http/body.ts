import { getHeapStatistics } from 'node:v8';
import type { Request, Response } from 'express';
import { EntityLockError } from '../api/error.js';
import { isJsonObject, parseJson } from '../api/exact-json.js';
import { clauseOf } from '../api/setup-error.js';
import type { Data } from '../api/types.js';
import { encodingOf } from '../model/file/model-file.js';
import { Budget, type Release } from '../service/write/budget.js';
import { heavyStep } from '../support/heavy-work.js';
import { whenCallerLeaves } from './caller-leaves.js';
import { type JsonLimits, requireWithinLimits } from './json-limits.js';
import { receive } from './receive.js';

const MAX_DEPTH = 128;
const JSON_TYPE = /^application\/(?:[\w.-]+\+)?json\s*(?:;|$)/i;
const utf8 = new TextDecoder('utf-8', { fatal: true });

export const DEFAULT_BODY_BYTES = 16 * 1024 * 1024;
const SMALL_BODY_BYTES = 256 * 1024;
const LARGE_BODY_BYTES = 1024 * 1024;

/**
 * The bytes of the write bodies that may be held in parsed form at one time. Parsing can make a body about 32 times as
 * large, and these may fill an eighth of the heap. There is one budget for the process, since there is one heap.
 */
const parsedBodies = new Budget(getHeapStatistics().heap_size_limit / 8 / 32);

interface BodyLimits extends JsonLimits {
  bytes: number;
  /** For the bytes of all such bodies, from their arrival to the end of their requests. */
  inFlight: Budget;
  /** If it is given, large bodies wait for room in it before they are parsed. */
  parsed?: Budget;
}

/** What a request's body holds of the budgets. Its route releases them when it has answered. */
export interface Shares {
  inFlight?: Release;
  parsed?: Release;
}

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

function tooLarge(limit: number): EntityLockError {
  return new EntityLockError('too-large', `This body may have at most ${limit} bytes.`, { limit });
}

function busy(): EntityLockError {
  return new EntityLockError('capacity', "The service is busy with other requests' bodies. Try again shortly.");
}

/** Reads JSON objects without altering their numbers. It checks the size of a body before it keeps or parses it. */
export class BodyReader {
  private constructor(
    private readonly limits: BodyLimits,
    private readonly timeoutMs: number,
  ) {}

  /** For the routes that take entities. The other limits grow with `bytes`, but a low one does not shrink them. */
  static forEntities(bytes: number, timeoutMs: number): BodyReader {
    const scale = Math.max(bytes, DEFAULT_BODY_BYTES);
    const counts = {
      values: Math.floor(scale / 8),
      containers: Math.floor(scale / 32),
      exactNumbers: Math.floor(scale / 32),
      names: Math.floor(scale / 128),
    };
    return new BodyReader({ bytes, ...counts, inFlight: new Budget(8 * scale), parsed: parsedBodies }, timeoutMs);
  }

  static forOthers(maxBodyBytes: number, timeoutMs: number): BodyReader {
    const bytes = Math.min(maxBodyBytes, SMALL_BODY_BYTES);
    const inFlight = new Budget(64 * SMALL_BODY_BYTES);
    return new BodyReader({ bytes, values: 1000, containers: 1000, inFlight }, timeoutMs);
  }

  /** No body reads as an empty object. */
  async read(request: Request, response: Response, shares: Shares): Promise<Data> {
    const { 'content-length': length = '0', 'content-type': type = '', 'transfer-encoding': chunked } = request.headers;
    if (length === '0' && !chunked) return {};
    if (Number(length) > this.limits.bytes) throw tooLarge(this.limits.bytes);
    // A form on another site can post any other type without asking.
    if (!JSON_TYPE.test(type)) throw malformed('Send the body as JSON, with "Content-Type: application/json".');
    let body: unknown = request.body;
    if (body === undefined) body = await receive(request, (bytes) => this.allow(bytes, shares), this.timeoutMs);
    if (!Buffer.isBuffer(body)) requireShortNumbers(body);
    else if (body.length === 0) return {};
    else {
      const large = body.length > LARGE_BODY_BYTES;
      if (large) await heavyStep();
      let text: string | undefined = decode(body, type);
      requireWithinLimits(text, this.limits);
      const { parsed } = this.limits;
      shares.parsed = parsed?.tryTake(body.length);
      if (parsed && !shares.parsed) {
        // The body waits for its turn outside the heap.
        text = undefined;
        shares.parsed = await parsed.take(body.length, this.timeoutMs, whenCallerLeaves(response));
        if (!shares.parsed) throw busy();
      }
      if (large) await heavyStep();
      body = parse(text ?? decode(body, type));
    }
    if (!isJsonObject(body)) throw malformed('The body must be a JSON object.');
    return body;
  }

  /** Counts what has arrived, not what was announced, so that an idle connection holds nothing. */
  private allow(bytes: number, shares: Shares): void {
    if (bytes > this.limits.bytes) throw tooLarge(this.limits.bytes);
    shares.inFlight?.();
    shares.inFlight = this.limits.inFlight.tryTake(bytes);
    if (!shares.inFlight) throw busy();
  }
}
