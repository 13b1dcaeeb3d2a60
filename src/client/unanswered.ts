import { hasCode } from '../api/error.js';
import { typeOf } from '../api/path-text.js';
import type { EntityView, Lock } from '../api/types.js';
import type { LockOptions, NextQuery } from './client-session.js';
import { now } from './clock.js';
import { entityRoute, type Transport } from './transport.js';

const REMEMBERED_REQUESTS = 1000;

/** The body of a lock request. It has either `paths` or `next`. */
export interface Asked extends Pick<LockOptions, 'mode' | 'waitMs' | 'read' | 'takeOver'> {
  paths?: string[];
  next?: NextQuery;
}

/** Whether the lock is what the request asks for, in the same spelling. */
export function fulfils(lock: Lock, { paths = [], next, mode = 'exclusive' }: Asked): boolean {
  return lock.mode === mode && lock.paths.every((path) => paths.includes(path) || typeOf(path) === next?.type);
}

/**
 * Lock requests whose outcome is unknown. They stay on record, since a proxy may deliver one at any later time. Only
 * a lock that fulfils one of them is released unasked: any other belongs to whoever else has the session's token.
 */
export class Unanswered {
  /** When the last one failed. */
  lastAt = -Infinity;
  private readonly requests: (Asked & { stored?: string[] })[] = [];

  constructor(private readonly transport: Transport) {}

  add(request: Asked): void {
    this.lastAt = now();
    if (this.requests.push({ ...request }) > REMEMBERED_REQUESTS) this.requests.shift();
  }

  async explains(lock: Lock, timeoutMs: number): Promise<boolean> {
    if (this.requests.some((request) => fulfils(lock, request))) return true;
    // A lock has the stored spelling of its paths (`7` for `07`), which only the service knows.
    for (const request of this.requests.toReversed()) {
      const { paths = [] } = request;
      request.stored ??= await Promise.all(paths.map((path) => this.storedSpelling(path, timeoutMs)));
      if (fulfils(lock, { paths: request.stored, mode: request.mode })) return true;
    }
    return false;
  }

  private async storedSpelling(path: string, timeoutMs: number): Promise<string> {
    try {
      return (await this.transport.request<EntityView>('GET', entityRoute(path), { timeoutMs })).path;
    } catch (error) {
      const refused = (['not-found', 'bad-request', 'forbidden', 'too-large', 'invalid'] as const).some((code) =>
        hasCode(error, code),
      );
      if (refused) return path;
      throw error;
    }
  }
}
