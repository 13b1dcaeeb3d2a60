import type { Response } from 'express';
import type { LockEvent } from '../api/types.js';
import { atCapacity } from '../locking/grant/claim.js';
import type { RunningService } from '../service/running-service.js';
import type { Authenticate } from '../access/credentials.js';
import { queryOf } from './request-target.js';
import { Rights } from '../access/rights.js';
import type { Call } from './route.js';

const KEEP_ALIVE_MS = 15_000;
/** A subscriber with more than this unread is dropped. It can connect again and read the present state. */
const MAX_UNREAD_BYTES = 1024 * 1024;
/** With more than this unread among all subscribers, so is each that has more than its part of it. */
const MAX_TOTAL_UNREAD_BYTES = 32 * 1024 * 1024;

export interface StreamLimits {
  maxSubscribers: number;
  requestTimeoutMs: number;
}

/** The subscribers to server-sent events. */
export class EventStreams {
  /** Each subscriber's unread bytes when it was last written to. */
  private readonly unread = new Map<Response, number>();
  private totalUnread = 0;
  /** An event's bytes by the types that a subscriber sees, so that a crowd of them costs one copy. */
  private readonly encoded = new WeakMap<LockEvent, Map<string, Buffer | undefined>>();

  constructor(
    private readonly service: RunningService,
    private readonly authenticate: Authenticate,
    private readonly limits: StreamLimits,
  ) {}

  async open({ request, response, rights: initialRights, caller }: Call): Promise<undefined> {
    const { service, limits } = this;
    let rights = initialRights;
    const { path } = queryOf(request, 'path');
    rights.requireRead(path);
    const unsubscribe = await service.subscribe(
      (event) => {
        const bytes = this.encode(event, rights);
        if (bytes) this.write(response, bytes);
      },
      path?.toString(),
      caller,
    );
    if (response.destroyed) return void unsubscribe();
    if (this.unread.size >= limits.maxSubscribers) {
      unsubscribe();
      throw atCapacity('event subscribers', limits.maxSubscribers);
    }

    const end = (): void => void response.end();
    let deadline: NodeJS.Timeout | undefined;
    const keepAlive = async (): Promise<void> => {
      deadline ??= setTimeout(() => response.destroy(), limits.requestTimeoutMs);
      // Credentials that have run out since the stream began end it, and so do those of another tenant.
      rights = new Rights(await this.authenticate(request));
      const { claims, trusted } = rights.identity;
      if (service.viewerOf({ claims, trusted }).scopeKey !== service.viewerOf(caller).scopeKey) return end();
      this.write(response, ': keep-alive\n\n', () => (deadline = void clearTimeout(deadline)));
    };
    const period = Math.min(KEEP_ALIVE_MS, limits.requestTimeoutMs);
    const timer = setInterval(() => void keepAlive().catch(end), period);
    service.closing.addEventListener('abort', end);
    this.unread.set(response, 0);
    response.on('close', () => {
      unsubscribe();
      clearInterval(timer);
      clearTimeout(deadline);
      service.closing.removeEventListener('abort', end);
      this.totalUnread -= this.unread.get(response) ?? 0;
      this.unread.delete(response);
    });
    // no-transform keeps a compressing middleware or proxy from holding events back.
    response.writeHead(200, {
      'Content-Type': 'text/event-stream',
      'Cache-Control': 'no-store, no-transform',
      'X-Accel-Buffering': 'no',
    });
    this.write(response, ': connected\n\n');
    if (request.method === 'HEAD' || service.closing.aborted) end();
    return undefined;
  }

  private encode(event: LockEvent, rights: Rights): Buffer | undefined {
    const byTypes = this.encoded.get(event) ?? new Map<string, Buffer | undefined>();
    this.encoded.set(event, byTypes);
    const key = JSON.stringify(rights.identity.types);
    if (!byTypes.has(key)) {
      const seen = rights.event(event);
      byTypes.set(key, seen && Buffer.from(`event: ${seen.type}\ndata: ${JSON.stringify(seen)}\n\n`));
    }
    return byTypes.get(key);
  }

  private write(response: Response, bytes: Buffer | string, onTaken?: () => void): void {
    const before = this.unread.get(response);
    if (before === undefined || response.writableEnded) return;
    const now = response.writableLength;
    this.unread.set(response, now);
    this.totalUnread += now - before;
    const overItsPart = this.totalUnread > MAX_TOTAL_UNREAD_BYTES && now > MAX_TOTAL_UNREAD_BYTES / this.unread.size;
    if (now > MAX_UNREAD_BYTES || overItsPart) response.destroy();
    else response.write(bytes, onTaken);
  }
}
