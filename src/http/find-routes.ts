import type { Request, Router } from 'express';
import { EntityLockError, shortened } from '../api/error.js';
import type { ListQuery } from '../api/types.js';
import { append } from '../support/lists.js';
import type { RunningService } from '../service/running-service.js';
import { addPath } from './methods.js';
import { parametersOf, queryOf } from './request-target.js';
import type { Route } from './route.js';

const FILTER = /^filter(\[|$)/;
const SINGLE_PARAMETERS = ['limit', 'after', 'q', 'timeZone'];
const LIST_PARAMETERS = [...SINGLE_PARAMETERS, 'sort'];

const FLAGS = new Map([
  ['true', true],
  ['false', false],
]);

function filterOf(parameters: URLSearchParams): ListQuery['filter'] {
  const byColumn = new Map<string, Map<string, string[]>>();
  for (const [name, value] of parameters) {
    if (!FILTER.test(name)) continue;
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

/** Ignoring `?customer=7` would return every row, and the caller would take them for that customer's. */
function refuseBareColumns(parameters: URLSearchParams, columnsOf: () => string[]): void {
  const unknown = [...parameters.keys()].filter((name) => !LIST_PARAMETERS.includes(name) && !FILTER.test(name));
  if (unknown.length === 0) return;
  const columns = columnsOf();
  for (const name of unknown) {
    const [, bare = name, test = ''] = /^(.+?)(\[\w*\])$/s.exec(name) ?? [];
    const column =
      columns.find((each) => each === bare) ?? columns.find((each) => each.toLowerCase() === bare.toLowerCase());
    if (column === undefined) continue;
    const spelling = `filter[${column}]${test === '[]' ? '' : test}=VALUE`;
    throw new EntityLockError(
      'bad-request',
      `"${shortened(name, 200)}" is not a parameter. To filter, write ${spelling}.`,
    );
  }
}

/**
 * The service checks the values, and names what is malformed.
 * @param columnsOf The names of the listed type's columns, as far as the caller may know them.
 */
export function listQueryOf(request: Request, columnsOf: () => string[]): ListQuery {
  const parameters = parametersOf(request);
  refuseBareColumns(parameters, columnsOf);
  const sort = parameters.getAll('sort').flatMap((terms) =>
    terms
      .split(',')
      .map((term) => term.trim())
      .filter(Boolean),
  );
  return { ...queryOf(request, ...SINGLE_PARAMETERS), filter: filterOf(parameters), sort };
}

export function addReferenceRoute(router: Router, route: Route, service: RunningService): void {
  addPath(router, '/v1/references/:place/:column', {
    get: route(async ({ request, who }) => {
      const place = String(request.params.place).replaceAll('.', '/');
      const values = parametersOf(request).getAll('value');
      const query = { ...queryOf(request, 'limit', 'after', 'q'), ...(values.length > 0 && { values }) };
      return { status: 200, body: await service.lookUp(place, String(request.params.column), query, who) };
    }),
  });
}
