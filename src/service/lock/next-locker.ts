import type { Requester } from '../../access/requester.js';
import type { Visibility } from '../../access/visibility.js';
import { EntityLockError, type ErrorCode } from '../../api/error.js';
import type { ColumnFilter, LockMode } from '../../api/types.js';
import type { Transaction } from '../../database/transaction.js';
import type { Acquirer } from '../../locking/grant/acquirer.js';
import { HookRefusal } from '../../locking/grant/before-lock.js';
import { conflicts, rootsOf } from '../../locking/grant/claim.js';
import type { Granted, Strategy, StrategyContext } from '../../locking/strategy.js';
import { parseType, type Path } from '../../model/path.js';
import { Candidates } from './candidates.js';
import { requireFewPaths } from './locker.js';

export interface CheckedNext {
  next: { type: string; filter: [column: string, ColumnFilter][]; sort: string[]; limit: number };
  mode: LockMode;
  read: boolean;
}

/** The refusals which mean that some candidate is taken or gone. */
const PASSED_OVER: ErrorCode[] = ['locked', 'already-held', 'not-found'];

/** How often the same candidates are tried again after a refusal whose cause has gone. */
const SPARE_TRIES = 3;

/** Takes back a grant whose rows are locked. `paths` are the candidates that turned out not to be wanted. */
class Withdrawn extends Error {
  constructor(readonly paths: Path[]) {
    super('The grant was withdrawn.');
  }
}

/** One request for `next`: a lock on the first root entities that are free, and that still match once they are locked. */
export class NextLocker {
  private readonly candidates: Candidates;
  private spareTries = SPARE_TRIES;

  constructor(
    private readonly context: StrategyContext,
    private readonly parts: { strategy: Strategy; acquirer: Acquirer; visibility: Visibility },
    private readonly who: Requester,
    private readonly asked: CheckedNext,
    private readonly signal: AbortSignal | undefined,
  ) {
    const { next } = asked;
    who.rights.requireRead([next.type]);
    requireFewPaths(next.limit, context.limits.maxPaths);
    this.candidates = new Candidates(context, who.viewer, parseType(context.store.model, next.type), next);
  }

  /** Undefined if there is none. */
  async lock(): Promise<Granted | undefined> {
    const { limit } = this.asked.next;
    const pages = this.candidates.pages();
    let free: Path[] = [];
    for (let more = true; ;) {
      this.signal?.throwIfAborted();
      // Jobs that ask at the same moment would otherwise all queue up for the first candidate.
      free = free.filter(({ text }) => !this.parts.acquirer.isDeciding(text));
      if (more && free.length < limit) {
        const page = await pages.next();
        // A row whose place in the order has changed may come a second time.
        if (page.done) more = false;
        else free = await this.unheld([...new Map([...free, ...page.value].map((path) => [path.text, path])).values()]);
        continue;
      }
      if (free.length === 0) return undefined;
      const chosen = free.slice(0, limit);
      const outcome = await this.attempt(chosen, true);
      if (!Array.isArray(outcome)) return outcome;
      const dropped = outcome.length > 0 ? outcome : await this.findObstacles(chosen);
      free = await this.unheld(free.filter((path) => !dropped.includes(path)));
    }
  }

  private async unheld(paths: Path[]): Promise<Path[]> {
    if (paths.length === 0) return [];
    const { mode } = this.asked;
    const locks = await (await this.parts.strategy.queries.on(paths.map(({ text }) => text)))();
    const inTheWay = locks.filter(
      (lock) => lock.sessionId === this.who.session?.id || conflicts(lock, { mode, paths: lock.paths }),
    );
    const held = new Set(rootsOf(inTheWay.flatMap((lock) => lock.paths)));
    return paths.filter(({ text }) => !held.has(text));
  }

  /**
   * Another application's rows and earlier waiters refuse a lock without naming a path, so each is tried alone. If again
   * and again none is refused alone, one is dropped all the same, so that the search is sure to end.
   */
  private async findObstacles(chosen: Path[]): Promise<Path[]> {
    const obstacles: Path[] = [];
    const unheld = await this.unheld(chosen);
    if (unheld.length < chosen.length) return chosen.filter((path) => !unheld.includes(path));
    for (const path of chosen) {
      const outcome = await this.attempt([path], false);
      if (!Array.isArray(outcome) || outcome.length > 0) obstacles.push(path);
    }
    return obstacles.length > 0 || this.spareTries-- > 0 ? obstacles : chosen.slice(0, 1);
  }

  /**
   * @param keep With false, it only finds out whether the lock could be granted.
   * @returns The lock, or else those of the paths that are known to be of no use.
   */
  private async attempt(targets: Path[], keep: boolean): Promise<Granted | Path[]> {
    const { who, signal } = this;
    const { mode, read } = this.asked;
    const admit = async (transaction: Transaction): Promise<void> => {
      const unwanted = keep ? await this.unwanted(transaction, targets) : [];
      if (!keep || unwanted.length > 0) throw new Withdrawn(unwanted);
    };
    try {
      const granted = await this.parts.acquirer.acquire({
        session: who.requireSession(),
        viewer: who.viewer,
        paths: targets.map(({ text }) => text),
        targets,
        resources: [],
        scopes: await this.parts.visibility.requireInScope(who.viewer, targets),
        mode,
        read: read && keep,
        waitMs: 0,
        impatient: true,
        admit,
        signal,
      });
      // Otherwise another request of the same session has just locked them.
      return granted.created ? granted : targets;
    } catch (error) {
      if (error instanceof Withdrawn) return error.paths;
      if (error instanceof EntityLockError && PASSED_OVER.includes(error.code))
        return targets.length > 1 ? [] : targets;
      throw error;
    }
  }

  private async unwanted(transaction: Transaction, paths: Path[]): Promise<Path[]> {
    const matches = await Promise.all(paths.map((path) => this.candidates.matches(transaction, path)));
    const unwanted = paths.filter((_, at) => !matches[at]);
    if (this.asked.mode === 'shared') return unwanted;
    for (const path of paths.filter((_, at) => matches[at])) {
      await this.context.beforeLock.ask(transaction, [path], this.who).catch((error: unknown) => {
        if (!(error instanceof HookRefusal)) throw error;
        unwanted.push(path);
      });
    }
    return unwanted;
  }
}
