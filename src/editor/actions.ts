import { isFinalRefusal } from '../client/repeatable-write.js';
import type { Problem } from './editor-state.js';
import { problemOf, Refusal } from './problems.js';

type Action = () => Promise<boolean> | boolean;

interface Owner {
  began(): void;
  ended(): void;
  /** Whether the state tells of this failure in another way, so that it is no problem to show. */
  explains(error: unknown): boolean;
}

/**
 * Runs a store's actions one at a time. An action that is called during another is ignored, so a second click does
 * nothing. A cancel is never ignored: it waits for the action under way, and the next action waits for the cancel.
 * That is the order in which React calls an effect, its clean-up and the effect again.
 */
export class Actions {
  problem: Problem | undefined;
  private last: { cancels: boolean; done: Promise<boolean> } | undefined;
  private unfinished = 0;

  constructor(
    private readonly closed: AbortSignal,
    private readonly owner: Owner,
  ) {}

  get busy(): boolean {
    return this.unfinished > 0;
  }

  run(action: Action): Promise<boolean> {
    return this.busy && !this.last?.cancels ? Promise.resolve(false) : this.enqueue(action, false);
  }

  cancel(action: Action): Promise<boolean> {
    return this.enqueue(action, true);
  }

  /**
   * Runs an action that starts a wait, and resolves when the wait is over. The store is not busy meanwhile.
   * @param action It passes the wait to `watch`.
   */
  async wait(action: (watch: (wait: Promise<void>) => void) => Promise<void> | void): Promise<void> {
    let over: Promise<void> | undefined;
    await this.run(async () => {
      await action((wait) => void (over = wait.catch((error: unknown) => this.fail(error))));
      return true;
    });
    await over;
    this.owner.ended();
  }

  /** The service answers again, so a problem that says it does not is no longer true. */
  recover(): void {
    const { code, cause } = this.problem ?? {};
    if (code === 'failed' && !(cause instanceof Refusal) && !isFinalRefusal(cause)) this.problem = undefined;
  }

  fail(error: unknown): void {
    if (!this.owner.explains(error)) this.problem = problemOf(error);
  }

  private enqueue(action: Action, cancels: boolean): Promise<boolean> {
    const before = this.busy ? this.last?.done : undefined;
    this.unfinished++;
    let end: (succeeded: boolean) => void = () => undefined;
    const done = new Promise<boolean>((resolve) => (end = resolve));
    // This is noted before the action starts, because a subscriber that it tells may call the next one.
    this.last = { cancels, done };
    void this.attempt(action, before).then(end);
    return done;
  }

  private async attempt(action: Action, before: Promise<boolean> | undefined): Promise<boolean> {
    if (before) await before;
    try {
      if (this.closed.aborted) return false;
      this.problem = undefined;
      const running = action();
      this.owner.began();
      return await running;
    } catch (error) {
      this.fail(error);
      return false;
    } finally {
      this.unfinished--;
      this.owner.ended();
    }
  }
}
