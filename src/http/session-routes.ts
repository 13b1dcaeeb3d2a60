import type { Router } from 'express';
import type { SessionRequest } from '../api/types.js';
import { sha256 } from '../support/sha256.js';
import type { RunningService } from '../service/running-service.js';
import { addPath } from './methods.js';
import { parametersOf } from './request-target.js';
import type { Handler, Route } from './route.js';

export function addSessionRoutes(router: Router, route: Route, service: RunningService): void {
  addPath(router, '/v1/sessions', {
    post: route(async ({ body, who }) => {
      const request = { ...body, user: who.rights.identity.user ?? body.user } as SessionRequest;
      return { status: 201, body: await service.openSession(request) };
    }),
  });

  const options = { extension: 'always', openToPages: true } as const;
  const report: Handler = async ({ who, body }) => ({
    status: 200,
    body: await service.heartbeat(who.token, who, body),
  });
  const [heartbeat, check] = [route(report, options), route(report, { ...options, extension: 'never' })];
  addPath(router, '/v1/session/heartbeat', { post: heartbeat });

  addPath(router, '/v1/session', {
    get: (request, ...rest) => (parametersOf(request).get('extend') === 'false' ? check : heartbeat)(request, ...rest),
    delete: route(async ({ who }) => {
      await service.closeSession(who.token, who);
      return { status: 204 };
    }, options),
  });

  addPath(router, '/v1/identity', {
    get: route(({ who: { rights, viewer } }) => {
      const { user, admin, readOnly, lockOnly, types } = rights.identity;
      const scopeId = viewer.limited ? sha256(viewer.scopeKey, 'base64url').slice(0, 22) : undefined;
      return { status: 200, body: { user, admin, readOnly, lockOnly: lockOnly || undefined, types, scopeId } };
    }),
  });
}
