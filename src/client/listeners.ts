export class Listeners<Arguments extends unknown[] = []> {
  private readonly entries = new Set<{ listener: (...values: Arguments) => void }>();

  get size(): number {
    return this.entries.size;
  }

  /** @returns A function that removes it again. */
  add(listener: (...values: Arguments) => void): () => void {
    const entry = { listener };
    this.entries.add(entry);
    return () => void this.entries.delete(entry);
  }

  /** One that throws is reported as uncaught, and upsets neither the others nor the action that is under way. */
  call(...values: Arguments): void {
    for (const entry of [...this.entries]) {
      try {
        if (this.entries.has(entry)) entry.listener(...values);
      } catch (error) {
        queueMicrotask(() => {
          throw error;
        });
      }
    }
  }
}
