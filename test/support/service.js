import { once } from 'node:events';
import express from 'express';
import { createRouter } from '../../dist/index.js';
import { startLockService } from '../../dist/service/create-lock-service.js';
import { keepTotal, sampleModel } from '../../dist/sample/sample.js';
import { apiAt } from './api.js';
import { clockOf } from './clock.js';

export const strategies = ['transaction', 'lease'];

/** The service in this process, on a loopback port. By default it has the sample's model and hook. */
export async function startService(database, { router, ...options } = {}) {
  const log = [];
  const record = (level) => (fields, message) => log.push({ level, message, ...fields });
  const service = await startLockService(
    {
      databaseUrl: database.url,
      // A busy test machine must not turn a short wait into a refusal.
      lockTimeoutMs: 15_000,
      logger: { info: record('info'), warn: record('warn'), error: record('error') },
      ...(options.model ? {} : { model: sampleModel, beforeSave: { invoices: keepTotal } }),
      ...options,
    },
    clockOf(database),
  );
  const server = express().use(createRouter(service, router)).listen(0, '127.0.0.1');
  await once(server, 'listening');

  /** Leases outlive a service, and would be in the next test's way. */
  async function reset() {
    for (const lock of (await service.locks({ limit: 1000 }, { trusted: true, admin: false })).items)
      await service.breakLock(lock.id, { reason: 'test over' }).catch(() => {});
  }

  async function stop() {
    await service.close();
    server.closeAllConnections();
    await once(server.close(), 'close');
  }

  return { ...apiAt(`http://127.0.0.1:${server.address().port}`), service, log, reset, stop };
}

/** A service for the tests of one `describe`. None of them may leave an error in its log. */
export function useService(database, options) {
  const api = {};
  beforeAll(async () => Object.assign(api, await startService(database, options)));
  afterEach(async () => {
    await api.reset();
    expect(api.log.splice(0).filter((line) => line.level === 'error')).toEqual([]);
  });
  // Jest runs `afterAll` hooks in the order they were added, but a service must stop before its database goes.
  database.stops.push(() => api.stop?.());
  return api;
}

/** Runs one test with a service of its own. */
export async function withService(database, options, test) {
  const api = await startService(database, options);
  try {
    return await test(api);
  } finally {
    await api.reset().catch(() => {});
    await api.stop();
  }
}
