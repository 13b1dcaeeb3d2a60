import { failedWith } from '../../../database/database-error.js';
import type { Database } from '../../../database/database.js';
import type { Statement } from '../../../database/statement.js';
import { asciiJson, type Notice } from './notice.js';

/** Under load, events leave in batches this far apart. One that a waiter needs leaves at once, if there are peers. */
const BATCH_MS = 50;
/** An instance that was alone looks for peers this often, while it has events. */
const ALONE_MS = 250;
const RETRY_MS = 1000;
/** While the database is away, later notices are dropped. Waiters do not depend on them. */
const MAX_UNSENT = 10_000;
/** An instance that has only been late to renew still has subscribers. */
const PEER_GRACE_MS = 30_000;
/** In characters. A backlog leaves in rows of about this size, so that none outlasts the time-out of a round trip. */
const ROW_SIZE = 1 << 20;

/** Stores this instance's notices for the others. */
export class EventSender {
  private unsent: Notice[] = [];
  /** How many notices the next row may have. It shrinks while one that the database refuses is sought. */
  private maxPerRow = MAX_UNSENT;
  private urgent = false;
  private hasPeers = false;
  private timer: NodeJS.Timeout | undefined;
  private sending: Promise<void> | undefined;
  private notBefore = 0;
  /** The last row was full. */
  private backlog = false;
  private closed = false;

  constructor(
    private readonly database: Database,
    private readonly instanceId: string,
    private readonly report: (error: unknown) => void,
  ) {}

  publish(notice: Notice, urgent: boolean): void {
    if (this.unsent.length < MAX_UNSENT) this.unsent.push(notice);
    this.urgent ||= urgent && this.hasPeers;
    if (this.urgent || !this.timer) this.schedule();
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.sending;
    while (this.unsent.length > 0 && (await this.send()));
  }

  private schedule(): void {
    if (this.sending || this.closed || this.unsent.length === 0) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(
      () => {
        this.timer = undefined;
        this.sending = this.send().then(() => {
          this.sending = undefined;
          this.schedule();
        });
      },
      this.urgent || this.backlog ? 0 : Math.max(this.notBefore - performance.now(), 0),
    );
  }

  /** Sends one row's worth. False after a failure. */
  private async send(): Promise<boolean> {
    this.urgent = false;
    this.backlog = false;
    this.notBefore = performance.now() + (this.hasPeers ? BATCH_MS : ALONE_MS);
    let notices: Notice[] = [];
    try {
      const waiting = this.unsent.length;
      this.hasPeers ||= (await this.database.query(this.peers())).rows.length > 0;
      // An instance registers before it serves, so one that is not there yet has no subscriber for these.
      if (!this.hasPeers) this.unsent.splice(0, waiting);
      else {
        const texts = this.encodeNextRow();
        notices = this.unsent.splice(0, texts.length);
        const more = this.unsent.length > 0;
        await this.store(`[${texts.join(',')}]`);
        this.backlog = more;
      }
      this.maxPerRow = Math.min(2 * this.maxPerRow, MAX_UNSENT);
      return true;
    } catch (error) {
      this.report(error);
      const refused = failedWith(error, 'invalid');
      const dropped = failedWith(error, 'outcome-unknown') || (refused && notices.length === 1);
      if (!dropped) this.unsent = [...notices, ...this.unsent].slice(0, MAX_UNSENT);
      if (refused) this.maxPerRow = Math.max(Math.floor(notices.length / 2), 1);
      else this.notBefore = performance.now() + RETRY_MS;
      return false;
    }
  }

  private encodeNextRow(): string[] {
    const texts: string[] = [];
    let size = 0;
    for (const notice of this.unsent) {
      if (texts.length === this.maxPerRow || size >= ROW_SIZE) break;
      const text = asciiJson(notice);
      texts.push(text);
      size += text.length;
    }
    return texts;
  }

  private async store(notices: string): Promise<void> {
    const { control, lease } = this.database.dialect;
    const [found] = await this.database.run('write', [
      this.peers(),
      // Publishers hold one mutex until they commit, so ids are in commit order and a reader's cursor skips nothing.
      control.lockNames(['events'], 'exclusive'),
      ...lease.events.publish(this.instanceId, notices),
    ]);
    this.hasPeers = found?.rows.length !== 0;
  }

  private peers(): Statement {
    return this.database.dialect.lease.instances.peers(this.instanceId, PEER_GRACE_MS);
  }
}
