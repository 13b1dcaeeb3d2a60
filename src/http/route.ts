import type { Request, RequestHandler, Response } from 'express';
import type { Data } from '../api/types.js';
import type { Session } from '../locking/session.js';
import type { Caller } from '../service/lock-service.js';
import type { RunningService } from '../service/running-service.js';
import { BodyReader, type Shares } from './body.js';
import type { Authenticate } from '../access/credentials.js';
import { TIMEOUTS_PER_TRANSFER } from './receive.js';
import { type Reply, send, sendProblem } from './reply.js';
import { Rights } from '../access/rights.js';

/** An authenticated request. */
export interface Call {
  request: Request;
  response: Response;
  rights: Rights;
  /** Empty if there is none. */
  token: string;
  /** The token's session, if it has not ended and the route has looked it up. */
  session: Session | undefined;
  caller: Caller;
  body: Data;
}

/** Returns nothing if it has answered by itself. */
export type Handler = (call: Call) => Reply | undefined | Promise<Reply | undefined>;

export interface RouteOptions {
  /** It takes entity data. Any other route takes only a small body. */
  entities?: boolean;
  /** The handler has the service look the session up, and calls {@link Rights.requireOwn} itself. */
  checksSession?: boolean;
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
    async (request, response) => {
      let rights: Rights | undefined;
      const shares: Shares = {};
      try {
        rights = new Rights(await authenticate(request));
        const { user, types, admin, claims, trusted } = rights.identity;
        const token = String(request.headers['lock-session'] ?? '');
        const session = token && !options.checksSession ? await service.findSession(token) : undefined;
        if (session) rights.requireOwn(session);
        // Whoever may not write takes no share of the memory for writes.
        if (options.entities) rights.requireWrite();
        const bodies = options.entities ? entityBodies : otherBodies;
        const body = request.method === 'GET' ? {} : await bodies.read(request, response, shares);
        const caller = { token, user: user ?? undefined, types, admin, claims, trusted };
        const reply = await handler({ request, response, rights, token, session, body, caller });
        if (reply) send(response, reply);
      } catch (error) {
        const allTypes = (): string[] => {
          const { entities, resources = [] } = service.describe();
          return [...Object.keys(entities), ...resources];
        };
        sendProblem(response, rights ? rights.refusal(error, allTypes) : error, service.logger);
      } finally {
        shares.inFlight?.();
        shares.parsed?.();
        if (response.writableEnded && response.writableLength > 0)
          dropIfUnread(response, TIMEOUTS_PER_TRANSFER * requestTimeoutMs);
      }
    };
}
