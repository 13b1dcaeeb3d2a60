import { concernsOneStatement } from './failures.js';

/** While fewer batches than this are under way, the next gathers only briefly. A distant database is then kept busy. */
const OVERLAPPING = 4;
const BRIEF_DELAY_MS = 1;
/** How long a batch waits at most for those before it, which may be held up by a lock. */
const MAX_DELAY_MS = 10;
/** For how long after two items have met the batches are paced. A caller who is alone is never slowed for longer. */
const CROWD_LASTS_MS = 100;

interface Member<Item, Value> {
  item: Item;
  resolve: (value: Value | undefined) => void;
  reject: (error: unknown) => void;
}

/**
 * Lets the requests that arrive while a batch is under way share the next, and so its round trips and its flush to disk.
 * A lone request waits for nobody.
 */
export class Batcher<Item, Value> {
  private readonly gathering: Member<Item, Value>[] = [];
  private underWay = 0;
  /** A paced batch does not start before this time. */
  private notBefore = 0;
  /** When an item last met another. */
  private crowdedAt = -Infinity;
  private delayTimer: NodeJS.Timeout | undefined;

  /**
   * @param run Returns a value for each item that it has dealt with, in the item's position.
   * @param paceMs For work that is in no hurry. While items come from several callers, batches start this far apart.
   */
  constructor(
    private readonly maxItems: number,
    private readonly run: (items: Item[]) => Promise<(Value | undefined)[]>,
    private readonly paceMs = 0,
  ) {}

  /** Undefined if the caller must deal with the item alone, as when a statement failed that may have been another's. */
  add(item: Item): Promise<Value | undefined> {
    return new Promise((resolve, reject) => {
      const now = performance.now();
      if (this.underWay > 0 || this.gathering.length > 0) this.crowdedAt = now;
      const paceMs = now - this.crowdedAt < CROWD_LASTS_MS ? this.notBefore - now : 0;
      const busyMs = this.underWay === 0 ? 0 : this.underWay < OVERLAPPING ? BRIEF_DELAY_MS : MAX_DELAY_MS;
      const delayMs = Math.max(paceMs, busyMs);
      if (delayMs > 0) this.delayTimer ??= setTimeout(() => this.startGathered(), delayMs);
      else if (this.gathering.length === 0) setImmediate(() => this.startGathered());
      this.gathering.push({ item, resolve, reject });
    });
  }

  private startGathered(): void {
    clearTimeout(this.delayTimer);
    this.delayTimer = undefined;
    if (this.gathering.length > 0) this.notBefore = performance.now() + this.paceMs;
    while (this.gathering.length > 0) void this.runBatch(this.gathering.splice(0, this.maxItems));
  }

  private async runBatch(members: Member<Item, Value>[]): Promise<void> {
    this.underWay++;
    try {
      const values = await this.run(members.map(({ item }) => item));
      members.forEach(({ resolve }, at) => resolve(values[at]));
    } catch (error) {
      for (const { resolve, reject } of members) {
        if (concernsOneStatement(error)) resolve(undefined);
        else reject(error);
      }
    }
    if (--this.underWay === 0 && performance.now() >= this.notBefore) this.startGathered();
  }
}
