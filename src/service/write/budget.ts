/** Gives a share back. Calling it again does nothing. */
export type Release = () => void;

interface Waiting {
  amount: number;
  admit: (release: Release) => void;
}

/**
 * Memory that requests share. Large shares are granted in order of arrival, and one above the capacity runs
 * alone. Small shares have a reserve of an eighth more, so that ordinary requests do not wait behind large ones.
 */
export class Budget {
  private readonly used = { large: 0, small: 0 };
  private readonly line = new Set<Waiting>();

  constructor(private readonly capacity: number) {}

  /** Undefined if there is no room now. */
  tryTake(amount: number): Release | undefined {
    const isSmall = amount <= this.capacity / 128;
    if (isSmall && this.used.small + amount <= this.capacity / 8) return this.grant('small', amount);
    return this.line.size === 0 && this.hasRoom(amount) ? this.grant('large', amount) : undefined;
  }

  /** Undefined if there was no room within `waitMs`, or `signal` was aborted first. */
  async take(amount: number, waitMs: number, signal?: AbortSignal): Promise<Release | undefined> {
    const atOnce = this.tryTake(amount);
    if (atOnce || signal?.aborted) return atOnce;
    return new Promise((resolve) => {
      const leave = (release?: Release): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', giveUp);
        this.line.delete(waiting);
        resolve(release);
      };
      const giveUp = (): void => {
        leave();
        this.admitNext();
      };
      const waiting = { amount, admit: leave };
      const timer = setTimeout(giveUp, waitMs);
      signal?.addEventListener('abort', giveUp);
      this.line.add(waiting);
    });
  }

  private hasRoom(amount: number): boolean {
    return this.used.large === 0 || this.used.large + amount <= this.capacity;
  }

  private grant(part: 'large' | 'small', amount: number): Release {
    // Whole numbers, so that the sum returns to exactly zero.
    let held = Math.ceil(amount);
    this.used[part] += held;
    return () => {
      this.used[part] -= held;
      held = 0;
      this.admitNext();
    };
  }

  private admitNext(): void {
    for (const { amount, admit } of this.line) {
      if (!this.hasRoom(amount)) return;
      admit(this.grant('large', amount));
    }
  }
}
