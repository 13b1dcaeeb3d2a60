import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  heavyModel,
  heavySchema,
  pastLimits,
  postgresTypes,
  storedData,
  withinLimits,
} from '../../test/service/heavy-bodies.js';
import { printTable, timed } from '../support/measure.js';
import { times } from '../support/work.js';

const reads = [
  ...storedData(1).map(([name, , insert]) => ({ name, insert, route: '/v1/entities/crates/1' })),
  {
    name: 'a page of 1,000 rows of 400 KB',
    insert: "INSERT INTO crates (note) SELECT repeat('x', 400000) FROM generate_series(1, 1000)",
    route: '/v1/entities/crates?limit=1000',
  },
];

/** Each creates an entity with a body within the limits, and then sends it again with other values. */
const changes = [
  ['50,000 rows of 20 columns', '"abc"', '"abd"'],
  ['520,000 exact numbers in jsonb', '1.0]', '2.0]'],
  ['130,000 unlike objects in jsonb', '1.0}]', '2.0}]'],
  ['an array of 2 million', '1.5]', '2.5]'],
].map(([name, from, to]) => {
  const { body } = withinLimits.find((each) => each.name === name);
  return { name, route: '/v1/entities/crates/1', stored: body, body: () => body().replaceAll(from, to) };
});

/** A new process with a 512 MB heap. */
async function smallService(servers, model) {
  const before = process.env.NODE_OPTIONS ?? '';
  process.env.NODE_OPTIONS = `${before} --max-old-space-size=512`;
  try {
    return await servers.service('transaction', '--config', model);
  } finally {
    process.env.NODE_OPTIONS = before;
  }
}

/** Asks `/healthz` every 10 ms while `work` runs, and returns the longest wait for an answer. */
async function longestPause(server, work) {
  const client = server.client();
  let [longest, done] = [0, false];
  const asking = (async () => {
    for (; !done; await sleep(10)) longest = Math.max(longest, await timed(() => client.request('GET', '/healthz')));
  })();
  await Promise.all([work().finally(() => (done = true)), asking]);
  return longest;
}

/** Without a `body` it is a GET, and with something `stored` a PUT. */
async function measure(server, { name, route, body, stored }) {
  const { token } = await server.session();
  const headers = { 'Content-Type': 'application/json', 'Lock-Session': token };
  const url = `http://127.0.0.1:${server.port}`;
  if (stored) {
    const created = await fetch(`${url}/v1/entities/crates`, { method: 'POST', headers, body: stored() });
    headers['If-Match'] = created.headers.get('ETag');
    await created.body.pipeTo(new WritableStream());
  }
  const bytes = body && Buffer.from(body());
  const send = async () => {
    const method = stored ? 'PUT' : body ? 'POST' : 'GET';
    const reply = await fetch(url + route, { method, headers, body: bytes });
    await reply.body.pipeTo(new WritableStream());
    return reply.status;
  };
  let status, alone, statuses;
  const pause = await longestPause(server, async () => (alone = await timed(async () => (status = await send()))));
  const crowdPause = await longestPause(server, async () => (statuses = await times(8, send)));
  return {
    body: name,
    ...(bytes && { KiB: (bytes.length / 1024).toFixed(0) }),
    status,
    ms: alone.toFixed(0),
    'pause, ms': pause.toFixed(0),
    'eight at once': [...new Set(statuses)].sort().join(', '),
    'their pause, ms': crowdPause.toFixed(0),
    'peak MB': server.memory().peak.toFixed(0),
  };
}

export async function bodies({ servers, database }) {
  await database.query(heavySchema(postgresTypes));
  const folder = await mkdtemp(join(tmpdir(), 'entity-lock-bench-'));
  const model = join(folder, 'model.json');
  const groups = {
    'Bodies past a limit': pastLimits,
    'The dearest bodies within the limits': withinLimits,
    'Changes to such entities': changes,
    'Reads of stored data': reads,
  };
  try {
    await writeFile(model, JSON.stringify(heavyModel));
    for (const [title, group] of Object.entries(groups)) {
      const rows = [];
      for (const body of group) {
        if (body.insert) await database.query(body.insert);
        rows.push(await measure(await smallService(servers, model), body));
        await servers.stop();
        await database.query('TRUNCATE crates RESTART IDENTITY CASCADE');
      }
      printTable(`${title}, with a 512 MB heap`, rows);
    }
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
