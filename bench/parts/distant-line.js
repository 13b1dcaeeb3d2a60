import { compare, printTable, timed } from '../support/measure.js';
import { lockInvoice, serviceCycle, times } from '../support/work.js';
import { DISTANCE_MS } from './cycle.js';

const CLIENTS = 8;
const FAR_MS = 20;
const WAITERS = 100;
const WAIT_MS = 500;

async function handOvers({ servers, settings }) {
  await servers.moveDatabaseAway(DISTANCE_MS);
  const contenders = {};
  for (const [index, strategy] of ['transaction', 'lease'].entries()) {
    const server = await servers.service(strategy);
    contenders[strategy] = await times(CLIENTS, async () => {
      const client = await server.session();
      return () => serviceCycle(client, 2200 + index, 60_000);
    });
  }
  const fewer = { ...settings, rounds: Math.ceil(settings.rounds / 2), warmUp: Math.ceil(settings.warmUp / 4) };
  printTable(
    `Hand-overs among ${CLIENTS} clients on one invoice, the database ${DISTANCE_MS} ms away`,
    await compare(contenders, fewer),
  );
  await servers.stop();
}

async function waitsThatRunOut({ servers }) {
  await servers.moveDatabaseAway(FAR_MS);
  const rows = [];
  for (const [index, strategy] of ['transaction', 'lease'].entries()) {
    const server = await servers.service(strategy);
    const [holder, ...waiters] = await times(WAITERS + 1, () => server.session());
    await lockInvoice(holder, 2202 + index);
    const refused = (client) =>
      lockInvoice(client, 2202 + index, WAIT_MS).then(
        () => Promise.reject(new Error('A held invoice was granted.')),
        (error) => error.status === 423 || Promise.reject(error),
      );
    const lastEnds = await timed(() => Promise.all(waiters.map(refused)));
    await holder.request('DELETE', '/v1/session');
    rows.push({ '': strategy, 'the last ends after, ms': lastEnds.toFixed(0) });
  }
  printTable(`${WAITERS} waits of ${WAIT_MS} ms on one invoice, the database ${FAR_MS} ms away`, rows);
}

export async function distantLine(bench) {
  await handOvers(bench);
  await waitsThatRunOut(bench);
}
