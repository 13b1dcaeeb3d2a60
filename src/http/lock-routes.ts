import type { Request, Router } from 'express';
import type { LockRequest, NextRequest, SaveRequest } from '../api/types.js';
import type { RunningService } from '../service/running-service.js';
import { whenCallerLeaves } from './caller-leaves.js';
import { addPath } from './methods.js';
import { parametersOf, queryOf } from './request-target.js';
import type { Route } from './route.js';

const idOf = (request: Request): string => String(request.params.id);

// The service checks the shape of each body, so the casts below are safe.
export function addLockRoutes(router: Router, route: Route, service: RunningService): void {
  addPath(router, '/v1/locks', {
    post: route(async ({ response, who, body }) => {
      const signal = body.waitMs || body.next ? whenCallerLeaves(response) : undefined;
      const granted = await service.lock(who.token, body as unknown as LockRequest | NextRequest, signal, who);
      if (!granted) return { status: 204 };
      const { created, ...grant } = granted;
      return { status: created ? 201 : 200, body: grant };
    }),
    get: route(async ({ request, who }) => {
      const paths = parametersOf(request).getAll('path').filter(Boolean);
      const query = { ...queryOf(request, 'user', 'limit', 'after'), path: paths.length > 0 ? paths : undefined };
      return { status: 200, body: await service.locks(query, who) };
    }),
  });

  addPath(router, '/v1/locks/:id/save', {
    post: route(
      async ({ request, who, body }) => {
        return { status: 200, body: await service.save(who.token, idOf(request), body as unknown as SaveRequest, who) };
      },
      { entities: true },
    ),
  });

  addPath(router, '/v1/locks/:id', {
    delete: route(
      async ({ request, who }) => {
        await service.unlock(who.token, idOf(request), who);
        return { status: 204 };
      },
      { openToPages: true },
    ),
    get: route(async ({ request, who }) => ({ status: 200, body: await service.getLock(idOf(request), who) })),
  });

  addPath(router, '/v1/locks/:id/break', {
    post: route(async ({ request, who, body }) => {
      await service.breakLock(idOf(request), body as { reason: string }, who);
      return { status: 204 };
    }),
  });

  addPath(router, '/v1/locks/:id/release-request', {
    post: route(async ({ request, who, body }) => {
      await service.requestRelease(idOf(request), body, who);
      return { status: 202 };
    }),
  });
}
