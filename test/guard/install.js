import { loadModel, openDatabase } from '../../dist/service/open-model.js';
import { resolveLimits } from '../../dist/service/settings.js';

/** Installs the guard as `entity-lock guard install` does, without starting a process. */
export async function installGuard({ url }, config) {
  const database = await openDatabase(url, resolveLimits({ lockTimeoutMs: 15_000 }, 'transaction'), 'transaction');
  try {
    await database.run('write', database.dialect.guard.install(await loadModel(database, config)));
  } finally {
    await database.close();
  }
}
