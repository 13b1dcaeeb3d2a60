import { periodically } from '../../support/periodically.js';
import type { Strategy, StrategyContext } from '../strategy.js';
import { type Audience, EventReceiver } from './events/event-receiver.js';
import { EventSender } from './events/event-sender.js';
import { InstanceRegistry, RENEW_MS } from './events/instance-registry.js';
import { FinishedLeases } from './events/finished-leases.js';
import { GrantSteps } from './grant/grant-steps.js';
import { LeaseCount } from './grant/lease-count.js';
import { LeaseGranter } from './grant/lease-granter.js';
import { Quota } from './grant/quota.js';
import { KeyChanges } from './key-changes.js';
import { LeaseQueries } from './lease-queries.js';
import { LeaseSaver } from './save/lease-saver.js';
import { LeaseTable } from './lease-table.js';
import { LeaseLine } from './line.js';
import { migrate } from './migrations.js';
import { NoteStore } from './note-store.js';
import { OptionalTables } from './optional-tables.js';
import { prune } from './prune.js';
import { SessionStore } from './session-store.js';

const REAP_MS = 400;
const SWEEP_WAITERS_MS = 1000;
const PRUNE_MS = 2000;
const FIND_TABLES_MS = 2000;

/** Each lock is a row in the service's own schema. The database is the only thing that instances share. */
export async function startLeaseStrategy(context: StrategyContext, warn: (message: string) => void): Promise<Strategy> {
  const { database, store, events, room, limits, clock, report } = context;
  await migrate(database, warn);
  const tables = new OptionalTables(database);
  await tables.refresh();
  const registry = new InstanceRegistry(database, store.model, tables);
  await registry.register();

  const notes = new NoteStore(context, tables);
  const table = new LeaseTable(database, events, notes);

  // Events also tell whose a lock is, where the model has tenants, and stand in for the table of notes.
  const hasTenants = [...store.model.values()].some(({ scope }) => scope.size > 0);
  const audience: Audience = {
    isListening: () => events.remoteEventsWanted || room.size > 0 || hasTenants || !tables.notes,
    receive(notice) {
      if (notice.type === 'session-ended') return room.wakeSession(notice.sessionId);
      const { scopes, ...event } = notice;
      events.deliver(event, false, scopes);
    },
  };
  const receiver = new EventReceiver(
    database,
    registry.id,
    audience,
    new FinishedLeases(context, table, tables),
    report,
  );
  await receiver.start();
  const sender = new EventSender(database, registry.id, report);
  events.subscribe((event, local, scopes) => {
    const awaited = event.type !== 'locked' && (event.lock?.waiters ?? 0) > 0;
    if (local) sender.publish(scopes ? { ...event, scopes } : event, awaited);
  });

  const keyChanges = new KeyChanges(context, table, tables);
  const line = new LeaseLine(database, registry.id, report);
  const saves = new LeaseSaver(context, table);
  const count = new LeaseCount(context);
  const quota = new Quota(context, 'locks', limits.maxLocks, (query) => count.atMost(query, limits.maxLocks));
  const steps = new GrantSteps(context, registry.id, saves);
  try {
    await keyChanges.settle();
  } catch (error) {
    await Promise.all([receiver.close(), sender.close()]);
    throw error;
  }
  const stops = [
    // The others judge this instance by the database's clock, so it renews by the real time.
    periodically(RENEW_MS, () => registry.renew(), report),
    periodically(REAP_MS, (stop) => table.reap(stop, report), report, clock),
    periodically(REAP_MS, () => keyChanges.settle(), report, clock),
    periodically(SWEEP_WAITERS_MS, () => line.sweep(room), report, clock),
    periodically(FIND_TABLES_MS, () => tables.refresh(), report, clock),
    periodically(PRUNE_MS, () => prune(database, tables, limits.retention * 1000, report), report, clock),
  ];
  return {
    sessions: new SessionStore(context, table, notes, sender),
    line,
    grants: new LeaseGranter(context, table, steps, registry, keyChanges, quota, saves),
    saves,
    queries: new LeaseQueries(database, table, notes, count),
    // The leases stay, and last until their sessions expire.
    async close() {
      await Promise.all(stops.map((stop) => stop()));
      await Promise.all([receiver.close(), sender.close()]);
      await registry.leave().catch(report);
    },
  };
}
