import type { Transaction } from '../database/transaction.js';
import type { ServerSession, SessionList } from './session-list.js';

/** Is told of each transaction that a write begins to use. */
export type Follow = (transaction: Transaction) => void;

/**
 * Notes whom a slow write is waiting for. Afterwards nobody could tell: besides its entity's rows, a write waits for
 * those that its foreign keys, unique indexes and triggers lead to.
 */
export class WriteWatch {
  /** As last seen. */
  holders: ServerSession[] = [];
  private timer: NodeJS.Timeout | undefined;

  /**
   * @param readSessions Never rejects.
   * @param lockId Behind a pooler, only its label tells which session is the write's.
   */
  constructor(
    private readonly readSessions: () => Promise<SessionList | undefined>,
    private readonly everyMs: number,
    private readonly lockId: string | undefined,
  ) {}

  readonly follow: Follow = (transaction) => {
    this.stop();
    this.timer = setInterval(() => transaction.awaitsReply && void this.look(transaction), this.everyMs);
  };

  stop(): void {
    clearInterval(this.timer);
  }

  private async look({ serverSession }: Transaction): Promise<void> {
    if (serverSession === undefined && this.lockId === undefined) return;
    const sessions = await this.readSessions();
    const own = sessions?.all.find(({ number, lockId, wait }) =>
      serverSession === undefined ? wait && lockId === this.lockId : number === serverSession,
    );
    if (sessions && own?.wait) this.holders = sessions.holdersFor(own);
  }
}
