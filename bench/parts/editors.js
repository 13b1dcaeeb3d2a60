import { setTimeout as sleep } from 'node:timers/promises';
import { cpuShares } from '../support/cpu.js';
import { load, median, percentile, printTable } from '../support/measure.js';
import { lockInvoice, saveInvoice, serviceCycle, times } from '../support/work.js';

const PERIOD_MS = { heartbeat: 5000, save: 60_000 };
const SAVE_P99_MS = 100;
const CONNECTIONS = 96;
const DOUBLINGS = 5;
const BISECTIONS = 2;
/** The invoices from here on belong to no editor. */
const FIRST_SPARE = 100_001;
/** A request this late is counted at its delay so far, and not sent. So a step that overloads still ends on time. */
const GIVE_UP_MS = 2000;

/** What the editors send in a step, in the order in which it is due. Each has a random place in each period. */
function schedule(editors, duration) {
  const requests = [];
  for (const editor of editors) {
    for (const [kind, period] of Object.entries(PERIOD_MS))
      for (let due = Math.random() * period; due < duration; due += period) requests.push({ editor, kind, due });
  }
  return requests.sort((a, b) => a.due - b.due);
}

/** Opens sessions and locks until there are that many editors. Each stays with one instance. */
async function addEditors(editors, instances, count) {
  const open = async (instance, client) => {
    while (editors.length < count) {
      const editor = { instance, invoice: editors.length + 1 };
      editors.push(editor);
      client.token = undefined;
      const session = await client.request('POST', '/v1/sessions', {
        user: `editor ${editor.invoice}`,
        ttlSeconds: 3600,
      });
      client.token = editor.token = session.token;
      editor.lock = await lockInvoice(client, editor.invoice);
    }
  };
  await Promise.all(instances.flatMap((instance) => instance.clients.map((client) => open(instance, client))));
}

/** Open loop: a free connection takes the next request, and the time runs from when that was due. */
async function play(editors, instances, seconds) {
  const requests = schedule(editors, seconds * 1000);
  const queues = instances.map((instance) => requests.filter(({ editor }) => editor.instance === instance).values());
  const latencies = { heartbeat: [], save: [] };
  let heartbeats = 0;
  const start = performance.now();
  const elapsed = () => performance.now() - start;

  async function send(client, queue) {
    for (const { editor, kind, due } of queue) {
      while (elapsed() < due) await sleep(due - elapsed());
      const sent = elapsed() - due < GIVE_UP_MS;
      client.token = editor.token;
      if (sent && kind === 'save') await saveInvoice(client, editor.lock);
      if (sent && kind === 'heartbeat') await client.request('POST', '/v1/session/heartbeat').then(() => heartbeats++);
      latencies[kind].push(elapsed() - due);
      if (sent && kind === 'save') editor.lock = await lockInvoice(client, editor.invoice);
    }
  }

  await Promise.all(instances.flatMap(({ clients }, index) => clients.map((client) => send(client, queues[index]))));
  const p99 = (kind) => percentile(latencies[kind], 0.99) ?? NaN;
  return { rate: (heartbeats * 1000) / elapsed(), heartbeat: p99('heartbeat'), save: p99('save') };
}

/** V8 compiles a server's code only after some thousands of requests, and each instance must get its own. */
async function warmInstance(server, connections, { seconds, warmUp }) {
  const steps = await times(8, async (index) => {
    const client = await server.session();
    return () => serviceCycle(client, FIRST_SPARE + index);
  });
  await load(steps, seconds * warmUp);
  return { ...server, clients: await times(connections, server.client) };
}

/** The same editors' load on two services in turn, one of which sends each heartbeat to the database at once. */
async function pacing({ servers, database, settings }) {
  const [editors, count] = [[], 3 * settings.editors];
  const contenders = [];
  for (const name of ['paced', 'not paced']) {
    const server = await (name === 'paced'
      ? servers.service('lease')
      : servers.serviceWithout('paced heartbeats', 'lease'));
    const instance = await warmInstance(server, CONNECTIONS, settings);
    await addEditors(editors, [instance], editors.length + count);
    contenders.push({ name, instance, own: editors.slice(-count), shares: [] });
  }
  for (let round = 0; round < settings.rounds; round++) {
    for (const { instance, own, shares } of contenders)
      shares.push(await cpuShares([instance, database], () => play(own, [instance], settings.seconds)));
  }
  const rows = contenders.map(({ name, shares }) => ({
    '': name,
    'service, % of a core': median(shares.map(([service]) => service)).toFixed(0),
    'database, % of a core': median(shares.map(([, engine]) => engine)).toFixed(0),
  }));
  printTable(`CPU for ${count} editors`, rows);
  await servers.stop();
  await database.query('DROP SCHEMA entity_lock CASCADE');
}

async function search(instanceCount, { servers, database, settings }) {
  const instances = [];
  while (instances.length < instanceCount)
    instances.push(await warmInstance(await servers.service('lease'), CONNECTIONS / instanceCount, settings));
  const service = { cpuTime: () => instances.reduce((sum, instance) => sum + instance.cpuTime(), 0) };
  const client = { cpuTime: () => (process.cpuUsage().user + process.cpuUsage().system) / 1000 };
  const editors = [];
  const rows = [];
  let [most, tooMany] = [0, Infinity];

  async function step(count) {
    await addEditors(editors, instances, count);
    let result;
    const shares = await cpuShares([service, database, client], async () => {
      result = await play(editors.slice(0, count), instances, settings.seconds * 10);
    });
    if (result.save < SAVE_P99_MS) most = count;
    else tooMany = count;
    rows.push({
      editors: count,
      'heartbeats a second': result.rate.toFixed(0),
      'heartbeat p99 ms': result.heartbeat.toFixed(0),
      'save p99 ms': result.save.toFixed(0),
      'CPU of service, database, client, % of a core': shares.map((share) => share.toFixed(0)).join(', '),
    });
  }

  await addEditors(editors, instances, settings.editors);
  await play(editors, instances, settings.seconds * settings.warmUp);
  for (let doubled = 0; doubled <= DOUBLINGS && tooMany === Infinity; doubled++)
    await step(settings.editors * 2 ** doubled);
  for (let halved = 0; halved < BISECTIONS && tooMany < Infinity; halved++)
    await step(Math.round((most + tooMany) / 2));
  printTable(`Live editors under lease, ${instanceCount === 1 ? 'one instance' : `${instanceCount} instances`}`, rows);
  console.log(
    `\nThe most with p99 of a save under ${SAVE_P99_MS} ms: ${tooMany === Infinity ? 'at least ' : ''}${most}`,
  );
  await servers.stop();
  await database.query('DROP SCHEMA entity_lock CASCADE');
}

export async function editors(context) {
  for (const instanceCount of [1, 3]) await search(instanceCount, context);
  await pacing(context);
}
