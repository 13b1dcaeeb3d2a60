import { once } from 'node:events';
import express from 'express';
import { model, valueModel, values } from './inputs.js';

// Each function here runs twice: on a release, to record a fixture, and on today's code, to compare.

const logger = { info() {}, warn() {}, error() {} };

/** @param library What `entity-lock` exports. */
export async function withLibrary(library, database, options, use) {
  const defaults = { databaseUrl: database.url, model, strategy: 'lease', lockTimeoutMs: 15_000, logger };
  const service = await library.createLockService({ ...defaults, ...options });
  try {
    return await use(service);
  } finally {
    await service.close();
  }
}

/** The same on a loopback port. */
export function withRouter(library, database, options, use) {
  return withLibrary(library, database, options, async (service) => {
    const server = express().use(library.createRouter(service)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    try {
      return await use(`http://127.0.0.1:${server.address().port}`, service);
    } finally {
      server.close().closeAllConnections();
    }
  });
}

/** For each column type, the version and the JSON of each of its values. */
export function observeValues(library, database) {
  return withLibrary(library, database, { model: valueModel, strategy: 'transaction' }, async (service) => {
    const seen = {};
    for (const [table, [type, literals]] of values.entries()) {
      seen[type] = [];
      for (let id = 0; id <= literals.length; id++) {
        const { version, data } = await service.read(`v${table}/${id}`);
        seen[type].push(`${version} ${library.stringifyJson(data.v)}`);
      }
    }
    return seen;
  });
}

/** What a model file means. */
export function observeModel(library, database, file) {
  const summary = (types) =>
    Object.values(types).map(({ name, table, key, foreignKey, one, unique, columns, children }) => ({
      ...{ name, table, key, foreignKey, one, unique },
      columns: columns.map((column) => `${column.name}${column.readOnly ? ' (read-only)' : ''}`),
      children: summary(children),
    }));
  const options = { model: file, strategy: 'transaction' };
  return withLibrary(library, database, options, (service) => summary(service.describe().entities));
}

/** What the settings that came with 0.2.0 mean, as a tenant meets them. */
export function observeSettings(library, database, file, tenant) {
  return withLibrary(library, database, { model: file, strategy: 'transaction' }, async (service) => {
    const { version, data } = await service.read('bills/1', undefined, tenant);
    const stranger = { ...tenant, claims: { tid: 'south' } };
    return {
      model: service.describe(tenant),
      read: { version, data },
      listed: (await service.list('bills', {}, tenant)).items.map(({ path }) => path),
      listedForStranger: (await service.list('bills', {}, stranger)).items,
      labels: await service.lookUp('bills', 'customer_id', {}, tenant),
      saved: (await service.update('bills/1', { memos: [{ id: 5 }] }, version, tenant)).data,
      memos: await database.query('SELECT id, owner_id, owner_type, gone FROM memos ORDER BY id'),
    };
  });
}

/** Opens a session and takes a lock of each kind. */
export async function takeLocks(service, { billPaths }) {
  const session = await service.openSession({ user: 'Büro 1', ttlSeconds: 3600 });
  const [{ path: odd }] = (await service.list('odd')).items;
  const requests = {
    tree: { paths: ['heads/1'] },
    several: { paths: [odd, 'heads/2/items/21'] },
    shared: { paths: ['heads/3'], mode: 'shared' },
    ...(billPaths && { bill: { paths: billPaths } }),
  };
  const locks = {};
  for (const [name, request] of Object.entries(requests)) {
    const { id, paths, mode, fence, entities } = await service.lock(session.token, request);
    locks[name] = { id, paths, mode, fence, versions: entities.map(({ version }) => version) };
  }
  return { session: { id: session.id, token: session.token, user: session.user }, locks };
}

/** What instances and the guard learn of each other from the lease schema, without ids and times. */
export async function observeLeaseRows(database) {
  const rows = async (text) => (await database.query(text)).map((row) => JSON.stringify(row)).sort();
  return {
    instances: await rows('SELECT model FROM entity_lock.instances'),
    locks:
      await rows(`SELECT s.user_name, s.ttl_seconds, s.ended, l.mode, l.paths, l.versions, p.root, p.path_hash, p.type_id, p.row_key
      FROM entity_lock.locks AS l JOIN entity_lock.sessions AS s ON s.id = l.session_id
      JOIN entity_lock.lock_paths AS p ON p.lock_id = l.id`),
  };
}

/** Requests that take advisory locks. */
export const gatedRequests = {
  lock: async (service, token) => service.unlock(token, (await service.lock(token, { paths: ['heads/6'] })).id),
  write: async (service) => {
    const { version, data } = await service.read('heads/7');
    await service
      .update('heads/7', { code: 70 }, version)
      .then((saved) => service.update('heads/7', data, saved.version));
  },
};

function shapeOf(value) {
  if (Array.isArray(value)) return value.slice(0, 1).map(shapeOf);
  if (value === null || typeof value !== 'object') return value === null ? 'null' : typeof value;
  const entries = Object.entries(value).map(([name, each]) => [name, name === 'code' ? each : shapeOf(each)]);
  return Object.fromEntries(entries);
}

/** Calls every route, and gives each reply's status, headers and fields under the route's name in openapi.yaml. */
export function observeRoutes(library, database, strategy, { model }) {
  return withRouter(library, database, { strategy, model }, async (url) => {
    const seen = {};
    async function call(name, route, { body, token, version } = {}) {
      const response = await fetch(`${url}${route ?? name.split(' ')[1]}`, {
        method: name.split(' ')[0],
        body: body && JSON.stringify(body),
        headers: {
          ...(body && { 'Content-Type': 'application/json' }),
          ...(token && { 'Lock-Session': token }),
          ...(version && { 'If-Match': `"${version}"` }),
        },
      });
      const type = response.headers.get('content-type')?.split(';')[0];
      const json = type?.endsWith('json') ? await response.json() : await response.body?.cancel();
      const headers = ['etag', 'location'].filter((header) => name.includes('{') && response.headers.has(header));
      seen[`${name} ${response.status}`] = { type, headers, body: json && shapeOf(json) };
      return json;
    }
    await converse(call);
    if (model.entities.bills) {
      await call('GET /v1/references/{place}/{column}', '/v1/references/bills/customer_id?q=h&limit=5');
      await call(
        'GET /v1/entities/{type} found',
        '/v1/entities/bills?filter[id][gte]=2&filter[tenant]=north&sort=-id&q=s',
      );
    }
    return seen;
  });
}

async function converse(call) {
  for (const route of ['/healthz', '/readyz', '/metrics', '/openapi.yaml', '/', '/v1/identity', '/v1/entities'])
    await call(`GET ${route}`);
  await call('GET /v1/events', '/v1/events?path=heads');
  const open = (user) => call('POST /v1/sessions', undefined, { body: { user, ttlSeconds: 600 } });
  const [{ token }, other] = [await open('a'), await open('b')];
  const entity = (method, options) => call(`${method} /v1/entities/{type}/{rest}`, '/v1/entities/heads/9', options);
  const lock = (options) => call('POST /v1/locks', undefined, { body: { paths: ['heads/9'], waitMs: 0 }, ...options });
  const onLock = (method, { id }, rest, body) =>
    call(`${method} /v1/locks/{id}${rest}`, `/v1/locks/${id}${rest}`, { token, body });

  const create = () => call('POST /v1/entities/{type}', '/v1/entities/heads', { body: { data: { id: 9, code: 9 } } });
  const { version: stale } = await create();
  await create();
  const first = await lock({ token });
  await lock({ token });
  await lock({ token: other.token });
  await call('GET /v1/entities/{type}', '/v1/entities/heads?limit=1&after=7');
  await entity('GET', { token });
  await call('GET /v1/locks', '/v1/locks?path=heads&user=a&limit=5');
  await call('GET /v1/session', undefined, { token });
  await call('POST /v1/session/heartbeat', undefined, { token });
  await onLock('GET', first, '');
  await onLock('POST', first, '/release-request', { message: 'please' });
  for (const note of [5, 'saved'])
    await onLock('POST', first, '/save', { changes: [{ path: 'heads/9', data: { note } }], keepLock: true });
  await onLock('POST', first, '/break', { reason: 'needed' });
  await onLock('POST', first, '/save', { changes: [] });
  await onLock('DELETE', await lock({ token }), '');

  const body = { data: { note: 'put' } };
  await entity('PUT', { body });
  await entity('PUT', { body, version: stale });
  const read = await entity('GET');
  const { version } = await entity('PUT', { body, version: read.version });
  await entity('DELETE', { version });
  await entity('GET');
  await call('DELETE /v1/session', undefined, { token });
  await call('GET /v1/session', undefined, { token });
}

/** Each flag of a command with its variable, choices and default, and the same for the command's own arguments. */
export function flagsIn(help) {
  const entries = help
    .split(/^Options:$/m)[1]
    .split(/^ {2}(?=-)/m)
    .slice(1);
  return Object.fromEntries(
    entries.map((entry) => {
      const text = entry.replace(/\s+/g, ' ');
      const [, flag, value] = /(--[\w-]+)( <)?/.exec(text);
      const choices = /choices: ((?:"\w+",? ?)+)/.exec(text)?.[1].match(/\w+/g);
      const facts = {
        takesValue: value !== undefined,
        env: /env: (\w+)/.exec(text)?.[1],
        default: /default: ("[^"]*"|\d+)/.exec(text)?.[1],
        ...Object.fromEntries(choices?.map((choice) => [`choice ${choice}`, true]) ?? []),
      };
      return [flag, facts];
    }),
  );
}
