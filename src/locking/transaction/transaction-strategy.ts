import { periodically } from '../../support/periodically.js';
import { within } from '../../support/within.js';
import { placeInLine } from '../grant/claim.js';
import { RecentNotes } from '../notes.js';
import type { Strategy, StrategyContext } from '../strategy.js';
import { LockTable } from './lock-table.js';
import { Reaper } from './reaper.js';
import { SessionTable } from './session-table.js';
import { TransactionGranter } from './transaction-granter.js';
import { TransactionQueries } from './transaction-queries.js';
import { TransactionSaver } from './transaction-saver.js';

const REAP_MS = 200;
const SWEEP_SESSIONS_MS = 10_000;
/** At shutdown. Closing the connections releases the rest. */
const RELEASE_WITHIN_MS = 2000;

/** Each lock is an open transaction that holds a row lock on every row. The record of who holds what is in memory. */
export function startTransactionStrategy(context: StrategyContext): Strategy {
  const { database, room, events, limits, clock, report } = context;
  // Held locks have a pool of their own, so that they cannot use up the connections that reads need.
  const held = database.withPool(limits.maxLocks);
  const table = new LockTable(room, events, database.timeouts.reply);
  const sessions = new SessionTable(context, table);
  const reaper = new Reaper(context, table);
  const notes = new RecentNotes(clock, limits.retention);
  events.subscribe((event) => notes.record(event));
  const stops = [
    periodically(REAP_MS, () => reaper.run(), report, clock),
    periodically(SWEEP_SESSIONS_MS, () => sessions.sweep(), report, clock),
  ];
  return {
    sessions,
    // There is one instance, so its waiting room is the whole line.
    line: {
      join: () => Promise.resolve(undefined),
      keepPlace: (waiter) => Promise.resolve(placeInLine(waiter, room.withKeptPlaces(waiter.paths))),
      leave: () => Promise.resolve(),
    },
    grants: new TransactionGranter(context, table, held),
    saves: new TransactionSaver(table, events),
    queries: new TransactionQueries(table, notes, { work: database.pool, held: held.pool }),
    async close() {
      await Promise.all(stops.map((stop) => stop()));
      const released = Promise.all(table.index.all().map((lock) => table.end(lock.id, { reason: 'released' })));
      await within<unknown>(RELEASE_WITHIN_MS, released, undefined);
      await held.close();
    },
  };
}
