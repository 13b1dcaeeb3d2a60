import type { Request, Router } from 'express';
import { decodeLeniently } from '../api/decode-leniently.js';
import { EntityLockError } from '../api/error.js';
import type { Data, EntityState } from '../api/types.js';
import { decodePart } from '../model/path.js';
import type { RunningService } from '../service/running-service.js';
import { listQueryOf } from './find-routes.js';
import { addPath } from './methods.js';
import type { Reply } from './reply.js';
import { pathnameOf } from './request-target.js';
import type { Route } from './route.js';

const PREFIX = '/v1/entities/';

/** Matched without a parameter, which express would decode: `%2F` inside a key is not the slash between segments. */
const ENTITY = /^\/v1\/entities\/[^/]+\//;
const BELOW_ROOT = /^\/v1\/entities\/[^/]+\/[^/]+\/[^/]/;
const TYPE = /^\/v1\/entities\/[^/]+$/;

const pathOf = (request: Request): string => pathnameOf(request.url).slice(PREFIX.length);

function entityReply(status: number, entity: EntityState, headers?: Record<string, string>): Reply {
  return { status, body: entity, headers: { ETag: `"${entity.version}"`, ...headers } };
}

function createdReply(request: Request, created: EntityState): Reply {
  const location = request.baseUrl + PREFIX + created.path.replace(/[^\p{ASCII}]+/gu, encodeURIComponent);
  return entityReply(201, created, { Location: location });
}

/** A proxy that compresses a reply marks its ETag as weak, so that mark is passed over. */
function versionsOf(request: Request): string[] {
  const versions = (request.headers['if-match'] ?? '')
    .split(',')
    .map((tag) => tag.trim().replace(/^(?:W\/)?"(.*)"$/, '$1'));
  if (versions.every((version) => version === '' || version === '*')) {
    throw new EntityLockError('precondition-required', 'Send the version that you read, as If-Match: "<version>".');
  }
  return versions;
}

export function addEntityRoutes(router: Router, route: Route, service: RunningService): void {
  const onEntity = {
    get: route(async ({ request, who }) => entityReply(200, await service.read(pathOf(request), who.token, who))),
    put: route(
      async ({ request, who, body }) =>
        entityReply(200, await service.update(pathOf(request), body.data as Data, versionsOf(request), who)),
      { entities: true },
    ),
    delete: route(async ({ request, who }) => {
      await service.delete(pathOf(request), versionsOf(request), who);
      return { status: 204 };
    }),
  };
  addPath(router, BELOW_ROOT, {
    ...onEntity,
    post: route(
      async ({ request, who, body }) => {
        const path = pathOf(request);
        const slash = path.lastIndexOf('/');
        const added = await service.add(
          path.slice(0, slash),
          decodePart(path.slice(slash + 1)),
          body.data as Data,
          who,
        );
        return createdReply(request, added);
      },
      { entities: true },
    ),
  });
  addPath(router, ENTITY, onEntity);

  addPath(router, TYPE, {
    get: route(async ({ request, who }) => {
      const type = pathOf(request);
      const columnsOf = (): string[] =>
        Object.values(service.describe(who).entities)
          .filter(({ name }) => name === decodeLeniently(type))
          .flatMap(({ columns }) => columns.map(({ name }) => name));
      return { status: 200, body: await service.list(type, listQueryOf(request, columnsOf), who) };
    }),
    post: route(
      async ({ request, who, body }) =>
        createdReply(request, await service.create(pathOf(request), body.data as Data, who)),
      { entities: true },
    ),
  });

  addPath(router, '/v1/entities', { get: route(({ who }) => ({ status: 200, body: service.describe(who) })) });
}
