/** Lets callers with the same question share one look-up, while it runs and for a moment after it began. */
export class SharedLookUp<Value> {
  private readonly latest = new Map<string, Promise<Value>>();

  /** @param freshMs For how long after its start an answer may be given again. */
  constructor(private readonly freshMs: number) {}

  get(question: string, lookUp: () => Promise<Value>): Promise<Value> {
    const known = this.latest.get(question);
    if (known) return known;
    const staleAt = performance.now() + this.freshMs;
    const answer = lookUp().finally(() => {
      const left = staleAt - performance.now();
      if (left > 0) setTimeout(() => this.latest.delete(question), left).unref();
      else this.latest.delete(question);
    });
    this.latest.set(question, answer);
    return answer;
  }
}
