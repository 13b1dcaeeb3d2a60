import { installGuard, removeGuards } from '../support/guard.js';
import { engine } from '../support/database.js';
import { modelOf } from './model.js';
import { createScript, dropScript } from './sql.js';

/** The URL for the service. A superuser is exempt from row security, so on PostgreSQL it gets an ordinary account. */
async function serviceUrl(database) {
  if (engine !== 'postgres') return database.url;
  database.ordinaryUrl ??= await database.account({ CREATE: [`DATABASE ${database.name}`] });
  await database.query(`GRANT ALL ON ALL TABLES IN SCHEMA public TO ${new URL(database.ordinaryUrl).username}`);
  return database.ordinaryUrl;
}

/**
 * Creates and fills the tables for the time of `use`. That gets the URL for the service, and a function that installs
 * the guard if the schema has one. The guard needs the lease schema, so call it once the service has started.
 */
export async function withTables(database, schema, state, use) {
  await database.query(createScript(schema, state));
  try {
    return await use(await serviceUrl(database), () => schema.guard && installGuard(database, modelOf(schema)));
  } finally {
    if (schema.guard) await removeGuards(database);
    await database.query(dropScript(schema));
  }
}
