import type { Request, RequestHandler, Response } from 'express';
import type { Data } from '../api/types.js';
import type { Extension } from '../locking/strategy.js';
import type { RunningService } from '../service/running-service.js';
import { withTrace } from '../service/trace.js';
import { letOthersIn } from '../support/heavy-work.js';
import { BodyReader, type Shares } from './body.js';
import type { Authenticate } from '../access/credentials.js';
import { repeatOf } from './idempotency.js';
import { TIMEOUTS_PER_TRANSFER } from './receive.js';
import { type Reply, send, sendProblem } from './reply.js';
import type { Requester } from '../access/requester.js';

/** An authenticated request. */
export interface Call {
  request: Request;
  response: Response;
  /** The service takes it in place of a library's `caller`, and holds the request to its rights. */
  who: Requester;
  body: Data;
}

/** Returns nothing if it has answered by itself. */
export type Handler = (call: Call) => Reply | undefined | Promise<Reply | undefined>;

export interface RouteOptions {
  /** It takes entity data. Any other route takes only a small body. */
  entities?: boolean;
  /** When a request extends its session. Default: unless that was done a moment ago. */
  extension?: Extension;
  /** The token of a `page` session is credential enough. */
  openToPages?: boolean;
}

export type Route = (handler: Handler, options?: RouteOptions) => RequestHandler;

export interface RouteLimits {
  maxBodyBytes: number;
  requestTimeoutMs: number;
}

/** A reply that nobody takes would stay in memory for as long as its connection. */
function dropIfUnread(response: Response, timeoutMs: number): void {
  if (response.destroyed) return;
  const timer = setTimeout(() => response.destroy(), timeoutMs).unref();
  response.once('close', () => clearTimeout(timer));
}

/**
 * The steps that every API route shares: credentials, session, body, and the reply or the problem. They use nothing
 * that an express application adds to a request.
 */
export function routeMaker(service: RunningService, authenticate: Authenticate, limits: RouteLimits): Route {
  const { maxBodyBytes, requestTimeoutMs } = limits;
  const entityBodies = BodyReader.forEntities(maxBodyBytes, requestTimeoutMs);
  const otherBodies = BodyReader.forOthers(maxBodyBytes, requestTimeoutMs);

  return (handler, options = {}) =>
    (request, response) =>
      withTrace(request.headers.traceparent, async () => {
        const shares: Shares = {};
        try {
          const token = String(request.headers['lock-session'] ?? '');
          const principal = await authenticate(request, options.openToPages);
          const who = await service.identify(principal, token, options.extension);
          who.repeat = repeatOf(request);
          if (principal.page) who.requireSession();
          // Whoever may not write takes no share of the memory for writes.
          if (options.entities) who.rights.requireWrite();
          const bodies = options.entities ? entityBodies : otherBodies;
          const body = request.method === 'GET' ? {} : await bodies.read(request, response, shares);
          const reply = await handler({ request, response, who, body });
          if (who.replayed) response.setHeader('Idempotency-Replayed', 'true');
          if (reply?.body) await letOthersIn();
          if (reply) send(response, reply);
        } catch (error) {
          sendProblem(response, error, service.logger);
        } finally {
          shares.inFlight?.();
          shares.parsed?.();
          if (response.writableEnded && response.writableLength > 0)
            dropIfUnread(response, TIMEOUTS_PER_TRANSFER * requestTimeoutMs);
        }
      });
}
