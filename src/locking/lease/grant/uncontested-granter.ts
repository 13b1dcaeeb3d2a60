import type { Granted, PendingLock, StrategyContext } from '../../strategy.js';
import { decodeRows } from '../../../database/decode-rows.js';
import { itemAt } from '../../../support/lists.js';
import { requireUnentered, takeTurns } from '../advisory-locks.js';
import { Batcher } from '../batcher.js';
import { concernsOneStatement } from '../failures.js';
import type { KeyChanges } from '../key-changes.js';
import type { Grantee, GrantSteps } from './grant-steps.js';
import { answerFirst, BRIEF_WAIT_MS } from './answer-first.js';
import type { Quota } from './quota.js';
import { rootDigests } from '../stored-form.js';

const MAX_SHARING = 16;

/**
 * Grants the usual request, whose roots have no lease and no waiter, in two round trips that simultaneous requests
 * share. It refuses nobody: whatever is out of the ordinary, it leaves to the `LeaseGranter`.
 */
export class UncontestedGranter {
  private readonly batcher = new Batcher(MAX_SHARING, (requests: PendingLock[]) => this.grantAll(requests));

  constructor(
    private readonly context: StrategyContext,
    private readonly steps: GrantSteps,
    private readonly quota: Quota,
    private readonly keyChanges: KeyChanges,
  ) {}

  /** Undefined if nothing was granted. */
  async attempt(request: PendingLock): Promise<Granted | undefined> {
    // A transaction has one context, so a grant that needs its own shares none. Nor does one whose hook may be slow.
    if (request.paths.length === 1 && request.viewer.context.length === 0 && !request.admit)
      return this.batcher.add(request);
    try {
      return (await this.grantAll([request]))[0];
    } catch (error) {
      if (concernsOneStatement(error)) return undefined;
      throw error;
    }
  }

  private grantAll(requests: PendingLock[]): Promise<(Granted | undefined)[]> {
    const { database, limits } = this.context;
    const { control, lease } = database.dialect;
    const roots = requests.map(({ paths }) => rootDigests(paths));
    return answerFirst(database, async (transaction) => {
      // If it has to wait, it fails, and each request tries alone. So one that is held up holds up no other.
      transaction.defer(takeTurns(control, requests, BRIEF_WAIT_MS));
      const [standings, contested, , locked] = await Promise.all([
        this.steps.standings(transaction, requests),
        transaction.execute(lease.locks.contested(roots.flat())),
        requireUnentered(
          transaction,
          control,
          requests.flatMap(({ paths }) => paths),
        ),
        Promise.all(requests.map((request) => this.steps.lockRows(transaction, request).catch(() => undefined))),
        this.keyChanges.requireSameKeys(
          transaction,
          requests.flatMap(({ targets }) => targets),
        ),
      ]);
      const grantees: Grantee[] = [];
      // A turn does not keep its own transaction out. So of the requests for one root, or of one session, only the first
      // is granted here, and the others find its lease when they try alone.
      const taken = new Set(decodeRows(contested, { root: 'text' }).map(({ root }) => root));
      requests.forEach((request, at) => {
        const [standing, rows] = [standings[at], locked[at]];
        const needs = [request.sessionId, ...itemAt(roots, at)];
        if (!rows || needs.some((each) => taken.has(each)) || request.signal?.aborted) return;
        if (!standing?.registered || standing.locks >= limits.maxLocksPerSession) return;
        for (const each of needs) taken.add(each);
        grantees.push({ request, rows });
      });
      if (grantees.length === 0) return [];
      for (const { request } of grantees) {
        if (!request.admit) continue;
        await request.admit(transaction);
        request.signal?.throwIfAborted();
      }
      const granted = await this.steps.commit(transaction, grantees, [], this.quota.maxRowsFor(transaction));
      return requests.map(({ id }) => granted.find(({ lock }) => lock.id === id));
    });
  }
}
