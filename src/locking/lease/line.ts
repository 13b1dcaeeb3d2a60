import type { Database } from '../../database/database.js';
import type { Result, Statement } from '../../database/statement.js';
import { decodeRow } from '../../database/decode-rows.js';
import { itemAt, zip } from '../../support/lists.js';
import { type Claim, placeInLine, type Waiter } from '../grant/claim.js';
import type { WaitingRoom } from '../grant/waiting-room.js';
import type { Line } from '../strategy.js';
import { takeTurns } from './advisory-locks.js';
import { Batcher } from './batcher.js';
import { BRIEF_WAIT_MS } from './grant/answer-first.js';
import { keptAs, rootDigests, toWaiters, waiterPaths } from './stored-form.js';

const MAX_SHARING = 64;

/** This instance's places in the line that all instances share. */
export class LeaseLine implements Line {
  /** Waits that began together end together. */
  private readonly keeping = new Batcher(MAX_SHARING, (all: Waiter[]) => this.keepPlaces(all, BRIEF_WAIT_MS));

  constructor(
    private readonly database: Database,
    private readonly instanceId: string,
    private readonly report: (error: unknown) => void,
  ) {}

  /** Takes up the rows that {@link keepPlace} or another instance has left, or else adds new ones. */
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
    return (await this.keeping.add(waiter)) ?? itemAt(await this.keepPlaces([waiter]), 0);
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

  private async keepPlaces(all: Waiter[], waitMs?: number): Promise<number[]> {
    const { waiters } = this.database.dialect.lease;
    const writes = all.flatMap((waiter) => {
      const [roots, kept] = [rootDigests(waiter.paths), keptAs(waiter.sessionId)];
      return [waiters.dropEqual(roots, [kept], waiter.mode, waiterPaths(waiter)), waiters.keep(roots, waiter.id, kept)];
    });
    const reads = all.map(({ id, paths }) => waiters.earlier(rootDigests(paths), id));
    const results = await this.inTurn(all, writes, reads, waitMs);
    return zip(all, results).map(([waiter, ahead]) => placeInLine(waiter, toWaiters(ahead)));
  }

  /** Changes the line while nobody is granted anything on its roots. @returns The results of `reads`. */
  private async inTurn(claims: Claim[], writes: Statement[], reads: Statement[], waitMs?: number): Promise<Result[]> {
    const { database } = this;
    const turn = takeTurns(
      database.dialect.control,
      [{ paths: claims.flatMap(({ paths }) => paths), sessionId: '' }],
      waitMs,
    );
    return (await database.run('write', [turn, ...writes, ...reads])).slice(-reads.length);
  }
}
