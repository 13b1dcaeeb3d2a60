import { eventually } from '../patience.js';
import { TABLES } from './fault-database.js';
import { MAX_HELD, POOL_SIZE } from './settings.js';

async function gauge(service, pattern) {
  const { status, body } = await service.call('GET', '/metrics');
  const lines = status === 200 ? body.split('\n').filter((line) => pattern.test(line)) : [];
  return lines.length === 0 ? NaN : lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

function serviceCounters(service) {
  const allowed = POOL_SIZE + (service.strategy === 'lease' ? 1 : MAX_HELD);
  return Object.entries({
    'listed locks': async () => (await service.call('GET', '/v1/locks')).body.items?.length ?? NaN,
    'held locks': () => gauge(service, /^entity_lock_locks_held/),
    waiters: () => gauge(service, /^entity_lock_waiters/),
    'connections in use': () => gauge(service, /^entity_lock_pool_connections.*"(busy|waiting)"/),
    'connections beyond its pools': () => Math.max(service.proxy.openCount - allowed, 0),
  }).map(([name, count]) => [`${name} of ${service.name}`, count]);
}

/** Each count has time to reach zero: sessions must expire, and background work uses a connection now and then. */
async function settle(counters) {
  const counts = {};
  await Promise.all(counters.map(([name, count]) => eventually(async () => (counts[name] = await count()) === 0)));
  return counts;
}

/** Counts what remains once the clients have gone, then stops the services and counts again. */
export async function countLeftovers({ database, services, strategy }) {
  const rowsOf = (source) => async () => Number((await database.query(`SELECT COUNT(*) AS n FROM ${source}`))[0].n);
  const lockedRows = (table) => `${table} WHERE id NOT IN (${database.unlockedKeys(table)})`;
  const leaseTables = strategy === 'lease' ? ['locks', 'lock_paths', 'finished_locks', 'waiters', 'sessions'] : [];
  const running = await settle([
    ...services.flatMap(serviceCounters),
    ...leaseTables.map((table) => [`rows in entity_lock.${table}`, rowsOf(`entity_lock.${table}`)]),
    ...TABLES.map((table) => [`locked rows in ${table}`, rowsOf(lockedRows(table))]),
    ...['advisory locks', 'open transactions'].map((name) => [name, rowsOf(database.activity[name])]),
  ]);
  const exitCodes = await Promise.all(
    services.map((service) => service.end('SIGTERM').catch(() => service.end('SIGKILL'))),
  );
  const connections = () => {
    for (const { proxy } of services) proxy.dropHalfOpen();
    return rowsOf(database.activity.connections)();
  };
  return {
    ...running,
    'unclean exits on SIGTERM': exitCodes.filter((code) => code !== 0).length,
    ...(await settle([['connections after the services stopped', connections]])),
  };
}
