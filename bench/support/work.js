let counter = 0;

/** A new total and a new quantity for one line, so that every save writes both tables. */
function changeOf({ lines }) {
  counter++;
  return { total: `${counter % 100_000}.50`, line: lines[0].id, quantity: 2 + (counter % 100_000) };
}

export const lockInvoice = (client, id, waitMs) =>
  client.request('POST', '/v1/locks', { paths: [`invoices/${id}`], waitMs });

/** Changes the total and one line. The service gets every line back, as a form would send them. */
export function saveInvoice(client, lock) {
  const { path, data } = lock.entities[0];
  const { total, quantity } = changeOf(data);
  const lines = data.lines.with(0, { ...data.lines[0], quantity });
  return client.request('POST', `/v1/locks/${lock.id}/save`, { changes: [{ path, data: { total, lines } }] });
}

export const serviceCycle = async (client, id, waitMs) => saveInvoice(client, await lockInvoice(client, id, waitMs));

export async function baselineCycle(client, id) {
  const { lock, invoice } = await client.request('POST', '/lock', { id });
  await client.request('POST', `/save/${lock}`, changeOf(invoice));
}

/** An application that saves for itself. It asks the service only for the lock, and reads and writes with its own pool. */
export async function lockOnlyCycle(pool, client, id) {
  const lock = await client.request('POST', '/v1/locks', { paths: [`invoices/${id}`], read: false });
  const own = await pool.connect();
  const run = async (name, text, ...values) => (await own.query({ name, text, values })).rows;
  await run('read', 'SELECT * FROM invoices WHERE id = $1', id);
  const lines = await run('read lines', 'SELECT * FROM lines WHERE invoice_id = $1 ORDER BY id', id);
  const { total, line, quantity } = changeOf({ lines });
  await own.query('BEGIN');
  await run('enter', 'SELECT entity_lock.enter($1, $2)', lock.id, client.token);
  await run('total', 'UPDATE invoices SET total = $2 WHERE id = $1', id, total);
  await run('line', 'UPDATE lines SET quantity = $2 WHERE id = $1', line, quantity);
  await run('finish', 'SELECT entity_lock.finish($1, $2)', lock.id, client.token);
  await own.query('COMMIT');
  own.release();
}

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
