/** A map that forgets its oldest entries, in constant time and bounded memory. */
export class Recent<Value> {
  private current = new Map<string, Value>();
  private previous = new Map<string, Value>();

  /** @param capacity At least this many of the latest entries are kept, and at most twice as many. */
  constructor(private readonly capacity: number) {}

  get(key: string): Value | undefined {
    return this.current.get(key) ?? this.previous.get(key);
  }

  set(key: string, value: Value): void {
    if (this.current.size >= this.capacity) [this.previous, this.current] = [this.current, new Map<string, Value>()];
    this.current.set(key, value);
  }

  delete(key: string): void {
    this.current.delete(key);
    this.previous.delete(key);
  }
}
