import { compare, printTable } from '../support/measure.js';
import { lockInvoice, times } from '../support/work.js';

/** Heartbeats wait for each other's batch, so fewer clients would measure that wait and not what the service can do. */
const CLIENTS = 512;

export async function heartbeats({ servers, settings }) {
  const server = await servers.service('lease');
  const readers = await times(CLIENTS, () => server.client());
  const holders = await times(CLIENTS, async (index) => {
    const client = await server.session();
    await lockInvoice(client, 4000 + index);
    return client;
  });
  const contenders = {
    'display reads': readers.map(
      (client, index) => () => client.request('GET', `/v1/entities/invoices/${1000 + index}`),
    ),
    heartbeats: holders.map((client) => () => client.request('POST', '/v1/session/heartbeat')),
  };
  printTable(`Heartbeats of ${CLIENTS} lock holders under lease`, await compare(contenders, settings));
  await Promise.all(holders.map((client) => client.request('DELETE', '/v1/session')));
}
