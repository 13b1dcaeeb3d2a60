/** Tells a pool that is busy from one whose connections all wait for a database that does not answer. */
export class SilenceWatch {
  private answeredAt = 0;
  private silenceEndedAt = 0;

  /** @param silenceMs How long without an answer counts as a silence. */
  constructor(private readonly silenceMs: number) {}

  answered(): void {
    const now = performance.now();
    if (now - this.answeredAt > this.silenceMs) this.silenceEndedAt = now;
    this.answeredAt = now;
  }

  /** Whether the database has been silent for `silenceMs` at a stretch since this time of `performance.now()`. */
  silentSince(start: number): boolean {
    const ongoing = performance.now() - Math.max(start, this.answeredAt);
    return Math.max(ongoing, this.silenceEndedAt - start) > this.silenceMs;
  }
}
