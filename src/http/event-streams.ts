import type { Response } from 'express';
import type { LockEvent } from '../api/types.js';
import { atCapacity } from '../locking/grant/claim.js';
import type { RunningService } from '../service/running-service.js';
import type { Authenticate } from '../access/credentials.js';
import { queryOf } from './request-target.js';
import type { Call } from './route.js';

const KEEP_ALIVE_MS = 15_000;
/** A subscriber with more than this unread is dropped. It can connect again and read the present state. */
const MAX_UNREAD_BYTES = 1024 * 1024;
/** Once all subscribers together have more than this unread, each one that has more than an equal part is dropped. */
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
  /** Subscribers who see the same are handed the same object, so a crowd of them costs one copy of its bytes. */
  private readonly encoded = new WeakMap<LockEvent, Buffer>();

  constructor(
    private readonly service: RunningService,
    private readonly authenticate: Authenticate,
    private readonly limits: StreamLimits,
  ) {}

  async open({ request, response, who }: Call): Promise<undefined> {
    const { service, limits } = this;
    const { path } = queryOf(request, 'path');
    const send = (event: LockEvent): void => this.write(response, this.encode(event));
    const unsubscribe = await service.subscribe(send, path?.toString(), who);
    if (response.destroyed) return void unsubscribe();
    if (this.unread.size >= limits.maxSubscribers) {
      unsubscribe();
      throw atCapacity('event subscribers', limits.maxSubscribers);
    }

    const end = (): void => void response.end();
    let deadline: NodeJS.Timeout | undefined;
    const keepAlive = async (): Promise<void> => {
      deadline ??= setTimeout(() => response.destroy(), limits.requestTimeoutMs);
      // The stream ends if its credentials have run out, or now stand for other types or another tenant.
      const now = await service.identify(await this.authenticate(request), '');
      if (now.sightKey !== who.sightKey) return end();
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

  private encode(event: LockEvent): Buffer {
    const bytes = this.encoded.get(event) ?? Buffer.from(`event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
    this.encoded.set(event, bytes);
    return bytes;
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
