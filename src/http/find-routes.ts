import type { Request, Router } from 'express';
import { EntityLockError, shortened } from '../api/error.js';
import type { ListQuery } from '../api/types.js';
import { append } from '../support/lists.js';
import type { RunningService } from '../service/running-service.js';
import { addPath } from './methods.js';
import { parametersOf, queryOf } from './request-target.js';
import type { Route } from './route.js';

const FLAGS = new Map([
  ['true', true],
  ['false', false],
]);

function filterOf(parameters: URLSearchParams): ListQuery['filter'] {
  const byColumn = new Map<string, Map<string, string[]>>();
  for (const [name, value] of parameters) {
    if (!/^filter(\[|$)/.test(name)) continue;
    const [, column, test = 'eq'] = /^filter\[(.*)\]\[(\w*)\]$/s.exec(name) ?? /^filter\[(.*)\]$/s.exec(name) ?? [];
    if (column === undefined) {
      const message = `"${shortened(name, 200)}" is not a filter. Write filter[COLUMN]=VALUE, or filter[COLUMN][TEST]=VALUE.`;
      throw new EntityLockError('bad-request', message);
    }
    const tests = byColumn.get(column) ?? new Map<string, string[]>();
    byColumn.set(column, tests);
    append(tests, test, value);
  }
  const asGiven = ([test, values]: [string, string[]]): [string, unknown] => [
    test,
    test === 'null' ? (FLAGS.get(values.join()) ?? values) : values,
  ];
  return Object.fromEntries(
    [...byColumn].map(([column, tests]) => [column, Object.fromEntries([...tests].map(asGiven))]),
  );
}

/** The service checks it, and names what is malformed. */
export function listQueryOf(request: Request): ListQuery {
  const parameters = parametersOf(request);
  const sort = parameters.getAll('sort').flatMap((terms) =>
    terms
      .split(',')
      .map((term) => term.trim())
      .filter(Boolean),
  );
  return { ...queryOf(request, 'limit', 'after', 'q'), filter: filterOf(parameters), sort };
}

export function addReferenceRoute(router: Router, route: Route, service: RunningService): void {
  addPath(router, '/v1/references/:place/:column', {
    get: route(async ({ request, who }) => {
      const place = String(request.params.place).replaceAll('.', '/');
      const values = parametersOf(request).getAll('value');
      const query = { ...queryOf(request, 'limit', 'q'), ...(values.length > 0 && { values }) };
      return { status: 200, body: await service.lookUp(place, String(request.params.column), query, who) };
    }),
  });
}
