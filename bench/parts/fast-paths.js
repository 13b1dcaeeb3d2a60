import { fastPaths as switches } from '../support/fast-paths.js';
import { compare, printTable } from '../support/measure.js';
import { contenderMaker, DISTANCE_MS, runWithCpu } from './cycle.js';

/** Runs the cycle with and without each fast path. A second unchanged service shows how large the noise is. */
export async function fastPaths({ servers, database, settings }) {
  for (const distanceMs of [0, DISTANCE_MS]) {
    for (const strategy of ['transaction', 'lease']) {
      if (distanceMs > 0) await servers.moveDatabaseAway(distanceMs);
      const { service } = contenderMaker(servers);
      const contenders = {
        [strategy]: await service(servers.service(strategy)),
        'the same again': await service(servers.service(strategy)),
      };
      for (const [name, { strategies }] of Object.entries(switches)) {
        if (!strategies.includes(strategy)) continue;
        contenders[`without ${name}`] = await service(servers.serviceWithout(name, strategy));
      }
      const where = distanceMs > 0 ? `${distanceMs} ms away` : 'on loopback';
      printTable(`Fast paths, the database ${where}`, await compare(contenders, settings, runWithCpu(database)));
      await servers.stop();
    }
  }
}
