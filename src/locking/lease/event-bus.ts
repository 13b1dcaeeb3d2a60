import type { LockEvent } from '../../api/types.js';
import { failedWith } from '../../dialects/database-error.js';
import type { Database } from '../../dialects/database.js';
import { texts } from '../../dialects/dialect.js';
import { firstRows, type Portable } from './portable.js';

/** Under load, events leave in batches this far apart. One that a waiter needs leaves at once, if there are peers. */
const BATCH_MS = 50;
const RETRY_MS = 1000;
/** While the database is away, later notices are dropped. Waiters do not depend on them. */
const MAX_UNSENT = 10_000;
/** An instance that has only been late to renew still has subscribers. */
const PEER_GRACE_MS = 30_000;
const BATCHES_PER_READ = 100;

export type Notice = LockEvent | { type: 'session-ended'; sessionId: string };

/** Carries notices between instances through a table, after the commits that they report. */
export class EventBus {
  private unsent: Notice[] = [];
  private urgent = false;
  private hasPeers = false;
  private timer: NodeJS.Timeout | undefined;
  private sending: Promise<void> | undefined;
  private notBefore = 0;
  private cursor = '0';
  private reading: Promise<void> | undefined;
  private readAgain = false;
  private stopListening: (() => void) | undefined;

  constructor(
    private readonly database: Database,
    private readonly portable: Portable,
    private readonly instanceId: string,
    private readonly receive: (notice: Notice) => void,
    private readonly report: (error: unknown) => void,
  ) {}

  async start(): Promise<void> {
    const { rows } = await this.database.query(this.portable.statement('SELECT MAX(id) FROM entity_lock.events'));
    this.cursor = rows[0]?.[0] ?? '0';
    this.stopListening = this.database.dialect.listen(this.instanceId, () => this.wake());
  }

  publish(notice: Notice, urgent: boolean): void {
    if (this.unsent.length < MAX_UNSENT) this.unsent.push(notice);
    this.urgent ||= urgent && this.hasPeers;
    if (this.urgent || !this.timer) this.schedule();
  }

  async close(): Promise<void> {
    this.stopListening?.();
    this.stopListening = undefined;
    clearTimeout(this.timer);
    await Promise.all([this.reading, this.sending]);
    if (this.unsent.length > 0) await this.send();
  }

  private schedule(): void {
    if (this.sending || !this.stopListening || this.unsent.length === 0) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(
      () => {
        this.timer = undefined;
        this.sending = this.send().then(() => {
          this.sending = undefined;
          this.schedule();
        });
      },
      this.urgent ? 0 : Math.max(this.notBefore - performance.now(), 0),
    );
  }

  private async send(): Promise<void> {
    const { control, lease } = this.database.dialect;
    const notices = this.unsent;
    this.unsent = [];
    this.urgent = false;
    this.notBefore = performance.now() + BATCH_MS;
    const insert = `INSERT INTO entity_lock.events (instance_id, events, published_at) VALUES ($1, $2, ${lease.now})`;
    const others = `SELECT 1 FROM entity_lock.instances WHERE id <> $1 AND alive_until > ${lease.after('$2')}`;
    const peers = this.portable.statement(others, this.instanceId, -PEER_GRACE_MS);
    try {
      // An instance registers before it serves, so one that is not there yet has no subscriber for these.
      this.hasPeers ||= (await this.database.query(peers)).rows.length > 0;
      if (!this.hasPeers) return;
      const [found] = await this.database.run('write', [
        peers,
        // Publishers take turns, so ids are in commit order and a reader's cursor skips nothing.
        control.lockNames(['events'], 'exclusive'),
        this.portable.statement(insert, this.instanceId, JSON.stringify(notices)),
        ...lease.notify(this.instanceId),
      ]);
      this.hasPeers = found?.rows.length !== 0;
    } catch (error) {
      this.report(error);
      if (!failedWith(error, 'outcome-unknown')) this.unsent = [...notices, ...this.unsent].slice(0, MAX_UNSENT);
      this.notBefore = performance.now() + RETRY_MS;
    }
  }

  private wake(): void {
    this.readAgain = true;
    this.reading ??= this.read()
      .catch(this.report)
      .finally(() => (this.reading = undefined));
  }

  private async read(): Promise<void> {
    const text = `SELECT id, CASE WHEN instance_id = $2 THEN '[]' ELSE events END FROM entity_lock.events
      WHERE id > CAST($1 AS bigint) ORDER BY id ${firstRows(BATCHES_PER_READ)}`;
    while (this.readAgain && this.stopListening) {
      this.readAgain = false;
      const rows = texts(await this.database.query(this.portable.statement(text, this.cursor, this.instanceId)));
      if (rows.length === BATCHES_PER_READ) this.readAgain = true;
      for (const [id = '', notices = ''] of rows) {
        this.cursor = id;
        for (const notice of JSON.parse(notices) as Notice[]) this.receive(notice);
      }
    }
  }
}
