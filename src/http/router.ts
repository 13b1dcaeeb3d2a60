import cors from 'cors';
import express, { type ErrorRequestHandler, type Request, type Router } from 'express';
import { EntityLockError } from '../api/error.js';
import type { ModelTypes } from '../api/model-types.js';
import { SetupError } from '../api/setup-error.js';
import type { LockService } from '../service/lock-service.js';
import { RunningService } from '../service/running-service.js';
import { DEFAULT_BODY_BYTES } from './body.js';
import { authenticator, type CredentialOptions, hasCredentials } from '../access/credentials.js';
import { addEntityRoutes } from './entity-routes.js';
import { EventStreams } from './event-streams.js';
import { addReferenceRoute } from './find-routes.js';
import { addLockRoutes } from './lock-routes.js';
import { requireLocal } from './loopback.js';
import { addPath } from './methods.js';
import { send, sendProblem } from './reply.js';
import { pathnameOf } from './request-target.js';
import { routeMaker } from './route.js';
import { addSessionRoutes } from './session-routes.js';
import { addConsoleRoutes, addElementRoute, addOpenApiRoute, type ConsoleOptions } from './static-routes.js';

export interface RouterOptions extends CredentialOptions, ConsoleOptions {
  /** Origins, such as `https://app.example.com`, whose pages may call the API. */
  corsOrigins?: string[];
  /** Of a body with entity data. Default 16 MiB. */
  maxBodyBytes?: number;
  /** Open event streams. Default 10,000. */
  maxSubscribers?: number;
  /**
   * Milliseconds for each of these: `identify` to answer, a pause in a body, its turn to come, and a subscriber to
   * take its events. A whole body or reply may take five times as long. Default 60,000.
   */
  requestTimeoutMs?: number;
  /** Serve the console at the router's root. Default true. */
  console?: boolean;
}

const DAY_MS = 86_400_000;

const API_PATH = /^\/v1\//i;
const EXPOSED_HEADERS = ['ETag', 'Location', 'Retry-After', 'Idempotency-Store', 'Idempotency-Replayed'];

/** What the router leaves to the application that mounts it. */
const FOREIGN_PATH = /^\/(?!$|#|v1\b|console\b|healthz|readyz|metrics|openapi\.yaml|lock\.js)/i;

export function noSuchRoute(request: Request): EntityLockError {
  return new EntityLockError(
    'not-found',
    `There is no route ${request.method} ${request.baseUrl}${pathnameOf(request.url)}. See /openapi.yaml.`,
  );
}

function originOf(text: string): string {
  const origin = URL.canParse(text) ? new URL(text).origin : 'null';
  if (origin === 'null')
    throw new SetupError(`"${text}" is not an origin. List each one, as in https://app.example.com.`);
  return origin;
}

/**
 * The HTTP API, health routes and console as an express router, to be mounted under any prefix and before any body
 * parser. With no credentials it answers only loopback, and every caller is an admin.
 */
export function createRouter<Model extends ModelTypes = ModelTypes>(
  service: LockService<Model>,
  options: RouterOptions = {},
): Router {
  if (!(service instanceof RunningService))
    throw new SetupError('createRouter needs the result of await createLockService().');
  const { maxBodyBytes = DEFAULT_BODY_BYTES, maxSubscribers = 10_000, requestTimeoutMs = 60_000 } = options;
  const limits = { maxBodyBytes, maxSubscribers, requestTimeoutMs };
  for (const [name, value] of Object.entries(limits))
    if (!Number.isInteger(value) || value < 1) throw new SetupError(`${name} must be a whole number from 1.`);
  if (requestTimeoutMs > DAY_MS) throw new SetupError(`requestTimeoutMs must be at most ${DAY_MS}.`);
  const origins = (options.corsOrigins ?? []).map(originOf);
  const authenticate = authenticator(options, requestTimeoutMs);
  const route = routeMaker(service, authenticate, limits);
  const router = express.Router();

  const localOnly = !hasCredentials(options);
  router.use((request, response, next) => {
    const path = pathnameOf(request.url);
    if (API_PATH.test(path)) response.setHeader('Idempotency-Store', service.keys.id);
    if (localOnly && !FOREIGN_PATH.test(path)) requireLocal(request, origins);
    next();
  });
  if (origins.length > 0) router.use('/v1', cors({ origin: origins, exposedHeaders: EXPOSED_HEADERS, maxAge: 600 }));

  addLockRoutes(router, route, service);
  addEntityRoutes(router, route, service);
  addReferenceRoute(router, route, service);
  addSessionRoutes(router, route, service);
  const streams = new EventStreams(service, authenticate, limits);
  addPath(router, '/v1/events', { get: route((call) => streams.open(call)) });
  router.use('/v1', (request) => {
    throw noSuchRoute(request);
  });

  router.get('/healthz', (_request, response) => send(response, { status: 200, body: { status: 'alive' } }));
  router.get('/readyz', async (_request, response) => {
    const reason = await service.whyNotReady();
    if (reason !== undefined) throw new EntityLockError('database-unavailable', reason);
    send(response, { status: 200, body: { status: 'ready' } });
  });
  router.get(
    '/metrics',
    route(async ({ response }) => {
      const text = await service.metrics();
      response
        .writeHead(200, { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8', 'Cache-Control': 'no-store' })
        .end(text);
      return undefined;
    }),
  );
  addOpenApiRoute(router);
  addElementRoute(router);
  if (options.console ?? true) addConsoleRoutes(router, options);

  // express knows an error handler by its four parameters.
  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  const onError: ErrorRequestHandler = (error, _request, response, _next) =>
    sendProblem(response, error, service.logger);
  router.use(onError);
  return router;
}
