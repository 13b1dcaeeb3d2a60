import type { Request } from 'express';
import { EntityLockError } from '../api/error.js';

/** A request may name its target as a whole URL, as requests to a proxy do. */
const ABSOLUTE = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i;

/** The host and port in an absolute target. */
export function authorityOf(target: string): string | undefined {
  return ABSOLUTE.exec(target)?.[1];
}

/** The target's path, still percent-encoded. In a router, a request's `url` lacks the router's prefix. */
export function pathnameOf(target: string): string {
  const local = target.startsWith('/') ? target : target.replace(ABSOLUTE, '');
  const query = local.indexOf('?');
  return (query < 0 ? local : local.slice(0, query)) || '/';
}

export function parametersOf(request: Request): URLSearchParams {
  return new URLSearchParams(request.url.split('?').slice(1).join('?'));
}

/**
 * The values of these parameters, with `limit` as a number. Other parameters, such as a cache buster, are ignored.
 * @throws `bad-request` if one is given twice, since using either value would answer another question.
 */
export function queryOf(request: Request, ...names: string[]): Record<string, string | number> {
  const parameters = parametersOf(request);
  const query: Record<string, string | number> = {};
  for (const name of names) {
    const [value, ...more] = parameters.getAll(name);
    if (more.length > 0)
      throw new EntityLockError('bad-request', `"${name}" is given more than once. Write ${name}=VALUE once.`);
    if (value === undefined || (value === '' && name !== 'after')) continue;
    query[name] = name === 'limit' && /^\d+$/.test(value) ? Number(value) : value;
  }
  return query;
}
