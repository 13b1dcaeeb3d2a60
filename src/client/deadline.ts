/** Puts time limits on the steps of one request, and ends them when the caller's signal is aborted. */
export class Deadline {
  private readonly controller = new AbortController();
  /** Aborted with the caller's signal, or once a step is late. */
  readonly signal = this.controller.signal;
  private readonly follow = (): void => this.controller.abort(this.caller?.reason);

  constructor(private readonly caller?: AbortSignal) {
    if (caller?.aborted) this.follow();
    else caller?.addEventListener('abort', this.follow);
  }

  /**
   * This ends in time even if `step` ignores the signal, as the user's own `fetch` or `credential` may.
   * @throws A `TimeoutError`, or the reason of the caller's signal.
   */
  async within<Value>(limitMs: number, step: () => Promise<Value>): Promise<Value> {
    this.signal.throwIfAborted();
    const late = (): void =>
      this.controller.abort(new DOMException(`The service did not answer within ${limitMs} ms.`, 'TimeoutError'));
    const timer = setTimeout(late, limitMs);
    try {
      return await unlessAborted(step(), this.signal);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Lets go of the caller's signal, which may outlive many requests. */
  end(): void {
    this.caller?.removeEventListener('abort', this.follow);
  }
}

export function unlessAborted<Value>(promise: Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
