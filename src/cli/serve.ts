import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import express, { type Request, type Response, type Router } from 'express';
import { destination, type Logger, pino } from 'pino';
import { pinoHttp } from 'pino-http';
import { messageOf, SetupError } from '../api/setup-error.js';
import { hasCredentials } from '../access/credentials.js';
import { isLoopback } from '../http/loopback.js';
import { otherMethods } from '../http/methods.js';
import { TIMEOUTS_PER_TRANSFER } from '../http/receive.js';
import { sendProblem } from '../http/reply.js';
import { pathnameOf } from '../http/request-target.js';
import { createRouter, noSuchRoute, type RouterOptions } from '../http/router.js';
import { keepTotal, sampleModel } from '../sample/sample.js';
import { createLockService } from '../service/create-lock-service.js';
import type { LockService } from '../service/lock-service.js';
import { loadHooks } from './load-hooks.js';
import type { DatabaseFlags } from './options.js';
import { explainSample, withUrl } from './with-database.js';

export interface ServeFlags extends DatabaseFlags, Omit<RouterOptions, 'jwt' | 'identify' | 'console'> {
  host: string;
  port: number;
  logLevel: string;
  hooks?: string;
  shutdownTimeoutMs: number;
  jwksUrl?: string;
  jwtIssuer?: string;
  jwtAudience?: string;
  jwtUserClaim?: string;
  jwtRolesClaim?: string;
}

/** Longer than a load balancer's usual minute, so that it never sends on a connection that is being closed. */
const KEEP_ALIVE_MS = 65_000;
const NODE_REQUEST_TIMEOUT_MS = 300_000;
const LAST_REPLIES_MS = 2000;
/** After the shutdown's deadline, for the last replies and for stopping the embedded database. */
const LAST_STEPS_MS = 4000;

function routerOptions(flags: ServeFlags): RouterOptions {
  const { jwksUrl = '', jwtIssuer: issuer = '', jwtAudience: audience = '' } = flags;
  const jwt =
    jwksUrl || issuer || audience
      ? { jwksUrl, issuer, audience, userClaim: flags.jwtUserClaim, rolesClaim: flags.jwtRolesClaim }
      : undefined;
  return { ...flags, jwt };
}

async function createLogger(level: string): Promise<Logger> {
  // Writing a line to a file costs less than handing it to a thread. A pipe may be full, and must not stop the service.
  if (!process.stdout.isTTY) return pino({ level }, destination({ sync: fstatSync(process.stdout.fd).isFile() }));
  const { build } = await import('pino-pretty');
  return pino({ level }, build({ ignore: 'pid,hostname', singleLine: true, sync: true }));
}

async function listen(
  router: Router,
  { host, port, requestTimeoutMs = 0 }: ServeFlags,
  logger: Logger,
): Promise<Server> {
  const app = express().disable('x-powered-by');
  const logsRequests = logger.isLevelEnabled('debug');
  if (logsRequests) {
    // Headers and queries stay out of the log: they can hold keys and tokens.
    const serializers = {
      req: ({ method, url }: { method: string; url: string }) => ({ method, path: pathnameOf(url) }),
      res: ({ statusCode }: { statusCode: number }) => ({ statusCode }),
    };
    app.use(pinoHttp({ logger, useLevel: 'debug', serializers }));
  }
  app.use(router);
  // Not in the router: an application that mounts it may have other methods on these paths.
  app.all(['/', '/healthz', '/readyz', '/metrics', '/openapi.yaml'], otherMethods(['get']));
  app.use((request, response) => sendProblem(response, noSuchRoute(request), logger));
  const handle = (request: IncomingMessage, response: ServerResponse): void => {
    // The application changes the prototype of each request and response, which slows all that touches them.
    if (logsRequests || !request.url?.startsWith('/v1/')) return void app(request, response);
    router(request as Request, response as Response, () => response.end());
  };
  // Node's own limit ends a request whose body nobody reads. It must not cut one short that the router allows.
  const requestTimeout = Math.max(TIMEOUTS_PER_TRANSFER * requestTimeoutMs, NODE_REQUEST_TIMEOUT_MS);
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS, requestTimeout }, handle).listen({
    host,
    port,
    backlog: 4096,
  });
  await once(server, 'listening').catch((error: unknown) => {
    throw new SetupError(`Cannot listen on ${host}:${port} (${messageOf(error)}). Choose another --port or --host.`);
  });
  return server;
}

/** Resolves at the first signal. From then on the process ends within the deadline, whatever it is waiting for. */
async function stopSignal({ shutdownTimeoutMs }: ServeFlags, logger: Logger): Promise<void> {
  // The listeners stay, because npm passes on a signal that the terminal has already sent.
  const signal = await new Promise<string>((resolve) =>
    ['SIGTERM', 'SIGINT', 'SIGHUP'].forEach((name) => process.on(name, resolve)),
  );
  logger.info({ signal }, 'stopping');
  setTimeout(() => process.exit(1), shutdownTimeoutMs + LAST_STEPS_MS).unref();
}

async function shutDown(server: Server, service: LockService, timeoutMs: number): Promise<void> {
  const closed = once(server.close(), 'close');
  const inTime = await Promise.race([service.close().then(() => true), sleep(timeoutMs, false, { ref: false })]);
  const idle = setInterval(() => server.closeIdleConnections(), 20);
  const late = setTimeout(() => server.closeAllConnections(), LAST_REPLIES_MS);
  await closed;
  clearInterval(idle);
  clearTimeout(late);
  if (inTime) return;
  throw new Error(
    `Requests were still running after --shutdown-timeout-ms (${timeoutMs}). The database rolls back what they have not committed.`,
  );
}

/** Runs until SIGTERM or SIGINT. Then running saves finish, and the other held transactions are released. */
export async function serve(flags: ServeFlags): Promise<void> {
  const options = routerOptions(flags);
  if (!isLoopback(flags.host) && !hasCredentials(options)) {
    throw new SetupError(
      `Without credentials every caller is an admin, so --host must be loopback. To listen on ${flags.host}, set --api-keys, --admin-keys or --jwks-url.`,
    );
  }
  // On a machine with plenty of memory, V8 lets garbage reach four times what is live before it collects.
  setFlagsFromString('--heap-growing-percent=50');
  const logger = await createLogger(flags.logLevel);
  const stopped = stopSignal(flags, logger);
  const model =
    flags.config === undefined ? { model: sampleModel, beforeSave: { invoices: keepTotal } } : { model: flags.config };
  const hooks = flags.hooks === undefined ? {} : await loadHooks(flags.hooks);

  await withUrl(flags, async (databaseUrl) => {
    const { dataDir } = flags;
    if (flags.databaseUrl === undefined)
      logger.info({ dataDir }, `no --database-url was given: using the embedded database in ${dataDir}`);
    const service = await createLockService({ ...flags, ...model, ...hooks, databaseUrl, logger }).catch(
      explainSample(flags),
    );
    let server: Server;
    try {
      server = await listen(createRouter(service, options), flags, logger);
    } catch (error) {
      await service.close();
      throw error;
    }
    const { port } = server.address() as AddressInfo;
    const url = `http://${flags.host.includes(':') ? `[${flags.host}]` : flags.host}:${port}`;
    logger.info({ url, port, strategy: flags.strategy }, `listening on ${url}`);
    await stopped;
    await shutDown(server, service, flags.shutdownTimeoutMs);
  });
}
