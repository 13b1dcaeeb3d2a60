import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from '../random.js';
import { OVER_TDS } from '../rig/settings.js';
import { creatingClient } from './creating-client.js';
import { enteringClient } from './entering-client.js';
import { lockClient } from './lock-client.js';
import { display, optimisticClient } from './optimistic-client.js';
import { insertingClient, sqlClient } from './sql-client.js';
import { piecemealClient, staleClient } from './unsafe-clients.js';

const BACK_OFF_MS = 40;

function viewer(workload, random) {
  return async () => {
    await workload.rest(random.below(10));
    return (await display(workload, random)) !== undefined;
  };
}

const SAFE_CLIENTS = [
  ...Array(10).fill(lockClient),
  ...Array(3).fill(optimisticClient),
  ...Array(2).fill(sqlClient),
  creatingClient,
  viewer,
];

export const safeClients = (strategy, guard) => [
  ...SAFE_CLIENTS,
  ...(strategy === 'lease' ? [enteringClient, enteringClient] : []),
  // SQL Server promises no order among triggers, so its journal cannot tell when such an insert passed the guard.
  ...(guard && !OVER_TDS ? [insertingClient] : []),
];

export const WITH_UNSAFE_CLIENTS = [...SAFE_CLIENTS, staleClient, piecemealClient, viewer];

/** Runs each client's step again and again. @returns A function that stops them and waits for the last steps. */
export function startCrowd(clients, workload, seed) {
  let stopped = false;
  const running = clients.map(async (create, index) => {
    const name = `${create.name} ${index}`;
    const random = new Random(seed, name);
    const step = create(workload, random, name);
    try {
      while (!stopped) if (!(await step())) await sleep(random.below(BACK_OFF_MS));
    } catch (error) {
      workload.history.surprises.push(`${name} failed: ${error.stack}`);
    }
    await step.finish?.();
  });
  return () => {
    stopped = true;
    return Promise.all(running);
  };
}
