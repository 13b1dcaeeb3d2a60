import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { LockEvent } from '../api/types.js';
import type { Usage } from '../locking/strategy.js';

/** This instance's numbers. Each service has a registry of its own, so that several can share a process. */
export class Metrics {
  private readonly registry = new Registry();
  private readonly held = new Gauge(this.named('locks_held', 'Locks held; under lease, by all instances.'));
  private readonly waiting = new Gauge(this.named('waiters', 'Requests waiting for a lock on this instance.'));
  private readonly pool = new Gauge({
    ...this.named(
      'pool_connections',
      'Database connections: the most allowed, those in use, and requests waiting for one.',
    ),
    labelNames: ['pool', 'state'],
  });
  private readonly granted = new Counter(this.named('grants_total', 'Locks granted.'));
  private readonly expiries = new Counter(this.named('expiries_total', 'Locks that expired.'));
  private readonly breaks = new Counter(this.named('breaks_total', 'Locks that were broken.'));
  private readonly holdTime = new Histogram({
    ...this.named('hold_seconds', 'Time from a grant to the end of the lock.'),
    buckets: [0.1, 1, 10, 60, 300, 900, 3600, 28_800],
  });
  readonly conflicts = new Counter(
    this.named('conflicts_total', 'Requests refused because somebody else holds the entity.'),
  );
  readonly waitTime = new Histogram({
    ...this.named('wait_seconds', 'Time that a request stood in line, whether or not it was granted.'),
    buckets: [0.01, 0.05, 0.25, 1, 5, 15, 30, 60],
  });
  readonly saveTime = new Histogram({
    ...this.named('save_seconds', 'Time taken by a committed write.'),
    buckets: [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
  });

  record({ type, lock }: LockEvent): void {
    if (type === 'locked') this.granted.inc();
    if (type === 'expired') this.expiries.inc();
    if (type === 'broken') this.breaks.inc();
    if (lock && (type === 'released' || type === 'expired' || type === 'broken')) {
      this.holdTime.observe(Math.max(Date.now() - Date.parse(lock.acquiredAt), 0) / 1000);
    }
  }

  render({ held, pools }: Usage, waiters: number): Promise<string> {
    this.held.set(held);
    this.waiting.set(waiters);
    for (const [pool, use] of Object.entries(pools)) {
      for (const state of ['size', 'busy', 'waiting'] as const) this.pool.set({ pool, state }, use[state]);
    }
    return this.registry.metrics();
  }

  private named(name: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: `entity_lock_${name}`, help, registers: [this.registry] };
  }
}
