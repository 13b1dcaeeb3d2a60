import { pool, read, run, serve, updateLine, updateTotal } from './shared.js';

await pool.query(`CREATE TABLE IF NOT EXISTS bare_locks (
  invoice_id integer PRIMARY KEY, token uuid NOT NULL DEFAULT gen_random_uuid(), expires_at timestamptz NOT NULL)`);

// The least that a durable lease can be: one INSERT to lock, and a DELETE inside the transaction that saves.
serve(async (id) => {
  const [{ token }] = await run(
    pool,
    'take',
    "INSERT INTO bare_locks (invoice_id, expires_at) VALUES ($1, now() + '30 seconds') RETURNING token",
    id,
  );
  async function save({ total, line, quantity }) {
    const client = await pool.connect();
    await client.query('BEGIN');
    const ended = await run(
      client,
      'end',
      'DELETE FROM bare_locks WHERE invoice_id = $1 AND token = $2 AND expires_at > now() RETURNING 1',
      id,
      token,
    );
    if (ended.length !== 1) throw new Error(`The lock on invoice ${id} was lost.`);
    await updateTotal(client, id, total);
    await updateLine(client, line, quantity);
    await client.query('COMMIT');
    client.release();
  }
  return { invoice: await read(id), save };
});
