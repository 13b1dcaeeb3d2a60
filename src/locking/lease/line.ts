import type { Database } from '../../database/database.js';
import type { Result, Statement } from '../../database/statement.js';
import { decodeRow } from '../../database/decode-rows.js';
import { itemAt } from '../../support/lists.js';
import { type Claim, placeInLine, type Waiter } from '../grant/claim.js';
import type { WaitingRoom } from '../grant/waiting-room.js';
import type { Line } from '../strategy.js';
import { takeTurns } from './advisory-locks.js';
import { keptAs, rootDigests, toWaiters, waiterPaths } from './stored-form.js';

/** This instance's places in the line that all instances share. */
export class LeaseLine implements Line {
  constructor(
    private readonly database: Database,
    private readonly instanceId: string,
    private readonly report: (error: unknown) => void,
  ) {}

  /** Takes up the rows that {@link keepPlace} left, or else adds new ones. */
  async join(claims: Claim[]): Promise<number[]> {
    const { waiters } = this.database.dialect.lease;
    const writes = claims.flatMap((claim) => {
      const roots = rootDigests(claim.paths);
      const row = [claim.id, claim.sessionId, this.instanceId, claim.mode, waiterPaths(claim)] as const;
      return [
        waiters.resume(roots, ...row, keptAs(claim.sessionId)),
        ...roots.map((root) => waiters.add(root, ...row)),
      ];
    });
    const reads = claims.map(({ id, paths }) => waiters.ticket(rootDigests(paths), id));
    return (await this.inTurn(claims, writes, reads)).map((result) => decodeRow(result, { ticket: 'number' }).ticket);
  }

  /** It replaces an earlier kept place. The rows stay until {@link sweep} finds that the place has been forgotten. */
  async keepPlace(waiter: Waiter): Promise<number> {
    const { waiters } = this.database.dialect.lease;
    const [roots, kept] = [rootDigests(waiter.paths), keptAs(waiter.sessionId)];
    const writes = [
      waiters.dropKept(roots, kept, waiter.mode, waiterPaths(waiter)),
      waiters.keep(roots, waiter.id, kept),
    ];
    const ahead = await this.inTurn([waiter], writes, [waiters.earlier(roots, waiter.id)]);
    return placeInLine(waiter, toWaiters(itemAt(ahead, 0)));
  }

  /** After a failure the row is left to {@link sweep}. */
  async leave({ id, paths }: Claim): Promise<void> {
    const { database } = this;
    await database.write(database.dialect.lease.waiters.remove(rootDigests(paths), id)).catch(this.report);
  }

  /**
   * Deletes this instance's rows whose requests have gone: the delete failed, or an insert that was given up reached
   * the database after it. A request joins the waiting room before its row is written, so none that still waits is taken.
   */
  async sweep(room: WaitingRoom): Promise<void> {
    const { database } = this;
    for (const waiter of toWaiters(await database.query(database.dialect.lease.waiters.ofInstance(this.instanceId)))) {
      if (!room.has(waiter)) await this.leave(waiter);
    }
  }

  /** Changes the line while nobody is granted anything on its roots. @returns The results of `reads`. */
  private async inTurn(claims: Claim[], writes: Statement[], reads: Statement[]): Promise<Result[]> {
    const { database } = this;
    const turn = takeTurns(database.dialect.control, [{ paths: claims.flatMap(({ paths }) => paths), sessionId: '' }]);
    return (await database.run('write', [turn, ...writes, ...reads])).slice(-reads.length);
  }
}
