import type { Router } from 'express';
import { EntityLockError } from '../api/error.js';
import { isJsonObject } from '../api/exact-json.js';
import type { Json, Lock, LockRequest, SaveRequest } from '../api/types.js';
import { lockNotCovered } from '../locking/grant/claim.js';
import { sessionExpired } from '../locking/session.js';
import type { RunningService } from '../service/running-service.js';
import { whenCallerLeaves } from './caller-leaves.js';
import { addPath } from './methods.js';
import { queryOf } from './request-target.js';
import type { Call, Route } from './route.js';

const idOf = ({ request }: Call): string => String(request.params.id);
/** For a look at a lock that is not sent on, and so needs no `blocking`. */
const inPassing = ({ caller }: Call): Call['caller'] => ({ ...caller, admin: false });
const listIn = (value: Json | undefined): Json[] => (Array.isArray(value) ? value : []);

// The service checks each body's shape, so the casts below claim nothing.
export function addLockRoutes(router: Router, route: Route, service: RunningService): void {
  async function visibleLock(call: Call, caller = call.caller): Promise<Lock> {
    const [lock] = call.rights.locks([await service.getLock(idOf(call), caller)]);
    if (!lock) throw lockNotCovered();
    return lock;
  }

  addPath(router, '/v1/locks', {
    post: route(async ({ token, body, rights, response, caller }) => {
      rights.requireWrite(listIn(body.paths));
      const signal = body.waitMs ? whenCallerLeaves(response) : undefined;
      const { created, ...grant } = await service.lock(token, body as unknown as LockRequest, signal, caller);
      return { status: created ? 201 : 200, body: grant };
    }),
    get: route(async ({ request, rights, caller }) => {
      const query = queryOf(request, 'path', 'user', 'limit', 'after');
      rights.requireRead(query.path);
      const { items, next } = await service.locks(query, caller);
      return { status: 200, body: { items: rights.locks(items), next } };
    }),
  });

  addPath(router, '/v1/locks/:id/save', {
    post: route(
      async (call) => {
        call.rights.requireWrite(listIn(call.body.changes).map((change) => isJsonObject(change) && change.path));
        const request = call.body as unknown as SaveRequest;
        return { status: 200, body: await service.save(call.token, idOf(call), request, call.caller) };
      },
      { entities: true },
    ),
  });

  addPath(router, '/v1/locks/:id', {
    delete: route(async (call) => {
      await service.unlock(call.token, idOf(call), call.caller);
      return { status: 204 };
    }),
    get: route(async (call) => ({ status: 200, body: await visibleLock(call) })),
  });

  addPath(router, '/v1/locks/:id/break', {
    post: route(async (call) => {
      const { rights, session, token } = call;
      rights.requireWrite();
      const lock = await service.getLock(idOf(call), inPassing(call));
      if (!lock.paths.every((path) => rights.sees(path))) throw lockNotCovered();
      const user = rights.identity.user ?? session?.user;
      if (!rights.identity.admin && user !== lock.user) {
        if (token && !session) throw sessionExpired();
        throw new EntityLockError(
          'forbidden',
          "Only an admin, or a session of the holder's own user, may break a lock.",
        );
      }
      await service.breakLock(lock.id, call.body as { reason: string }, { ...call.caller, user: user ?? 'admin' });
      return { status: 204 };
    }),
  });

  addPath(router, '/v1/locks/:id/release-request', {
    post: route(async (call) => {
      call.rights.requireWrite();
      await service.requestRelease((await visibleLock(call, inPassing(call))).id, call.body, call.caller);
      return { status: 202 };
    }),
  });
}
