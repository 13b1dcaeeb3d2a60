import { STATUS_CODES } from 'node:http';
import type { Response } from 'express';
import { EntityLockError, type ErrorDetails, shortened } from '../api/error.js';
import { stringifyJson } from '../api/exact-json.js';
import { loggable, type Logger } from '../service/logger.js';

const LARGE_REPLY = 64 * 1024;

export interface Reply {
  status: number;
  body?: unknown;
  headers?: Record<string, string>;
}

/** `response.json` would answer 304 for a known ETag. That would be wrong, since an ETag covers the data but not its locks. */
export function send(
  response: Response,
  { status, body, headers }: Reply,
  type = 'application/json; charset=utf-8',
): void {
  const text = body === undefined ? undefined : stringifyJson(body);
  const content = text === undefined ? undefined : { 'Content-Type': type, 'Content-Length': Buffer.byteLength(text) };
  response.writeHead(status, {
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...content,
    ...headers,
  });
  // A large reply waits for a slow reader outside the heap.
  response.end(text !== undefined && text.length > LARGE_REPLY ? Buffer.from(text) : text);
}

function asProblem(error: unknown, logger: Logger): EntityLockError {
  if (error instanceof EntityLockError) return error;
  if (error instanceof URIError) return new EntityLockError('bad-request', 'The URL is not valid percent-encoding.');
  logger.error(loggable(error), 'a request failed');
  return new EntityLockError('internal', "The request failed. The service's log has the cause.");
}

interface Problem {
  status: number;
  code: string;
  message: string;
  details?: ErrorDetails;
}

/** Answers with an RFC 9457 problem. */
export function sendProblemBody(
  response: Response,
  { status, code, message, details }: Problem,
  headers: Record<string, string>,
): void {
  const detail = shortened(message, 5000);
  const body = { type: 'about:blank', title: STATUS_CODES[status], status, code, detail, ...details };
  send(response, { status, body, headers }, 'application/problem+json');
}

export function sendProblem(response: Response, error: unknown, logger: Logger): void {
  if (response.headersSent || response.destroyed) return void response.destroy();
  const problem = asProblem(error, logger);
  sendProblemBody(response, problem, {
    ...(problem.status === 503 && { 'Retry-After': '1' }),
    ...(problem.status === 401 && { 'WWW-Authenticate': 'Bearer' }),
  });
}
