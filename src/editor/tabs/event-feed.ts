import type { LockClient, LockEvent } from '../../client/index.js';
import { pause } from '../../client/clock.js';
import { Listeners } from '../../client/listeners.js';
import type { TabLocks } from './tab-locks.js';

const RETRY_MS = 2000;

/** The service's events. A browser opens only six connections to a host, so one tab streams and tells the others. */
export class EventFeed {
  /** Null: the stream has just connected, and events may have been missed. */
  readonly listeners = new Listeners<[event: LockEvent | null]>();
  private readonly channel: BroadcastChannel;

  /** @param name The same in tabs whose credentials get the same events. */
  constructor(
    private readonly client: LockClient,
    private readonly locks: TabLocks,
    private readonly name: string,
    private readonly closed: AbortSignal,
  ) {
    this.channel = new BroadcastChannel(name);
    this.channel.onmessage = ({ data }: MessageEvent<LockEvent | null>) => this.listeners.call(data);
    void this.run();
  }

  private async run(): Promise<void> {
    while (!this.closed.aborted) {
      const streaming = new AbortController();
      const end = (): void => streaming.abort();
      this.closed.addEventListener('abort', end);
      const lost = await this.locks.tryHold(this.name, streaming.signal);
      lost?.addEventListener('abort', end);
      if (lost) await this.stream(streaming.signal);
      // Another tab's credentials may still work, so a tab whose stream has failed lets the others try.
      end();
      this.closed.removeEventListener('abort', end);
      await pause(RETRY_MS, this.closed);
    }
    this.channel.close();
  }

  private async stream(signal: AbortSignal): Promise<void> {
    try {
      const events = await this.client.events({ signal });
      this.publish(null);
      for await (const event of events) this.publish(event);
    } catch {
      // The editors poll too, and report a service that cannot be reached.
    }
  }

  private publish(event: LockEvent | null): void {
    this.channel.postMessage(event);
    this.listeners.call(event);
  }
}
