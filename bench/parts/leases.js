import { median, percentile, printTable, timed } from '../support/measure.js';
import { lockInvoice } from '../support/work.js';

const LOCKS_PER_SESSION = 100;
const BELOW_LIMIT = 500;
const COPIES_AT_ONCE = 50_000;
/** The copies are on invoices that do not exist, which nothing here reads. */
const FIRST_COPY = 1_000_000;

/** Copies the lease $1, with its path and its session, to the invoices $2 to $3. */
const COPY = `
  WITH owners AS MATERIALIZED (
    SELECT n, uuidv7()::text AS id FROM generate_series($2::int / ${LOCKS_PER_SESSION}, $3::int / ${LOCKS_PER_SESSION}) AS n
  ), copies AS MATERIALIZED (
    SELECT invoice, 'invoices/' || invoice AS path, uuidv7()::text AS id, owners.id AS session_id
    FROM generate_series($2::int, $3::int) AS invoice JOIN owners ON owners.n = invoice / ${LOCKS_PER_SESSION}
  ), new_sessions AS (
    INSERT INTO entity_lock.sessions (id, token_hash, user_name, ttl_seconds, expires_at)
    SELECT o.id, encode(sha256(o.id::bytea), 'hex'), s.user_name, s.ttl_seconds, s.expires_at
    FROM owners o, entity_lock.locks l JOIN entity_lock.sessions s ON s.id = l.session_id WHERE l.id = $1
  ), new_locks AS (
    INSERT INTO entity_lock.locks (id, session_id, mode, paths, versions, acquired_at, ends_at)
    SELECT c.id, c.session_id, l.mode, json_build_array(c.path), l.versions, clock_timestamp(),
      clock_timestamp() + (l.ends_at - l.acquired_at)
    FROM copies c, entity_lock.locks l WHERE l.id = $1
  )
  INSERT INTO entity_lock.lock_paths (root, lock_id, path_hash, type_id, row_key)
  SELECT digest, c.id, digest, $4, $4 || chr(31) || c.invoice
  FROM copies c, left(encode(sha256(c.path::bytea), 'hex'), 32) AS digest`;

/** Takes samples one after another for some seconds. */
async function sample(seconds, take) {
  const samples = [];
  for (const end = performance.now() + seconds * 1000; performance.now() < end;)
    samples.push(await take(samples.length));
  return samples;
}

async function measure(probe, seconds) {
  let after;
  return {
    acquisition: await sample(seconds * 10, async (count) => {
      let lock;
      const time = await timed(async () => (lock = await lockInvoice(probe, 1 + (count % 999))));
      await probe.request('DELETE', `/v1/locks/${lock.id}`);
      return time;
    }),
    // Every page is full. With many leases, the pages follow one another.
    'page of 100': await sample(seconds * 3, () =>
      timed(async () => (after = (await probe.request('GET', `/v1/locks${after ? `?after=${after}` : ''}`)).next)),
    ),
    '/metrics': await sample(seconds * 3, () => timed(() => probe.request('GET', '/metrics'))),
  };
}

async function refusal(probe) {
  const error = await lockInvoice(probe, 1).then(
    () => new Error('A lock was granted past the limit.'),
    (refused) => refused,
  );
  if (error.status !== 503) throw error;
}

export async function leases({ servers, database, settings: { leases: limit, seconds, warmUp } }) {
  const start = () => servers.service('lease', '--max-locks', limit);
  const holder = await (await start()).session();
  let original;
  for (let count = 0; count < LOCKS_PER_SESSION; count++) original = await lockInvoice(holder, 1000 + count);
  const typeId = (await database.query('SELECT type_id FROM entity_lock.lock_paths WHERE lock_id = $1', [original.id]))
    .rows[0].type_id;
  let held = LOCKS_PER_SESSION;

  /** Returns a new instance: a running one may trust its last count, as no grants could add leases this fast. */
  async function holding(count) {
    await servers.stop();
    while (held < count) {
      const first = FIRST_COPY + held;
      held = Math.min(held + COPIES_AT_ONCE, count);
      await database.query(COPY, [original.id, first, FIRST_COPY + held - 1, typeId]);
    }
    await database.query('VACUUM ANALYZE entity_lock.sessions, entity_lock.locks, entity_lock.lock_paths');
    await database.query('CHECKPOINT');
    const server = await start();
    return { server, probe: await server.session('probe') };
  }

  const rows = [];
  const report = (server, name, samples) =>
    rows.push({
      held,
      '': name,
      samples: samples.length,
      'p50 ms': median(samples).toFixed(2),
      'p99 ms': percentile(samples, 0.99).toFixed(2),
      'most ms': percentile(samples, 1).toFixed(2),
      'resident MB': server.memory().now.toFixed(0),
    });
  for (const count of [held, Math.floor(limit / 2), limit - BELOW_LIMIT]) {
    const { server, probe } = await holding(count);
    await measure(probe, (seconds * warmUp) / 16);
    for (const [name, samples] of Object.entries(await measure(probe, seconds))) report(server, name, samples);
  }
  const { server, probe } = await holding(limit);
  report(server, 'refusal', await sample(seconds * 5, () => timed(() => refusal(probe))));
  const plain = await servers.serviceWithout('the reused count', 'lease', '--max-locks', limit);
  const other = await plain.session('probe');
  report(plain, 'refusal, counting each time', await sample(seconds * 5, () => timed(() => refusal(other))));
  printTable(`Leases held, up to a limit of ${limit}`, rows);
  await servers.stop();
  await database.query('DROP SCHEMA entity_lock CASCADE');
}
