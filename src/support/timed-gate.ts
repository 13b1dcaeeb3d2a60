import { ConcurrencyManager, runAll } from '../api/concurrency-manager.js';
import { EntityLockError } from '../api/error.js';

/** A gate by name at which a request waits for a limited time. */
export class TimedGate {
  private readonly gate = new ConcurrencyManager<string>();

  constructor(private readonly maxWaitMs: number) {}

  /**
   * Runs `work` once the earlier work under any of these names is over.
   * @throws `capacity` if that takes too long. Then `work` never runs.
   */
  run<Value>(names: string[], work: () => Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        const message = `Earlier requests for the same data were still running after ${this.maxWaitMs} ms. This one did nothing; try again.`;
        reject(new EntityLockError('capacity', message));
      }, this.maxWaitMs);
      runAll(this.gate, names, async () => {
        clearTimeout(timer);
        if (!late) resolve(await work());
      }).catch(reject);
    });
  }

  /** For work that must not be dropped. All requests ahead of it start within the limit or not at all. */
  runEventually<Value>(name: string, work: () => Promise<Value>): Promise<Value> {
    return this.gate.run(name, work);
  }
}
