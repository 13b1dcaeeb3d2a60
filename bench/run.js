import { mkdtemp, rm } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { bodies } from './parts/bodies.js';
import { control } from './parts/control.js';
import { crowd } from './parts/crowd.js';
import { cycle, distant } from './parts/cycle.js';
import { display } from './parts/display.js';
import { distantLine } from './parts/distant-line.js';
import { editors } from './parts/editors.js';
import { fastPaths } from './parts/fast-paths.js';
import { guard } from './parts/guard.js';
import { handover } from './parts/handover.js';
import { heartbeats } from './parts/heartbeats.js';
import { leases } from './parts/leases.js';
import { pages } from './parts/pages.js';
import { positions } from './parts/positions.js';
import { size } from './parts/size.js';
import { embeddedDatabase, sqlServerDatabase } from './support/databases.js';
import { serverGroup } from './support/servers.js';

const options = {
  rounds: { type: 'string', default: '21' },
  seconds: { type: 'string', default: '1' },
  // V8 takes some thousands of requests to compile a server's code.
  'warm-up': { type: 'string', default: '12' },
  leases: { type: 'string', default: '1000000' },
  // In the first step. Five doublings must stay within the invoices that there are.
  editors: { type: 'string', default: '2000' },
  'sql-server': { type: 'string' },
};
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const sqlServer = values['sql-server'];
const onPostgres = {
  cycle,
  distant,
  'distant-line': distantLine,
  'fast-paths': fastPaths,
  display,
  heartbeats,
  pages,
  crowd,
  handover,
  size,
  positions,
  bodies,
  guard,
  leases,
  editors,
  control,
};
const parts = sqlServer ? { cycle } : onPostgres;
const settings = {
  rounds: Number(values.rounds),
  seconds: Number(values.seconds),
  warmUp: Number(values['warm-up']),
  leases: Number(values.leases),
  editors: Number(values.editors),
};
const least = { rounds: 1, warmUp: 0, leases: 2000, editors: 1 };
const valid =
  settings.seconds > 0 &&
  settings.editors <= 3000 &&
  Object.entries(least).every(([name, value]) => Number.isInteger(settings[name]) && settings[name] >= value);
if (!positionals.every((name) => Object.hasOwn(parts, name)) || !valid) {
  console.error(`Usage: npm run bench -- [${Object.keys(onPostgres).join('] [')}]`);
  console.error(
    '         [--rounds 21] [--warm-up 12] [--seconds 1] [--leases 1000000, at least 2000] [--editors 2000, at most 3000]',
  );
  console.error('       npm run bench -- cycle --sql-server URL');
  process.exit(2);
}

const folder = await mkdtemp(join(tmpdir(), 'entity-lock-bench-'));
const database = await (sqlServer ? sqlServerDatabase(sqlServer) : embeddedDatabase(folder));
const servers = serverGroup(database.url, folder);

const interrupted = new Promise((_resolve, reject) =>
  ['SIGINT', 'SIGTERM'].forEach((signal) => process.on(signal, () => reject(new Error(signal)))),
);

async function measure() {
  console.log(`${cpus().length} x ${cpus()[0].model}, Node ${process.version}, ${await database.fill()}`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(parts)) {
    await parts[name]({ servers, database, databaseUrl: database.url, settings });
    await servers.stop();
  }
}

try {
  await Promise.race([measure(), interrupted]);
} finally {
  await servers.stop();
  await database.close();
  await rm(folder, { recursive: true, force: true });
}
