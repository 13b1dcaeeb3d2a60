import { spawnSync } from 'node:child_process';
import { cpuShares } from '../support/cpu.js';
import { compare, load, printTable } from '../support/measure.js';
import { baselineCycle, lockOnlyCycle, serviceCycle, times } from '../support/work.js';

const CLIENTS = 8;
export const DISTANCE_MS = 5;

/** @param wanted What `--version` must print. */
function installed(name, command = name, wanted = /./) {
  const found = wanted.test(spawnSync(command, ['--version'], { encoding: 'utf8' }).stdout ?? '');
  if (!found) console.log(`\n${name} is not installed, so its contender is left out.`);
  return found;
}

/** Makes contenders whose clients each work on an invoice of their own. */
export function contenderMaker(servers) {
  let invoices = 0;
  const contender = async (server, connect, work) => ({
    server,
    steps: await times(CLIENTS, async () => {
      const [id, client] = [++invoices, await server[connect]()];
      return () => work(client, id);
    }),
  });
  return {
    baseline: async (...args) => contender(await servers.baseline(...args), 'client', baselineCycle),
    aspNet: async () => contender(await servers.aspNet(), 'client', baselineCycle),
    service: async (starting) => contender(await starting, 'session', serviceCycle),
    async lockOnly() {
      const pool = servers.pool();
      return contender(await servers.service('lease'), 'session', (client, id) => lockOnlyCycle(pool, client, id));
    },
  };
}

/** Runs a contender for some seconds, and adds the CPU time of one cycle. */
export function runWithCpu(database) {
  return async ({ server, steps }, seconds) => {
    // Another machine's CPU cannot be read.
    if (!database.cpuTime) return load(steps, seconds);
    let result;
    const shares = await cpuShares([server, database], async () => (result = await load(steps, seconds)));
    const [own, engine] = shares.map((percent) => (10 * percent) / result.rate);
    return { ...result, more: { 'server CPU ms': own, 'database CPU ms': engine } };
  };
}

async function compareCycles(title, { servers, database, settings }, everyPeer) {
  const { baseline, aspNet, service, lockOnly } = contenderMaker(servers);
  const contenders = {
    floor: await baseline(database.engine === 'mssql' ? 'floor-sql-server' : 'floor'),
    transaction: await service(servers.service('transaction')),
    lease: await service(servers.service('lease')),
  };
  if (database.engine === 'postgres') {
    contenders['a bare lock table'] = await baseline('lock-table');
    contenders['lease, lock only'] = await lockOnly();
  }
  if (database.engine === 'postgres' && everyPeer) {
    contenders['a connection for each row'] = await baseline('per-row');
    if (installed('redis-server'))
      contenders['Redis lock'] = await baseline('redis-lock', (await servers.redis()).port);
    if (installed('The .NET SDK 10', 'dotnet', /^10\./)) contenders['ASP.NET with DistributedLock'] = await aspNet();
    if (installed('etcd')) contenders['etcd lock'] = await baseline('etcd-lock', (await servers.etcd()).port);
  }
  printTable(title, await compare(contenders, settings, runWithCpu(database)));
}

export const cycle = (bench) =>
  compareCycles(`Lock, change and save, ${CLIENTS} clients on separate invoices`, bench, true);

export async function distant(bench) {
  await bench.servers.moveDatabaseAway(DISTANCE_MS);
  await compareCycles(`Lock, change and save, ${CLIENTS} clients, the database ${DISTANCE_MS} ms away`, bench, false);
}
