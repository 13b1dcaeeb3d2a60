import type { Router } from 'express';
import type { SessionRequest } from '../api/types.js';
import { sha256 } from '../support/sha256.js';
import type { RunningService } from '../service/running-service.js';
import { addPath } from './methods.js';
import type { Route } from './route.js';

export function addSessionRoutes(router: Router, route: Route, service: RunningService): void {
  addPath(router, '/v1/sessions', {
    post: route(async ({ body, rights: { identity } }) => {
      const request = { ...body, user: identity.user ?? body.user } as SessionRequest;
      return { status: 201, body: await service.openSession(request) };
    }),
  });

  const heartbeat = route(
    async ({ token, rights, caller }) => {
      const session = await service.heartbeat(token, caller);
      rights.requireOwn(session);
      session.locks = rights.locks(session.locks);
      return { status: 200, body: session };
    },
    { checksSession: true },
  );
  addPath(router, '/v1/session/heartbeat', { post: heartbeat });

  addPath(router, '/v1/session', {
    get: heartbeat,
    delete: route(async ({ token }) => {
      await service.closeSession(token);
      return { status: 204 };
    }),
  });

  addPath(router, '/v1/identity', {
    get: route(({ rights, caller }) => {
      const { user, admin, readOnly, types } = rights.identity;
      const viewer = service.viewerOf(caller);
      const scopeId = viewer.limited ? sha256(viewer.scopeKey, 'base64url').slice(0, 22) : undefined;
      return { status: 200, body: { user, admin, readOnly, types, scopeId } };
    }),
  });
}
